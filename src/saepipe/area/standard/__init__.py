"""Independent normal effects: by likelihood, by moments, by Bayes, and with errors in the covariates."""
