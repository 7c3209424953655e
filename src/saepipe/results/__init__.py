"""The result type, its summary and its storage."""
