"""The transformed nested-error model of a survey, with its diagnostics."""
