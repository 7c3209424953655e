"""From a table of areas to arrays, and back to the tables of a result."""
