"""The HTML report of an analysis, and the index of a study."""
