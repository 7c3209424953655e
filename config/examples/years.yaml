# Did poverty fall here? From five pooled surveys to each district's series, and its changes with their intervals.
#   saepipe run --cores 2 --configfile config/examples/years.yaml
#
# The country is the demo's, and pooled_survey.py made the surveys.

title: Income and poverty over five surveys (synthetic data)
results: results/years

tables:
  survey: config/examples/pooled_survey.parquet
  census: demo:census
  census_means: {aggregate: census, domains: district}
  areas: {combine: [census_means, direct]}    # a row for each district and year; the one census serves all years
  latest: {from: areas, where: year = 2024}

shapes: {path: "demo:districts", domain: district, levels: {region: region}}

analyses:
  direct:
    title: Direct estimates, year by year
    estimator: direct
    smp_data: survey
    y: income
    smp_domains: district
    years: year
    weights: weight
    design: district
    threshold: 9000
    indicators: [Mean, Head_Count]
    var_method: linearised
    covariances: true                         # for `both` below

  income:
    title: Mean income, from other years and from neighbours
    estimator: fh
    fixed: Mean ~ rooms + urban + C(year)     # C(year) leaves the country's own course to the survey
    vardir: Var_Mean
    vardir_df: df
    smooth_variances: n
    combined_data: areas
    domains: domain
    years: year
    correlation: spatial
    cor_matrix: shapes
    levels: [region]
    pop_size: N
    mse: true

  poverty:
    title: Poverty rate over the years
    estimator: fh
    fixed: Head_Count ~ rooms + urban + C(year)
    vardir: Var_Head_Count
    transformation: arcsin
    eff_smpsize: Neff_Head_Count
    combined_data: areas
    domains: domain
    years: year
    levels: [region]
    pop_size: N
    mse: true
    B: 100

  # Two ways to model one year alone.
  rare:
    title: Poverty rate in 2024, binomial model
    estimator: fh
    fixed: Head_Count ~ rooms + urban
    family: binomial
    eff_smpsize: Neff_Head_Count
    combined_data: latest
    domains: domain
    mse: true
    B: 100

  both:
    title: Income and poverty in 2024, modelled together
    estimator: mfh
    fixed: [Mean ~ rooms + urban, Head_Count ~ rooms + urban]
    vardir: {Mean: Var_Mean, Head_Count: Var_Head_Count, "Mean,Head_Count": Cov_Mean_Head_Count}
    smooth_variances: n
    combined_data: latest
    domains: domain
    mse: true
