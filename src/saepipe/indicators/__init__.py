"""Indicator definitions on arrays, shared by all estimators."""
