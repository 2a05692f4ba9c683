"""Particles and grids through time. It knows no configs or files."""

from abcstable.sequential.engine import Filtered, SequentialProblem, StateSpace, particle_filter, smc
from abcstable.sequential.grid import grid_filter, grid_log_likelihood, grid_smoother
from abcstable.sequential.smoothing import backward_paths, quick_backward_paths

__all__ = [
    "Filtered",
    "SequentialProblem",
    "StateSpace",
    "backward_paths",
    "grid_filter",
    "grid_log_likelihood",
    "grid_smoother",
    "particle_filter",
    "quick_backward_paths",
    "smc",
]
