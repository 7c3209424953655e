"""What was made of a file's layout: its header, and rows that may be no data."""
