"""Models that bound the influence of outlying areas."""
