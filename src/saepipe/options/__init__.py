"""The options of every estimator, checked alike for the library and the config."""
