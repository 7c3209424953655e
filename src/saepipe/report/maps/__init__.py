"""Choropleths and GeoPackages."""
