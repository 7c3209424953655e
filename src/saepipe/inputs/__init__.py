"""Reading tables and shapes, matching domains, and design matrices."""
