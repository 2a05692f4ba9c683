"""A model from a user's Python file. The file runs only in worker processes, and only when needed."""
