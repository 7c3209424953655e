"""What is doubtful in a table of areas, and in an area-level model."""
