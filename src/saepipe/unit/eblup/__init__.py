"""Domain means from a survey and a table of covariate means."""
