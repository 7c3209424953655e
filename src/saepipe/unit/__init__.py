"""Models of survey records, and what they share: the data, the populations of a census, and diagnostics."""
