# As it stands, this config runs the demo: a fictional country whose true values are known.
#
# For your own data:
#   1. Replace each demo:… by the path of your file, and delete `truth`.
#   2. Put your column names into the analyses, and delete the analyses you do not need.
#   3. Run `saepipe check`, and then `saepipe run --cores 2`.
# Paths are relative to the working directory. Every key is listed in docs/config.md of saepipe's repository.

title: Income and poverty in a fictional country
results: results/demo
seed: 123

tables:
  # Parquet, CSV, Excel, Stata, SPSS, SAS or R files, such as data/survey.dta.
  # Where detection needs overruling: {path: data/census.csv, sep: ";", decimal: ","}
  survey: demo:survey    # one row for each sampled household, with its income
  census: demo:census    # one row for each household, with the same covariates but no income

  # For area-level models: the census's means by district, joined to the analysis `direct` below.
  census_means: {aggregate: census, domains: district}
  areas: {combine: [census_means, direct]}

# Polygons for the maps, and their column of district ids. Delete this line if you have none.
shapes: {path: "demo:districts", domain: district}

truth: demo:truth

# An estimate is flagged reliable up to the first CV, and publishable with caution up to the second.
cv_limits: [0.2, 0.3]

analyses:
  # The survey alone: the yardstick for the models.
  direct:
    title: Direct estimates from the survey
    estimator: direct
    smp_data: survey
    y: income
    smp_domains: district
    weights: weight
    design: stratum        # the survey's strata and clusters; delete what it does not have
    cluster: village
    threshold: 9000        # the poverty line; 60% of the median if left out
    var: true
    B: 200

  # A model of each household's income, applied to the census. It gives all indicators.
  ebp:
    title: Income and poverty by district, from the census
    estimator: ebp
    fixed: income ~ education + urban + persons + earners + rooms + car
    smp_data: survey
    smp_domains: district
    pop_data: census
    pop_domains: district
    threshold: 9000
    mse: true
    B: 100                 # bootstrap replicates; take 200 or more for publication
    compare_with: direct

  # A model of the districts' direct estimates. It needs only averages from the census.
  fh:
    title: Mean income, area-level model
    estimator: fh
    fixed: Mean ~ rooms + urban
    vardir: Var_Mean
    smooth_variances: n    # variances from a few clusters are too noisy to be taken as they are
    combined_data: areas
    domains: domain
    mse: true

  # The same, borrowing from neighbouring districts.
  spatial_fh:
    title: Mean income, spatial area-level model
    estimator: fh
    fixed: Mean ~ rooms + urban
    vardir: Var_Mean
    smooth_variances: n
    combined_data: areas
    domains: domain
    correlation: spatial
    cor_matrix: shapes
    mse: true

  # Eurostat's at-risk-of-poverty rate, against 60% of the national median.
  arpr:
    title: At-risk-of-poverty rate
    estimator: arpr
    data: survey
    inc: income
    weights: weight
    breakdown: district
    design: stratum
    cluster: village
    var: true
    B: 500
