# Times the unit-level paper's example in emdi, on the package's own data. Argument: "ebp" or "direct".
library(emdi)
data("eusilcA_smp", "eusilcA_pop")
model <- eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben +
  rent + fam_allow + house_allow + cap_inv + tax_adj
seconds <- system.time(
  if (commandArgs(trailingOnly = TRUE)[1] == "ebp") {
    ebp(fixed = model, pop_data = eusilcA_pop, pop_domains = "district", smp_data = eusilcA_smp,
        smp_domains = "district", threshold = 10885.33, MSE = TRUE)
  } else {
    direct(y = "eqIncome", smp_data = eusilcA_smp, smp_domains = "district", weights = "weight",
           threshold = 10885.33, var = TRUE)
  }
)[["elapsed"]]
cat(sprintf('\n{"seconds": %f}\n', seconds))
