"""What several models need. It takes arrays, and knows nothing of files, options or words."""
