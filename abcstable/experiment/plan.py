"""A config with every choice made, and its data: all that a run needs."""

import math
import secrets
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.data.series import Series, read_series, transformed
from abcstable.experiment.storage import read_columns, reading, write_columns, write_text
from abcstable.inference.priors import default_priors
from abcstable.stable.cms import draw
from abcstable.stable.law import StableLaw
from abcstable.summaries.base import Statistic

CONFIG, OBSERVED = "config.yaml", "observed.csv"


class Stream(IntEnum):
    """Independent random streams under one seed. The numbers are part of what a seed means."""

    DATA = 0
    ALGORITHM = 1
    SIMULATOR = 2
    CHECKS = 3
    CALIBRATION = 4

    def seeds(self, seed: int | None, step: int = 0) -> np.random.SeedSequence:
        assert seed is not None
        return np.random.SeedSequence(seed, spawn_key=(self.value, step))

    def rng(self, seed: int | None, step: int = 0) -> np.random.Generator:
        return np.random.default_rng(self.seeds(seed, step))


def new_seed() -> int:
    return secrets.randbits(31)


class Plan(NamedTuple):
    config: Config
    observed: Floats

    def save(self, folder: Path) -> None:
        write_columns(folder / OBSERVED, {"x": self.observed})
        self.save_config(folder)

    def save_config(self, folder: Path) -> None:
        write_text(folder / CONFIG, yaml_text.dump(self.config.as_settings()))

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        with reading(folder / OBSERVED):
            observed = read_columns(folder / OBSERVED)["x"]
        return resolve(Document.read(folder / CONFIG).validate(), observed)


def load_series(config: Config) -> Series:
    data = config.data
    if data.file is not None:
        return read_series(data.file, data)
    assert data.truth and data.n
    law = StableLaw(**dict(data.truth), parameterization=config.parameterization)
    try:
        values = transformed(
            draw(law, data.n, Stream.DATA.rng(config.seed)), "none", np.arange(1, data.n + 1)
        )
    except InputError as error:
        raise InputError(f"data.truth: {error}") from None
    theta = ", ".join(f"{value:g}" for _, value in data.truth)
    return Series(values, f"{data.n:,} values simulated at θ = ({theta}) in {config.parameterization}")


def resolve(config: Config, observed: Floats) -> Plan:
    """Fill in the defaults that depend on the data or the budget. A file becomes the folder's own copy."""
    defaults = default_priors(observed, config.algorithm.min_alpha)
    resolved = config.replace(
        data=Data(file=OBSERVED, column="x", truth=config.data.truth) if config.data.file else config.data,
        priors=config.priors.replace(
            **{name: spec for name, spec in defaults.items() if getattr(config.priors, name) is None}
        ),
        statistic=config.statistic or (Statistic.named("mcculloch")(name="mcculloch"),),
        algorithm=config.algorithm.sized_for(
            config.budget.simulations or math.inf, observed.size, config.schedule
        ),
    )
    return Plan(resolved, observed)
