"""What all area-level models share: their arrays, their covariances, and what is asked of them."""
