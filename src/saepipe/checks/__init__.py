"""What looks wrong in data or in a result. Each check is a row, with its code, level and wording, and a function."""
