"""Saving a snapshot as arrays and JSON in one npz file; never as a pickle."""

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from abcstable.errors import InputError
from abcstable.execution.budget import Spent
from abcstable.experiment.run.plan import Plan
from abcstable.experiment.run.runner import Snapshot
from abcstable.storage import as_arrays, from_arrays, read_arrays, reading, write_arrays

CHECKPOINT = "checkpoint.npz"

_REMEDY = "Delete it and resume again: the run then starts over from its config.yaml."
_MIN_INTERVAL = 0.5  # seconds
_MAX_TIME_SHARE = 0.03


class Pacer:
    """Calls `save` often, but not so often that saving slows the work."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._due = save, 0.0

    def __call__(self) -> None:
        started = time.monotonic()
        if started >= self._due:
            self._save()
            self._due = started + max(_MIN_INTERVAL, (time.monotonic() - started) / _MAX_TIME_SHARE)


class Checkpoint:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self.path = folder / CHECKPOINT
        self._revision = plan.config.algorithm.revision
        settings = {
            key: value for key, value in plan.config.as_settings().items() if key not in ("budget", "name")
        }
        design = plan.config.model.design
        table = [design.present, *design.inputs.values()] if design and not design.is_plain else []
        data = b"".join(array.tobytes() for array in (plan.observed, *table))
        self._fingerprint = hashlib.sha256(json.dumps(settings).encode() + data).hexdigest()

    def save(self, snapshot: Snapshot) -> None:
        notes = snapshot._replace(state=None)._asdict() | {"revision": self._revision}
        self.write(notes, as_arrays(snapshot.state, "state"))

    def load(self, fresh: Snapshot) -> Snapshot:
        """The saved snapshot, shaped like the fresh one; or the fresh one if none that fits was saved."""
        if not self.path.exists():
            return fresh
        notes, arrays = self.read()
        if notes.get("revision", 1) != self._revision:
            return fresh
        with reading(self.path, _REMEDY):
            state = from_arrays(fresh.state, arrays, "state")
            progress = Spent(*notes["spent"]), tuple(notes["history"]), notes["stop"], notes["fell_short"]
            return Snapshot(state, *progress, notes.get("timeouts", 0))

    def write(self, notes: dict[str, Any], arrays: dict[str, Any]) -> None:
        encoded = np.frombuffer(json.dumps(notes | {"fingerprint": self._fingerprint}).encode(), np.uint8)
        write_arrays(self.path, {"json": encoded} | arrays)

    def read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with reading(self.path, _REMEDY):
            arrays = read_arrays(self.path)
            notes = json.loads(arrays.pop("json").tobytes())
            if notes["fingerprint"] != self._fingerprint:
                raise InputError(f"{self.path} was made with another config.yaml or observed.csv. {_REMEDY}")
        return notes, arrays

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
