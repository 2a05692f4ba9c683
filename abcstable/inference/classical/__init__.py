"""Classical ABC: the distance to the data, pilots, mutation and regression adjustment."""
