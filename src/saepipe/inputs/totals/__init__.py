"""Rows that are the sum or the mean of other rows, and so no data."""
