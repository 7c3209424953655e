"""Several years, with or without correlation in space."""
