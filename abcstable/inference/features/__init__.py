"""Features that are fitted to simulated data sets, beside the fixed ones of `summaries`.

What is fitted is a NamedTuple of arrays, so that it travels to workers and into checkpoints.
"""
