"""A config with every choice made, and its data: all that a run needs."""

import contextlib
import hashlib
import json
import secrets
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.collinearity import refuse_too_many
from abcstable.data.declared import measured
from abcstable.data.design import PLAIN_COLUMN, Design
from abcstable.data.measuring import found_in
from abcstable.data.observations import Expected, Observations
from abcstable.data.options import FileOptions
from abcstable.data.reading import read_series
from abcstable.data.source import Source
from abcstable.data.transforms import WHAT, transformed
from abcstable.errors import InputError
from abcstable.execution.budget import Spent
from abcstable.experiment.config.document import CONFIG as CONFIG
from abcstable.experiment.config.document import Document, saved_settings, write_config
from abcstable.experiment.config.schema import Config, Data
from abcstable.experiment.folder import read_record
from abcstable.experiment.run.allowance import for_algorithm
from abcstable.experiment.run.kept import REUSED, Kept
from abcstable.experiment.run.stored_data import OBSERVED as OBSERVED
from abcstable.experiment.run.stored_data import load_data, save_data
from abcstable.inference.priors.prior import model_priors
from abcstable.models.base import Model
from abcstable.models.multivariate import Multivariate
from abcstable.models.parameter import WORKING
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel
from abcstable.storage import read_columns, reading
from abcstable.summaries.base import Statistic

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
    GROUPS = 7
    REPLICATES = 8
    CONTEST = 9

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
    overhead: Spent = Spent()  # outside the algorithm's whole steps: the rehearsal, and earlier checks
    reused: Kept | None = None

    @property
    def by_rank(self) -> bool:
        """Whether order statistics are drawn directly. For very short data, drawing them all is quicker."""
        config = self.config
        if config.simulator:
            return config.simulator == "order-statistics"
        return config.model.draws_ranks and config.algorithm.fastest_simulator and self.observed.size > SHORT

    @property
    def as_given(self) -> Floats:
        design = self.config.model.design
        return design.as_given(self.observed) if design else self.observed

    @property
    def fingerprint(self) -> str:
        """Of all that the samples depend on, but for the budget."""
        settings = {key: x for key, x in self.config.as_settings().items() if key not in ("budget", "name")}
        design = self.config.model.design
        table = [design.present, *design.inputs.values()] if design and not design.is_plain else []
        data = b"".join(array.tobytes() for array in (self.observed, *table))
        return hashlib.sha256(json.dumps(settings).encode() + data).hexdigest()

    def save(self, folder: Path) -> None:
        save_data(folder, self.observed, self.config.model.design)
        write_config(folder, self.config.as_settings())
        self.save_model(folder)
        if self.reused:
            self.reused.save(folder / REUSED)

    def save_model(self, folder: Path) -> None:
        if isinstance(model := self.config.model, UserModel):
            model.save(folder)

    @classmethod
    def load(cls, folder: Path) -> "Plan":
        config = Document.read(folder / CONFIG).validate()
        if isinstance(config.model, TableModel):
            columns = read_columns(folder / OBSERVED, names := config.model.summary_columns or ())
            with reading(folder / OBSERVED):
                return cls(config, np.concatenate([columns[name] for name in names]))
        observed, design = load_data(folder, config.data)
        overhead = Spent(*read_record(folder).get("overhead", ()))
        return resolve(config.for_design(design), observed)._replace(overhead=overhead)

    @classmethod
    def to_run(cls, folder: Path) -> "Plan":
        """With any simulations that it starts from, which are too large to load just to open the folder."""
        plan = cls.load(folder)
        return plan._replace(reused=Kept.load(folder / REUSED)) if plan.config.reuse else plan


def expected_by(model: Model, data: FileOptions | None = None) -> Expected:
    data = data or FileOptions()
    return Expected(
        model.continuous and not (data.rounded or data.censored),
        model.independent and not (data.lags or data.inputs),
        model.takes_tables,
        isinstance(model, Multivariate),
        bool(data.inputs) and "inputs" in model.honours,
    )


def with_evidence(series: Sequence[Observations], config: Config) -> list[Observations]:
    """Each with the keys of `data` that its values show, and that the model can take."""
    model = config.model
    if config.data.file is None or config.simulator or not model.honours:
        return [*series]
    if "inputs" in model.honours and series[0].design:
        refuse_too_many(series[0].design, 0, rows=sum(each.values.size for each in series))
    found = found_in(series, config.data, model.honours, has_memory=model.ordered)
    return [each._replace(found=keys) for each, keys in zip(series, found, strict=True)]


def as_measured(series: Observations, config: Config, step: float | None = None) -> Observations:
    """With a design that has what is declared, and what was found. Groups are given their usual `step`."""
    config = config.with_found(series.found)
    if config.data.file is None:
        return series
    if not config.is_measured:
        return series._replace(design=series.design and replace(series.design, measurement=None))
    return measured(series, config.data, has_memory=config.model.ordered, step=step)


def load_series(config: Config) -> Observations:
    data = config.data
    if data.file is None:
        return _simulated(config)
    file, record = Path(data.file), copied_record(Path(data.file))
    is_copy = file.name == OBSERVED and data.transform == "none" and not (data.order or data.weights)
    expected = expected_by(config.model, data)
    if record and data.missing is None:  # The first file was searched for codes.
        data = data.replace(missing=())
    needs_design = expected.keeps_gaps(data.transform) or config.is_measured
    series = is_copy and record.get("format", 0) >= 3 and needs_design and _stored_table(file, data, expected)
    series = series or read_series(str(data.file), data, expected)
    if not is_copy:
        return series
    source = Source.load(file.parent)  # a run folder's copy keeps the first file's rows, dates and doubts
    if source.rows is not None and source.rows.size == (
        series.design.rows if series.design else series.values.size
    ):
        series = series._replace(source=source)
    if record.get("values") != series.values.size:
        return series
    doubts = {check.name: check for check in series.checks}
    doubts |= {check["name"]: Check(**check) for check in record.get("data_checks", ())}
    for name in ("simulator", "fit-band"):  # These are about the first model.
        doubts.pop(name, None)
    if config.model.independent:
        doubts.pop("spacing", None)
    return series._replace(
        description=record["description"], column=record["column"], checks=tuple(doubts.values())
    )


def _stored_table(file: Path, wanted: Data, expected: Expected) -> Observations | None:
    """The whole of a folder's table, with the inputs that lie beside it; None if only a part is wanted."""
    stored = saved_settings(file.parent)["data"]
    options = FileOptions(column=stored.get("column"), inputs=stored.get("inputs"))
    if (
        wanted.key_names
        or wanted.column not in (None, options.column)
        or wanted.inputs not in (None, options.inputs)
    ):
        return None
    values, design = load_data(file.parent, options)
    if not expected.table and (len(design.columns) > 1 or values.size < design.rows):
        return None
    if not (expected.table or wanted.inputs):
        design = replace(design, inputs={}, labels={})
    return Observations(values, f"{values.size:,} values of {file}", design=design)


def _simulated(config: Config) -> Observations:
    data, model, rng, design = config.data, config.model, Stream.DATA.rng(config.seed), None
    assert data.truth and data.n
    truth = np.array([[value for _, value in data.truth]])
    if (allowed := model.constraint()) and not allowed(truth)[0]:
        raise InputError(f"data.truth: {model.name} does not allow these values. {model.constraint_remedy}")
    if isinstance(model, UserModel):
        names, table = model.draw_table(truth[0], data.n, rng)
        wanted = names if data.column is None else tuple(map(str, data.columns))
        if {*wanted} <= {*names}:
            table = table[:, [names.index(name) for name in wanted]]
        elif len(wanted) != len(names):
            raise InputError(f"data.column: simulate gives {', '.join(names)}. Choose from those.")
        values, design = table.ravel(), Design(wanted, np.ones(table.shape, bool))
    else:
        if isinstance(model, Multivariate):
            design = Design(model.columns, np.ones((data.n, len(model.columns)), bool))
        elif config.is_measured:
            design = model.design
        theta = model.convert(truth, config.parameterization, WORKING)
        values = model.simulate(theta, design.size if design else data.n, rng)[0]
    width = len(design.columns) if design else 1
    try:
        rows, expected = np.arange(values.size) // width + 1, expected_by(model)
        values = transformed(values, "none", rows, continuous=expected.continuous, least=expected.least)
    except InputError as error:
        raise InputError(f"data.truth: {error}") from None
    stated = ", ".join(f"{value:g}" for value in truth[0])
    frame = f" in {config.parameterization}" if model.parameterizations.several else ""
    size = f"{values.size // width:,} rows" if width > 1 else f"{values.size:,} values"
    return Observations(values, f"{size} simulated at θ = ({stated}){frame}", design=design)


def _own_data(config: Config) -> Data:
    """The settings that read the folder's copy, or that simulate the data again."""
    design = config.model.design or Design.plain(1)
    column = design.columns if len(design.columns) > 1 else design.columns[0]
    if config.data.file:
        return Data(
            file=OBSERVED,
            column=column,
            inputs=tuple(design.inputs),
            truth=config.data.truth,
            **config.data.as_declared,
        )
    return config.data.replace(column=None if column == PLAIN_COLUMN else column)


def copied_record(file: Path) -> dict[str, Any]:
    """The record of the run whose copy of the data this file is, if it is one."""
    with contextlib.suppress(InputError):
        return read_record(file.parent) if file.name == OBSERVED else {}
    return {}


def quantity_of(data: Data) -> str:
    """What is fitted: values, differences, returns or log-returns. A folder's copy has those of its run."""
    if data.transform == "none" and data.file:
        return copied_record(Path(data.file)).get("quantity", "values")
    return WHAT.get(data.transform, data.transform)


def resolve(config: Config, observed: Floats) -> Plan:
    """Fill in the defaults that depend on the data or the budget. A file becomes the folder's own copy."""
    model, budget = config.model, for_algorithm(config)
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
        data=_own_data(config),
        reuse=config.reuse and REUSED,
        priors=config.priors.replace(**priors),
        statistic=config.statistic
        or (Statistic.named(model.default_statistic)(name=model.default_statistic),),
        algorithm=algorithm.sized_for(budget, observed.size, config.schedule),
    )
    return Plan(resolved, observed)
