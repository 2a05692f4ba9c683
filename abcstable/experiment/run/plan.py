"""A config with every choice made, and its data: all that a run needs."""

import contextlib
import math
import secrets
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.observations import Expected, Observations
from abcstable.data.reading import read_series
from abcstable.data.source import Source
from abcstable.data.transforms import transformed
from abcstable.errors import InputError
from abcstable.experiment.config import yaml_text
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.folder import read_record
from abcstable.inference.priors.prior import model_priors
from abcstable.models.base import DEFAULT_MODEL, Model
from abcstable.models.parameterizations import WORKING
from abcstable.models.user.model import UserModel
from abcstable.storage import read_columns, reading, write_columns, write_text
from abcstable.summaries.base import Statistic

CONFIG, OBSERVED = "config.yaml", "observed.csv"

SHORT = 120


class Stream(IntEnum):
    """Independent random streams under one seed. The numbers are part of what a seed means."""

    DATA = 0
    ALGORITHM = 1
    SIMULATOR = 2
    CHECKS = 3
    CALIBRATION = 4
    FORECAST = 5
    RARE = 6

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

    @property
    def format(self) -> int:
        """The oldest that holds it. A reader of format 1 takes every folder for the default model's."""
        return 1 if self.config.model.name == DEFAULT_MODEL else 2

    @property
    def by_rank(self) -> bool:
        """Whether order statistics are drawn directly. For very short data, drawing them all is quicker."""
        config = self.config
        if config.simulator:
            return config.simulator == "order-statistics"
        return config.model.draws_ranks and config.algorithm.fastest_simulator and self.observed.size > SHORT

    def save(self, folder: Path) -> None:
        write_columns(folder / OBSERVED, {"x": self.observed})
        self.save_config(folder)
        self.save_model(folder)

    def save_model(self, folder: Path) -> None:
        if isinstance(model := self.config.model, UserModel):
            model.files.save(folder)

    def save_config(self, folder: Path) -> None:
        write_text(folder / CONFIG, yaml_text.dump(self.config.as_settings()))

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        with reading(folder / OBSERVED):
            observed = read_columns(folder / OBSERVED)["x"]
        return resolve(Document.read(folder / CONFIG).validate(), observed)


def expected_by(model: Model) -> Expected:
    return Expected(model.continuous, model.independent)


def load_series(config: Config) -> Observations:
    data = config.data
    if data.file is not None:
        series, file = read_series(data.file, data, expected_by(config.model)), Path(data.file)
        if file.name == OBSERVED and data.transform == "none" and not data.order:
            source = Source.load(file.parent)  # a run folder's copy keeps the first file's rows and dates
            if source.rows is not None and source.rows.size == series.values.size:
                series = series._replace(source=source)
            if (record := copied_record(file)).get("data", "").startswith(f"{series.values.size:,} "):
                doubts = {check.name: check for check in series.checks}
                doubts |= {check["name"]: Check(**check) for check in record.get("data_checks", ())}
                for name in ("simulator", "fit-band"):  # those were about the first run's model
                    doubts.pop(name, None)
                return series._replace(description=record["data"], checks=tuple(doubts.values()))
        return series
    assert data.truth and data.n
    model, truth = config.model, np.array([[value for _, value in data.truth]])
    if isinstance(model, UserModel):
        model.check_functions()
    if (allowed := model.constraint()) and not allowed(truth)[0]:
        raise InputError(f"data.truth: {model.name} does not allow these values. Change them.")
    values = model.simulate(
        model.convert(truth, config.parameterization, WORKING), data.n, Stream.DATA.rng(config.seed)
    )[0]
    try:
        values = transformed(values, "none", np.arange(1, data.n + 1), continuous=model.continuous)
    except InputError as error:
        raise InputError(f"data.truth: {error}") from None
    theta = ", ".join(f"{value:g}" for value in truth[0])
    frame = f" in {config.parameterization}" * model.parameterizations.several
    return Observations(values, f"{data.n:,} values simulated at θ = ({theta}){frame}")


def copied_record(file: Path) -> dict[str, Any]:
    """The record of the run whose copy of the data this file is, if it is one."""
    with contextlib.suppress(InputError):
        return read_record(file.parent) if file.name == OBSERVED else {}
    return {}


def resolve(config: Config, observed: Floats) -> Plan:
    """Fill in the defaults that depend on the data or the budget. A file becomes the folder's own copy."""
    model, budget = config.model, config.budget.simulations or math.inf
    priors = {name: spec for name, spec in config.priors if spec is not None}
    if len(priors) < len(model.parameters):
        priors = model_priors(model, observed, model.floors(config.algorithm)) | priors
    if missing := [name for name in model.parameter_names if name not in priors]:
        raise InputError(f"priors: the model {model.name} has no default for {', '.join(missing)}. Give one.")
    algorithm = config.algorithm.suited_to(
        model, observed.size, budget, by_rank=Plan(config, observed).by_rank
    )
    resolved = config.replace(
        model=model.replace(file=model.name) if isinstance(model, UserModel) else model,
        data=Data(file=OBSERVED, column="x", truth=config.data.truth) if config.data.file else config.data,
        priors=config.priors.replace(**priors),
        statistic=config.statistic
        or (Statistic.named(model.default_statistic)(name=model.default_statistic),),
        algorithm=algorithm.sized_for(budget, observed.size, config.schedule),
    )
    return Plan(resolved, observed)
