"""The simulations that a run's folder keeps, as plain arrays: its own, and those that it started from."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.experiment.config.schema import Config
from abcstable.inference.earlier import Batch
from abcstable.models.user.model import UserModel
from abcstable.storage import as_arrays, from_arrays, read_arrays, reading, write_arrays

OWN, REUSED = "own-simulations.npz", "reused-simulations.npz"

MOST_BYTES = 50_000_000  # unless model.keep says otherwise


class Kept(NamedTuple):
    reference: Floats  # the data of the first run, which set the scale of the features
    batches: tuple[Batch, ...] = ()

    @property
    def rows(self) -> int:
        return sum(len(batch.theta) for batch in self.batches)

    def save(self, path: Path) -> None:
        write_arrays(path, self._arrays)

    @classmethod
    def load(cls, *paths: Path) -> "Kept":
        """From files that share one reference."""
        batches: list[Batch] = []
        for path in paths:
            with reading(path, "Restore it from a copy, or run without reuse."):
                arrays = read_arrays(path)
                kept = cls(arrays["reference"], (Batch(),) * sum(key.endswith(".priors") for key in arrays))
                if not kept.batches or not _without_extension(kept._arrays) <= arrays.keys():
                    raise ValueError("it holds other arrays than a run keeps")
                batches += (_batch(arrays, str(at)) for at in range(len(kept.batches)))
                for batch in (batch for batch in batches if len(batch.theta)):
                    if batch.theta.shape != (len(batch.features), len(json.loads(batch.priors))):
                        raise ValueError("its arrays differ in size")
        return cls(kept.reference, tuple(batches))

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        parts = (as_arrays(batch, str(at)) for at, batch in enumerate(self.batches))
        return {"reference": self.reference} | {key: array for part in parts for key, array in part.items()}


def _without_extension(arrays: dict[str, np.ndarray]) -> set[str]:
    return {key for key in arrays if ".extension." not in key}


def _batch(arrays: dict[str, np.ndarray], name: str) -> Batch:
    """In format 4 the features may end in the scores of a network, which new rows cannot be given."""
    batch = from_arrays(Batch(), arrays, name)
    if columns := np.size(arrays.get(f"{name}.extension.row_model.context.units", [])):
        scores = 32 + 4 * (
            1 + columns * (columns + 3) // 2
        )  # Its first layer's, and four components' outputs.
        return batch._replace(features=batch.features[:, :-scores])
    return batch


def keep(folder: Path, config: Config, before: Kept, batch: Batch | None) -> None:
    """A model file's simulations are kept, since they may have been costly. `before` has those it reused."""
    if not (batch and isinstance(model := config.model, UserModel)):
        return
    size = sum(each.theta.nbytes + each.features.nbytes for each in (*before.batches, batch))
    if size <= MOST_BYTES if model.keep is None else model.keep:
        priors = json.dumps(config.as_settings(folds=False)["priors"])
        Kept(before.reference, (batch._replace(priors=priors),)).save(folder / OWN)
