"""What is doubtful in a survey's values, weights and design, and in the variances that follow."""
