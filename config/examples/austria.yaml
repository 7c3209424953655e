# The example of Kreutzmann et al. (2019): synthetic households in Austria's 94 districts.
#   snakemake --cores 2 --configfile config/examples/austria.yaml
#
# The data are not part of saepipe. They come with the R package emdi (GPL-2), on CRAN. In R:
#   library(emdi); load_shapeaustria()
#   saveRDS(eusilcA_smp, "survey.rds"); saveRDS(eusilcA_pop, "census.rds")
#   sf::st_write(sf::st_as_sf(shape_austria_dis), "districts.gpkg")
# and then change the three paths below. The polygons are by the Bundesamt für Eich- und Vermessungswesen,
# via SynerGIS (CC BY-SA 2.0).

title: Income and poverty in Austria's districts (synthetic data)
results: results/austria
seed: 123

tables:
  survey: ../shared/data/austria/survey.parquet
  census: ../shared/data/austria/census.parquet
  census_means: {aggregate: census, domains: district}
  areas: {combine: [census_means, income_direct]}

shapes: {path: ../shared/data/austria/districts.gpkg, domain: PB}

analyses:
  income_direct:
    title: Direct estimates
    estimator: direct
    y: eqIncome
    smp_data: survey
    smp_domains: district
    weights: weight
    threshold: 10885.33
    var: true

  income_ebp:
    title: Income and poverty by district
    estimator: ebp
    fixed: >-
      eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben
      + rent + fam_allow + house_allow + cap_inv + tax_adj
    smp_data: survey
    smp_domains: district
    pop_data: census
    pop_domains: district
    threshold: 10885.33
    mse: true
    B: 200
    shards: 4
    compare_with: income_direct

  income_fh:
    title: Mean income, area-level model
    estimator: fh
    fixed: Mean ~ cash + self_empl
    vardir: Var_Mean
    combined_data: areas
    domains: domain
    method: ml
    mse: true
