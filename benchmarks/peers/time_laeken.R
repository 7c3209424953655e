# Times arpr by region in laeken. Arguments: the data as CSV, and "naive" or "calibrate".
library(laeken)
arguments <- commandArgs(trailingOnly = TRUE)
silc <- read.csv(arguments[1], stringsAsFactors = TRUE)
calibration <- if (arguments[2] == "calibrate") cbind(calibVars(silc$db040), calibVars(silc$rb090))
seconds <- system.time(
  arpr("eqIncome", weights = "rb050", breakdown = "db040", design = "db040", cluster = "db030", data = silc,
       var = "bootstrap", bootType = arguments[2], X = calibration, R = 1000, seed = 1)
)[["elapsed"]]
cat(sprintf('{"seconds": %f}\n', seconds))
