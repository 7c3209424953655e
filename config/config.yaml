# As it stands, this config runs the demo: a fictional country whose true values are known.
#
# For your own data:
#   1. Replace each demo:… by the path of your file, and delete `truth`.
#   2. Put your column names into the tables and analyses, and delete those you do not need.
#   3. Run `saepipe check`, and then `saepipe run --cores 2`.
# Paths are relative to the working directory. Every key is listed in docs/config.md of saepipe's repository.

title: Income and poverty in a fictional country
results: results/demo
seed: 123

tables:
  # Parquet, CSV, Excel, Stata, SPSS, SAS or R files, such as data/survey.dta, or a folder of parts.
  # Where detection needs overruling: {path: data/census.csv, sep: ";", decimal: ","}
  lights: demo:realistic/lights      # one row for each district: its brightness at night

  survey:                            # one row for each sampled household, with its income
    from: demo:realistic/survey
    join: {lights: district}
    derive: {crowding: persons / rooms}
  census:                            # one row for each household, with the same covariates but no income
    from: demo:realistic/census
    join: {lights: district}
    derive: {crowding: persons / rooms}

  # For area-level models: the census's means by district, joined to the analysis `direct` below.
  census_means: {aggregate: census, domains: district}
  areas: {combine: [census_means, direct]}

# Polygons for the maps, and their column of district ids. Delete this line if you have none.
shapes: {path: "demo:realistic/districts", domain: district}

truth: demo:realistic/truth

# An estimate is flagged reliable up to the first CV, and publishable with caution up to the second.
cv_limits: [0.2, 0.3]

# To withhold direct estimates from fewer records than this from every published file:
# min_sample: 10

analyses:
  # The model to start with: each household's income, applied to the census. It gives all indicators.
  flex:
    title: Income and poverty by district
    estimator: flex
    fixed: >
      income ~ education + urban + persons + earners + rooms + crowding + car + age + lights
      + radio + bicycle + birth_month
    select: lasso          # the terms above are candidates
    smp_data: survey
    smp_domains: district
    weights: weight
    cluster: village
    pop_data: census
    pop_domains: district
    levels: [region]       # regions and the country too, from the same fit
    threshold: 9000        # the poverty line; 60% of the median if left out
    compare_with: direct
    cross_validate: 3      # folds, the same in each model: index.html shows which predicts best

  # The survey alone: the yardstick for the models.
  direct:
    title: Direct estimates from the survey
    estimator: direct
    smp_data: survey
    y: income
    smp_domains: district
    levels: [region]
    weights: weight
    design: stratum        # the survey's strata and clusters; delete what it does not have
    cluster: village
    threshold: 9000
    var: true
    boot_type: rescaled    # with t intervals, honest even for few clusters
    ci_type: t
    B: 200

  # The classical model of households' incomes, which takes their errors to be normal.
  ebp:
    title: Income and poverty by district, classical model
    estimator: ebp
    fixed: income ~ education + urban + persons + earners + rooms + car + lights
    smp_data: survey
    smp_domains: district
    weights: weight
    cluster: village
    pop_data: census
    pop_domains: district
    levels: [region]
    threshold: 9000
    mse: true
    B: 50                  # bootstrap replicates; take 200 or more for publication
    compare_with: direct
    cross_validate: 3

  # A model of the districts' direct estimates. It needs only averages from the census.
  fh:
    title: Mean income, area-level model
    estimator: fh
    fixed: Mean ~ rooms + urban + lights
    vardir: Var_Mean
    smooth_variances: n    # variances from a few clusters are too noisy to be taken as they are
    combined_data: areas
    domains: domain
    mse: true
    cross_validate: 3

  # The same, borrowing from neighbouring districts.
  spatial_fh:
    title: Mean income, spatial area-level model
    estimator: fh
    fixed: Mean ~ rooms + urban + lights
    vardir: Var_Mean
    smooth_variances: n
    combined_data: areas
    domains: domain
    correlation: spatial
    cor_matrix: shapes
    mse: true
    cross_validate: 3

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
    boot_type: rescaled
    ci_type: t
    B: 200
