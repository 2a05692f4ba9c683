"""A file for each model: its parameters, default priors, simulator, features and perhaps likelihood."""
