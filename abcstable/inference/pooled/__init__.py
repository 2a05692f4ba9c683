"""`auto` for a simulator of unknown kind: keep every simulation, and fit a law of any shape to them."""
