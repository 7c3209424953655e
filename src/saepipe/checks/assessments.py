"""What comparing, benchmarking and withholding show."""
