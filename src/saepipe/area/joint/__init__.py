"""Several responses at once: `mfh`."""
