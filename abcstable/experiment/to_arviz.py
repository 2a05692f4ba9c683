"""Draws for ArviZ, which knows no weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abcstable.errors import InputError
from abcstable.inference.weights import Weights
from abcstable.models.vectors import by_argument


def even_rows(weights: Weights, rng: np.random.Generator) -> np.ndarray:
    """No more rows than the ESS, in a random order, so that ArviZ sees no more information than there is."""
    return rng.permutation(weights.resample(max(int(weights.ess), 1), rng))[None]


def with_vectors(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The elements of each vector are stacked along a last axis."""
    return {
        name: draws[name] if each == [name] else np.stack([draws[key] for key in each], axis=-1)
        for name, each in by_argument(draws).items()
    }


def inference_data(groups: dict[str, dict[str, np.ndarray]], **axes: Any) -> Any:
    """`axes` are ArviZ's `dims` and `coords`."""
    try:
        import arviz
    except ImportError:
        raise InputError("to_arviz needs ArviZ. In a checkout, run: pip install '.[arviz]'") from None
    from_dict: Any = arviz.from_dict
    return from_dict(**groups, **axes) if arviz.__version__.startswith("0.") else from_dict(groups, **axes)
