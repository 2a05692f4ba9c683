"""Parts that the algorithms share. Parameter rows are in the model's working parameterization."""
