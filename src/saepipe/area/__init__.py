"""The Fay–Herriot family."""
