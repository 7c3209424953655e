"""The empirical best predictor under the nested-error model."""
