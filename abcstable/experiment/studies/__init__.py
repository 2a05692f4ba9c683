"""Work that is made of several runs, or reads one. Each has a folder of its own kind."""
