"""The config model, and one function for each Snakemake rule."""
