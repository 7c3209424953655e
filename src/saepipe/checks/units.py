"""What is doubtful in a survey beside a census, and in a unit-level model."""
