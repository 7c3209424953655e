"""What is doubtful in a file's values, types and parts."""
