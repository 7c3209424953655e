# Times the mean and the poverty rate by district in survey. Arguments: a CSV, "linearised" or "fay", and the line.
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
households <- read.csv(arguments[1])
households$poor <- as.numeric(households$income < as.numeric(arguments[3]))
seconds <- system.time({
  design <- if (arguments[2] == "linearised") {
    svydesign(ids = ~cluster, strata = ~stratum, weights = ~weight, data = households)
  } else {
    svrepdesign(data = households, weights = ~weight, repweights = "rep_[0-9]+", type = "Fay", rho = 0.5, mse = TRUE)
  }
  svyby(~income + poor, ~district, design, svymean)
})[["elapsed"]]
cat(sprintf('{"seconds": %f, "note": " for 2 of the 10 indicators"}\n', seconds))
