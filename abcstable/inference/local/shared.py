"""Standard simulations that many data sets of one length can share.

With the scale and the location solved for, a simulation depends on the shape parameters alone. So their space
is cut into small tiles, and each tile has one endless list of simulations, spread evenly over it. A round
draws from its proposal as usual, and each draw gives way to the next simulation of its tile. That blurs the
proposal by a tile's width, which is too little to matter.

The lists are made as they are needed, from seeds that depend on the tile alone. So a fit is the same
whichever fits its process made before.
"""

import threading
from collections.abc import Hashable

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.local.samplers import DrawAll, NormalProposal, SolveScaleAndLocation
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.priors.transform import Transform
from abcstable.inference.simulator import summarise_ranks
from abcstable.inference.weights import open_uniform
from abcstable.models.base import in_blocks
from abcstable.summaries.order import OrderSummary

_made: dict[Hashable, tuple[Floats, Floats]] = {}  # each block's θ and order statistics; the stalest is first
_lock = threading.Lock()  # A worker of a cluster may fit several groups at once.


def forget() -> None:
    with _lock:
        _made.clear()


def can_share(sampler: DrawAll, proposal: NormalProposal) -> bool:
    """Sharp features, or a proposal that is narrow beside a tile, need simulations of their own."""
    problem = sampler.problem
    return (
        problem.sharing_seed is not None
        and problem.simulator.by_rank
        and isinstance(sampler, SolveScaleAndLocation)
        and sampler.features.behaviour == "regular"
        and proposal.centre.size > 0
        and np.diag(proposal.root).min() > _width(problem.observed.size)
    )


def simulate_shared(
    sampler: DrawAll, proposal: NormalProposal, proposed: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `sampler.simulate`, for rows that lie near the proposed ones."""
    features, problem = sampler.features, sampler.problem
    assert isinstance(sampler, SolveScaleAndLocation)
    assert isinstance(features, OrderSummary)
    problem.simulator.meter.reserve(len(proposed))
    transform = sampler.transform()
    points = transform.points(proposed)[:, sampler.searched]
    tiles = np.floor(points / _width(problem.observed.size)).astype(int)
    order = np.lexsort(tiles.T)
    ends = 1 + np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1))
    theta, values = np.empty_like(proposed), np.empty((len(proposed), features.ranks.size), np.float32)
    for members in np.split(order, ends):
        for at, first in enumerate(range(0, members.size, SETTINGS.block)):
            rows = members[first : first + SETTINGS.block]
            with _lock:
                block = _block(sampler, transform, proposal, features.ranks, tiles[rows[0]], at)
            theta[rows], values[rows] = (each[: rows.size] for each in block)
        problem.simulator.meter.record(members.size)
    with np.errstate(all="ignore"):
        described = np.concatenate([features.reduce(part) for part in in_blocks(values, values.shape[1])])
    return sampler.solved(theta, described)


def _width(n: int) -> float:
    return SETTINGS.tile_width / n**0.5


def _block(
    sampler: SolveScaleAndLocation,
    transform: Transform,
    proposal: NormalProposal,
    ranks: Ints,
    tile: Ints,
    at: int,
) -> tuple[Floats, Floats]:
    """One stretch of a tile's list."""
    problem, n = sampler.problem, sampler.problem.observed.size
    place = (n, at, *(tile % 2**32).tolist())  # A seed takes no negative number.
    if (block := _made.pop(key := (problem.sharing_seed, *place), None)) is None:
        places, noise = np.random.SeedSequence(problem.sharing_seed, spawn_key=place).spawn(2)
        low, high = np.clip([tile * _width(n), (tile + 1) * _width(n)], proposal.low, proposal.high)
        points = np.zeros((SETTINGS.block, transform.columns.size))
        levels = open_uniform(np.random.default_rng(places), (SETTINGS.block, tile.size))
        points[:, sampler.searched] = low + (high - low) * levels
        theta = sampler.standard(transform.theta(points))
        block = theta, summarise_ranks(problem.model, OrderSummary(ranks, np.asarray), n, (theta, noise))
    _made[key] = block
    if len(_made) > SETTINGS.most_blocks:
        del _made[next(iter(_made))]
    return block
