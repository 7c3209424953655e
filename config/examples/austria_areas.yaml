# The worked example of Harmening et al. (2023), and its extended models.
#   snakemake --cores 2 --configfile config/examples/austria_areas.yaml
#
# The tables are eusilcA_popAgg, eusilcA_smpAgg and eusilcA_prox of the R package emdi (GPL-2).
# austria.yaml says how to export them, and credits the polygons.

title: Area-level models for Austria's districts (synthetic data)
results: results/austria_areas

tables:
  population: ../shared/data/austria/census_areas.parquet
  sample: ../shared/data/austria/survey_areas.parquet
  neighbours: ../shared/data/austria/neighbours.csv
  areas: {combine: [population, sample], pop_domains: Domain, smp_domains: Domain}

shapes: {path: ../shared/data/austria/districts.gpkg, domain: PB}

analyses:
  standard:
    estimator: fh
    fixed: Mean ~ cash + self_empl + unempl_ben
    vardir: Var_Mean
    combined_data: areas
    domains: domain
    method: ml
    mse: true
    B_criteria: 50
    step: {criteria: KICb2}
    benchmark: {benchmark: 20140.09, share: ratio_n, type: ratio}
    maps:
      scale_points: {estimate: [8000, 60000], mse: [200000, 10000000]}

  arcsin:
    estimator: fh
    fixed: MTMED ~ cash + age_ben + rent + house_allow
    vardir: Var_MTMED
    combined_data: areas
    domains: domain
    transformation: arcsin
    backtransformation: bc
    eff_smpsize: n
    mse: true
    mse_type: boot

  spatial:
    estimator: fh
    fixed: Mean ~ cash + self_empl
    vardir: Var_Mean
    combined_data: areas
    domains: domain
    correlation: spatial
    cor_matrix: neighbours
    mse: true

  robust:
    estimator: fh
    fixed: Mean ~ cash + self_empl
    vardir: Var_Mean
    combined_data: areas
    domains: domain
    method: reblup
    mse: true
    mse_type: pseudo

  measurement_error:
    estimator: fh
    fixed: Mean ~ Cash
    vardir: Var_Mean
    combined_data: areas
    domains: domain
    method: me
    ci: {Cash: Var_Cash}
    mse: true
    mse_type: jackknife
