"""The config: its keys, how it is read, and what can be checked before any job starts."""
