"""What surrounds the jobs of a run: its lock, its console and its closing words."""
