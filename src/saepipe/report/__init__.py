"""Plots, maps, spreadsheets and HTML."""
