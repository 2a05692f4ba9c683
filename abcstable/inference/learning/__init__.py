"""How `auto` learns: rounds of simulation, each made of a proposal, features and a learner."""
