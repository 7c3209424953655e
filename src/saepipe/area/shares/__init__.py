"""Shares as binomial counts."""
