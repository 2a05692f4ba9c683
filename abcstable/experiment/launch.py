"""From settings to a new folder and its results; or on in an existing one."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from abcstable import limits
from abcstable.algorithms.base import ABC_SETTINGS
from abcstable.data.collinearity import refuse_idle_inputs
from abcstable.data.observations import Observations
from abcstable.data.reading import from_array, from_frame
from abcstable.data.values.complex_columns import TwoColumns
from abcstable.data.values.grid import Grid
from abcstable.errors import InputError, NoPosterior
from abcstable.execution.budget import BudgetMeter, BudgetSpent, Spent
from abcstable.execution.machines import Machines
from abcstable.execution.worker import supervised
from abcstable.experiment import calibration, folder, reuse
from abcstable.experiment.config.catalogue import names_a_model_file
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.members import is_swept, members_of
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups.results import open_run
from abcstable.experiment.job import BudgetKeys, Draft, execute, job_in
from abcstable.experiment.observer import Observer
from abcstable.experiment.result import Result
from abcstable.experiment.run.allowance import refuse_too_small
from abcstable.experiment.run.assessment import approximation_check
from abcstable.experiment.run.plan import Plan, as_measured, expected_by, load_series, new_seed, with_evidence
from abcstable.experiment.run.rehearsal import order_checks, rehearsal
from abcstable.experiment.run.results import Run, load_run
from abcstable.experiment.run.runner import SLOW_REMEDY
from abcstable.experiment.studies import choice, replication, sweep
from abcstable.experiment.studies.choice import Choice
from abcstable.models.user.isolation import workers_ahead
from abcstable.models.user.model import UserModel
from abcstable.models.user.table import TableModel

Values: TypeAlias = np.ndarray | Grid | None  # data in memory


def start(
    document: Document,
    out: Path,
    machines: Machines,
    observer: Observer,
    *,
    replicates: int | None = None,
    values: Values = None,
) -> Result:
    """Everything is validated and read before a folder is made.

    `replicates` asks for a calibration. `values` stand in for the config's data file.
    """
    wanted = 1 if machines.scheduler else machines.count
    with workers_ahead(wanted if names_a_model_file(document.values.get("model")) else 0):
        return executed(_draft(_seeded(document), observer, replicates, values), out, machines, observer)


def executed(draft: Draft, out: Path, machines: Machines, observer: Observer) -> Any:
    with machines.executor() as executor:
        observer.resumable(path := folder.create(out, draft.name, draft.fill))
        return execute(draft.job(path, observer), executor)


def _draft(document: Document, observer: Observer, replicates: int | None, values: Values) -> Draft:
    swept = is_swept(document)
    if replicates is not None and swept:
        raise InputError(
            f"{document.origin(('sweep',))}: sweep: calibrate takes one setting at a "
            "time. Add the override sweep=null."
        )
    if replicates is not None and not 2 <= replicates <= limits.REPLICATES:
        raise InputError(f"--replicates must be between 2 and {limits.REPLICATES:,}, not {replicates:,}.")

    if replicates is not None:  # Its data sets come from all over the prior, so each starts afresh.
        document = document.with_value("reuse", None, "")
    is_study = replicates is None and replication.replicates_in(document)
    documents = members_of(document)
    configs = [each.validate() for each in documents]
    _warn_of_ignored(documents, configs, observer)
    if any(isinstance(config.model, TableModel) or config.data.is_grouped for config in configs):
        if is_study:
            raise InputError(
                f"{document.origin(('replicates',))}: replicates: groups and tables have no truth to draw "
                "new data at, and their MC error says how a seed moves them. Remove it, or use calibrate."
            )
        # Each is read only as its turn comes, since a table may be too large to hold twice.
        drafts = (
            _own_draft(each, config, observer, replicates, values, is_member=swept)
            for each, config in zip(documents, configs, strict=True)
        )
        return sweep.draft(document, drafts, len(configs)) if swept else next(drafts)
    try:
        members = _ready(configs, values, observer)
    except TwoColumns as found:  # A complex column is two, which take another model.
        if configs[0].data.file == "-":  # It cannot be read again.
            raise
        document = document.with_value("data.column", [*found.parts], "the complex values")
        members = _ready([each.validate() for each in members_of(document)], None, observer)
    if swept or is_study:
        job = replication.Replicating if is_study else sweep.Sweeping
        return sweep.draft(document, [member.draft for member in members], len(members), members, job)
    if check := approximation_check(members[0].config):
        observer.note(check.message)
    return members[0].draft if replicates is None else calibration.draft(members[0].plan, replicates)


def _own_draft(
    document: Document,
    config: Config,
    observer: Observer,
    replicates: int | None,
    values: Values,
    *,
    is_member: bool,
) -> Draft:
    if isinstance(config.model, TableModel):
        from abcstable.experiment.stored import running as stored  # A plain fit need not wait for it.

        return stored.draft(document, config, observer, replicates, values, is_member=is_member)
    if config.data.is_grouped:
        from abcstable.experiment.groups import running as grouped

        return grouped.draft(config, observer, replicates, values)
    return _ready([config], values, observer)[0].draft


def _ready(configs: list[Config], values: Values, observer: Observer) -> list[sweep.Member]:
    members = _read(configs, values)
    _announce(members, observer)
    return [_rehearsed(_measured(member)) for member in members]


def start_choice(
    document: Document,
    models: Sequence[str] | None,
    out: Path,
    machines: Machines,
    observer: Observer,
    values: Values = None,
) -> Choice:
    """A model that does not suit the data is left out. On a cluster, the slowest start first."""
    names = choice.default_models(document) if models is None else models
    configs = choice.configs(_seeded(document), names)
    if configs[0].data.is_grouped:
        raise InputError(
            "choose takes one series: each group may follow another model, and evidence that is summed over "
            "them would hide that. Pick one with --where; or, if they share one law, pool them with --group."
        )
    # The models share one reading, which is that of the first: so one of independent draws goes first.
    read = _read(sorted(configs, key=lambda config: config.model.costly_likelihood), values)
    read.sort(key=lambda member: not member.config.model.costly_likelihood)
    if models is None and read[0].series.values.min() <= 0:
        read = [member for member in read if member.config.model.name not in choice.FOR_POSITIVE]
    alike, left_out = choice.on_equal_terms(read)
    _announce(alike[-1:], observer)
    if models is None and left_out:
        observer.note(f"Not ranked, since they cannot be fitted so: {', '.join(left_out)}.")
        left_out = {}
    members = []
    for member in map(_measured, alike):
        try:
            members.append(_rehearsed(member))
        except InputError as error:
            left_out[choice.label(member.config.name)] = str(error)
    if not members:
        raise InputError(next(iter(left_out.values())))
    entries = {choice.label(member.config.name): member.draft for member in members}
    return executed(choice.draft(str(document.values["name"]), entries, left_out), out, machines, observer)


def start_contest(
    rivals: Sequence[Document | Path], out: Path, machines: Machines, observer: Observer
) -> Choice:
    """Each rival is a config, or the folder of a finished run. One that cannot be tried is left out."""
    if len(rivals) < 2:
        raise InputError("choose needs rivals. Give two or more configs or finished runs, or one data file.")
    seed = new_seed()
    found: dict[str, sweep.Member | Run] = {}
    for rival in rivals:
        entry = _finished(rival) if isinstance(rival, Path) else _contender(rival, seed)
        if found.setdefault(name := entry.config.name, entry) is not entry:
            raise InputError(f"Two of the rivals are called '{name}'. Give each config a name of its own.")
    choice.refuse_other_data({name: _plan_of(entry) for name, entry in found.items()})
    _announce([each for each in found.values() if isinstance(each, sweep.Member)][:1], observer)
    entries: dict[str, Draft | Path] = {}
    left_out = {}
    for name, entry in found.items():
        try:
            entries[name] = _rehearsed(entry).draft if isinstance(entry, sweep.Member) else entry.path
        except (InputError, NoPosterior) as error:
            left_out[name] = str(error)
    if not entries:
        raise InputError(next(iter(left_out.values())))
    return executed(choice.draft("-".join(found), entries, left_out), out, machines, observer)


def _contender(document: Document, seed: int) -> sweep.Member:
    for key in (key for key in ("sweep", "replicates") if document.values.get(key)):
        raise InputError(
            f"{document.origin((key,))}: {key}: a rival is one model. Add the override {key}=null."
        )
    config = document.validate()
    if isinstance(config.model, TableModel) or config.data.is_grouped:
        raise InputError(
            f"{document.origin(())}: choose takes models that it can simulate, for one data set. Of groups, "
            "each may follow another model: pick one with data.where. A table takes model.labels."
        )
    if "algorithm" not in config.model_fields_set and config.model.honours and config.model.has_likelihood:
        config = document.with_value("algorithm", "likelihood", "choose").validate()
    return _measured(_read([config.replace(seed=seed if config.seed is None else config.seed)], None)[0])


def _finished(path: Path) -> Run:
    if isinstance((run := load_run(path)).config.model, TableModel):
        raise InputError(f"{path} was fitted from a table, and a rival must be simulated. Set model.labels.")
    return run


def _plan_of(entry: sweep.Member | Run) -> Plan:
    return Plan(entry.config, entry.values if isinstance(entry, Run) else entry.series.values)


def _seeded(document: Document) -> Document:
    unset = document.values.get("seed") is None
    return document.with_value("seed", new_seed(), "seed") if unset else document


def _read(configs: list[Config], values: Values) -> list[sweep.Member]:
    """Each source is read once: standard input cannot be read twice."""
    read: dict[object, Observations] = {}
    members: list[sweep.Member] = []
    spent = Spent()
    for config in configs:
        simulated = () if config.data.file else (config.model, config.seed, config.parameterization)
        expected = expected_by(config.model, config.data)
        key = repr((config.data, expected.table, expected.whole_rows, expected.regressors, *simulated))
        refuse_too_small(config)
        if key not in read:
            with _within_budget(config, Spent()) as meter:
                read[key] = load_series(config) if values is None else _from_memory(values, config)
            spent = Spent() if config.data.file else Spent(1, seconds=meter.seconds)
        members.append(sweep.Member(config, with_evidence([read[key]], config)[0], spent))
    return members


def _announce(members: list[sweep.Member], observer: Observer) -> None:
    for line in dict.fromkeys(member.series.line for member in members):
        observer.note(f"Data: {line}.")
    for warning in dict.fromkeys(member.series.warning for member in members if member.series.warning):
        observer.warn(warning)


def _measured(member: sweep.Member) -> sweep.Member:
    config, series = member.config, as_measured(member.series, member.config)
    if series.design and config.is_measured and "inputs" in config.model.honours:
        refuse_idle_inputs(series.design, config.data.lags or 0)
    return member._replace(config=config.for_series(series), series=series)


def _from_memory(values: np.ndarray | Grid, config: Config) -> Observations:
    if isinstance(values, Grid):
        return from_frame(values, config.data, expected_by(config.model, config.data))
    if config.data.key_names or config.data.inputs or config.data.weights or config.data.counts:
        raise InputError(
            "where, group, weights, counts and the names of inputs need columns, and an array has none. "
            "Give a file or a DataFrame."
        )
    return from_array(values, config.data, expected_by(config.model, config.data))


def _rehearsed(member: sweep.Member) -> sweep.Member:
    config, series, spent, _ = member
    checks = *series.checks, *order_checks(config.model, series)
    if not isinstance(config.model, UserModel):
        rehearsal(member.plan)
        return sweep.Member(config, series._replace(checks=checks))
    with _within_budget(config, spent) as meter:
        file, config = config.model.file, config.exact_if_known()
        found = rehearsal(member._replace(config=config).plan)
        meter.simulations = found.calls
        config = config.replace(model=found.model.replace(file=file))
        reused = reuse.simulations_for(config, series.values.size, meter.record) if config.reuse else None
    series = series._replace(checks=(*checks, *found.checks))
    return sweep.Member(config, series, spent.plus(meter.read()), reused)


@contextlib.contextmanager
def _within_budget(config: Config, spent: Spent) -> Iterator[BudgetMeter]:
    """For calls of a user's code before the run begins."""
    meter = BudgetMeter(max_seconds=config.budget.seconds or math.inf, set_aside=spent)
    try:
        with supervised(meter.check_time):
            yield meter
    except BudgetSpent as cause:
        raise NoPosterior(f"No posterior: {cause} in the first few calls. {SLOW_REMEDY}.") from None


def _warn_of_ignored(members: list[Document], configs: list[Config], observer: Observer) -> None:
    """Of each line with a setting that no member which gets it reads."""
    for key in ABC_SETTINGS:
        readers: dict[str, list[Config]] = {}
        for member, config in zip(members, configs, strict=True):
            if member.values.get(key) not in (None, "none"):
                readers.setdefault(member.origin((key,)), []).append(config)
        for origin, each in readers.items():
            if all(key in config.unread for config in each):
                observer.warn(
                    f"{origin}: {key}: {each[0].algorithm.name} ignores this setting. Remove it, or "
                    "choose rejection, mcmc or smc-prc."
                )


def resume(
    path: Path, overrides: Iterable[str] | Mapping[str, Any], machines: Machines, observer: Observer
) -> Result:
    job, budget = job_in(path, observer), _budget_changes(overrides)
    if (advice := job.ended(budget)) is not None:
        observer.note(f"This run has already ended.{advice}")
        return open_run(path)
    changes = job.changes_to_resume(budget)
    if (versions := job.record["versions"]) != folder.versions():
        observer.warn(
            f"{path} was started with other versions ({versions}), so its samples may not be reproducible."
        )
    with machines.executor() as executor:
        with folder.locked(path):
            for change in changes:
                change()
        observer.resumable(path)
        return execute(job_in(path, observer) if changes else job, executor)  # A new job reads any changes.


def _budget_changes(overrides: Iterable[str] | Mapping[str, Any]) -> BudgetKeys:
    changes = Document({}).overridden(overrides).values
    if changes.keys() - {"budget"}:
        raise InputError(
            "resume can change only the budget, as in budget.simulations=2e6. For more, start a new run."
        )
    if isinstance(changes.get("budget"), dict):
        return {f"budget.{key}": value for key, value in changes["budget"].items()}
    return changes
