"""What is done with any model: comparison, cross-validation and benchmarking."""
