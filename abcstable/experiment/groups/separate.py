"""A finished fit of many groups as a run for each, so that whatever takes a run takes groups too."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.layout.whole import read_columns
from abcstable.data.source import Source
from abcstable.diagnostics.weighted import Mode
from abcstable.experiment.config.document import CONFIG, Document
from abcstable.experiment.config.schema import Config
from abcstable.experiment.groups.results import Groups, name_in, with_nans
from abcstable.experiment.groups.study import study_in
from abcstable.experiment.run.plan import OBSERVED
from abcstable.experiment.run.results import Run
from abcstable.inference.weights import Weights


class GroupRun(Run):
    """It has the folder, the cost and the checks of the whole fit.

    A coefficient that the group's inputs cannot tell has NaN for its draws, and no row in the summary.
    """

    @property
    def free(self) -> list[str]:
        return [name for name in super().free if name in self.summary]

    @cached_property
    def location_misleads(self) -> bool:
        return False

    @cached_property
    def modes(self) -> dict[str, list[Mode]]:
        return {}


def runs_of(fit: Groups) -> list[Run]:
    """No model file is executed."""
    runs: list[Run] = []
    summary, weight = with_nans(fit.summary), fit.samples["weight"]
    for label, config, observed, source in _groups(fit):
        # A parameter is the group's own, or common to all, or fixed.
        keys = {name: name_in(label, name) for name in fit.own_parameters}
        keys |= {name: name for name in fit.results.get("common", ())}
        keys = {name: key for name, key in keys.items() if key in summary}
        if label not in fit.groups or not keys:
            continue
        samples = {
            name: np.full(weight.size, spec if isinstance(spec, float) else np.nan)
            for name, spec in config.priors
        }
        samples |= {name: fit.samples[key] for name, key in keys.items()}
        config = config.replace(seed=fit.record["seed"])
        run = GroupRun(fit.path, config, observed, samples, [], fit.record, fit.checks, label)
        run.summary, run.source = {name: summary[key] for name, key in keys.items()}, source
        run.weights = Weights.of(weight)  # They are no column of the samples: a parameter may have that name.
        runs.append(run)
    return runs


def _groups(fit: Groups) -> Iterator[tuple[str, Config, Floats, Source]]:
    if fit.record.get("from_table"):
        config = Document.read(fit.path / CONFIG).validate()
        columns = read_columns(str(fit.path / OBSERVED), config.data, config.data.by).numbers
        rows = np.column_stack([x for name, x in columns.items() if name != config.data.by])
        for label, row in zip(fit.groups, rows, strict=True):
            yield label, config, row, Source()
    else:
        for group in study_in(fit.path, to_run=False).groups:
            yield group.label, group.plan.config, group.plan.as_given, group.series.source
