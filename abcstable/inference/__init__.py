"""The problem that an algorithm sees, and folders of parts. Rows are in the working parameterization."""
