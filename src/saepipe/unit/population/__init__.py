"""A census: how it is read and stored, and how indicators come from its simulated incomes."""
