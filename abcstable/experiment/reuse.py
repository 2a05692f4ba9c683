"""Starting from the simulations of an earlier run, once it is sure that they are this model's."""

from collections.abc import Callable, Iterator
from pathlib import Path

from abcstable.errors import InputError
from abcstable.experiment import folder
from abcstable.experiment.config.document import Document
from abcstable.experiment.config.schema import Config
from abcstable.experiment.run.kept import MOST_BYTES, OWN, REUSED, Kept
from abcstable.experiment.run.plan import CONFIG, Plan
from abcstable.models.user.model import UserModel


def with_defaults(document: Document, run: Path) -> Document:
    """Settings that reuse this run. If they name no model or no priors, they get that run's."""
    earlier = Document.read(_files(run)[0].parent / CONFIG).values
    document = document.with_value("reuse", str(run), "--reuse")
    for key in (key for key in ("model", "priors") if not document.values.get(key)):
        document = document.with_value(key, earlier.get(key), str(run))
    data = document.values.get("data")
    for key in ("column", "inputs") if isinstance(data, dict) and data.get("file") else ():
        if isinstance(names := earlier["data"].get(key), list) and data and not data.get(key):
            document = document.with_value(f"data.{key}", names, str(run))
    return document


def simulations_for(
    config: Config, size: int, spend: Callable[[int], None], plan_in: Callable[[Path], Plan] = Plan.load
) -> Kept:
    """Those that `config.reuse` names, for data of this size. Checking the model spends a few calls."""
    files = _files(Path(config.reuse or ""))
    kept, run = Kept.load(*files), files[0].parent
    if difference := next(_differences(config, size, plan_in(run), kept, spend), ""):
        raise InputError(
            f"reuse: the simulations of {run} cannot serve here, because {difference}. Undo that, or run "
            "without reuse."
        )
    return kept


def _files(given: Path) -> list[Path]:
    """A run's folder stands for all that it has. Its own config.yaml names just those that it reused."""
    if given.name == REUSED:
        return [given]
    run = folder.located(given)
    record = folder.read_record(run)
    if "groups" in record:
        raise InputError(
            f"reuse: {run} holds many groups, whose simulations come from as many proposals and designs, and "
            "cannot be weighed as one sample. Fit one group with --where, and reuse that run for them all."
        )
    if record["kind"] != "run":
        raise InputError(f"reuse: {run} holds a {record['kind']}, not a single run. Give one run's folder.")
    if record["status"] not in folder.FINISHED:
        raise InputError(f"reuse: {run} has not finished. Go on with `abcstable resume` first.")
    if not (run / OWN).exists():
        raise InputError(
            f"reuse: {run} has no simulations. A run keeps them if it fits a model file by auto, and they "
            f"take at most {MOST_BYTES // 10**6} MB or model.keep is true. Run without reuse."
        )
    return [*([run / REUSED] if "reused" in record else []), run / OWN]


def _differences(
    config: Config, size: int, earlier: Plan, kept: Kept, spend: Callable[[int], None]
) -> Iterator[str]:
    priors, before = dict(config.priors), dict(earlier.config.priors)
    if priors.keys() != before.keys():
        yield f"the model's parameters are {', '.join(priors)}, and were {', '.join(before)}"
    for name in priors:
        now, then = (
            f"fixed at {each:g}" if isinstance(each, float) else "free"
            for each in (priors[name], before[name])
        )
        if (isinstance(priors[name], float) or then != "free") and priors[name] != before[name]:
            yield f"{name} is {now}, and was {then}"
    if size != earlier.observed.size and not config.model.design:
        yield f"the data have {size:,} values, and had {earlier.observed.size:,}"
    features = "learned" if kept.batches[0].extension.is_learned else "fixed"
    if getattr(config.algorithm, "features", None) not in (None, features):
        yield f"they have {features} features, and algorithm.features asks for others"
    model, old = config.model, earlier.config.model
    assert isinstance(model, UserModel) and isinstance(old, UserModel)
    yield from model.differences(old, earlier.observed, spend)
