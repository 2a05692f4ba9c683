"""What can be said of a fixed table of simulations: how far it reaches, and what its summaries tell."""
