"""A fictional country, for the demo, the tests and the validation."""
