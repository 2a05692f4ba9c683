"""A model needs only `parameters` and `simulate`. All else has a default, or may be left out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.data.measured.record import Measurement
from abcstable.errors import AbcStableError, ModelError
from abcstable.execution.budget import BudgetSpent
from abcstable.models.parameter import WORKING, Parameter, Parameterizations
from abcstable.models.predictive import OneStepPredictive, OneStepView
from abcstable.options import Plugin
from abcstable.stable.blocks import BLOCK_VALUES
from abcstable.summaries.base import Summary
from abcstable.summaries.features import Features, Invariant, finite_summaries
from abcstable.summaries.generic import Generic

LogLikelihood: TypeAlias = Callable[[Floats], Floats]  # (rows, parameters) -> (rows,)
NoisyLogLikelihood: TypeAlias = Callable[[Floats, np.random.Generator], Floats]  # its exp is unbiased
Priors: TypeAlias = dict[str, dict[str, Any] | float]  # as a config writes them

DEFAULT_MODEL = "stable"


class Estimate(NamedTuple):
    theta: Floats  # (parameters,)
    errors: Floats  # good to a factor of two or so


class Hidden(NamedTuple):
    """What a model with a hidden state makes of the data, at each time."""

    name: str  # of the run folder's CSV
    columns: dict[str, Floats]  # filtered, smoothed, low and high
    below: Floats  # the chance of a smaller value, given the earlier ones


class Model(Plugin):
    """θ is an array (rows, parameters), with its columns in the order of `parameters`."""

    group: ClassVar[str] = "abcstable.models"
    independent: ClassVar[bool] = False  # the values are independent draws from one law
    continuous: ClassVar[bool] = False  # ties are a fault of the data
    ordered: ClassVar[bool] = False  # it makes no sense unless the data are one series in time order
    costly_likelihood: ClassVar[bool] = False  # the likelihood is slow, and best evaluated in large batches
    has_ridge: ClassVar[bool] = False  # its posterior may bend too much for a few Student laws to cover
    constraint_remedy: ClassVar[str] = "Change them."  # for values that `constraint` refuses
    default_statistic: ClassVar[str] = "learned"
    thread_safe: ClassVar[bool] = True  # it runs in threads, and so should spend its time in numpy
    honours: ClassVar[tuple[str, ...]] = ()  # the keys on how data were measured that it takes
    with_leverage: ClassVar[str] = ""  # the model to suggest if its residuals show leverage
    parameterizations: ClassVar[Parameterizations] = Parameterizations()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        """A data set for each row: (rows, n). One that holds a NaN is rejected and counted."""
        raise NotImplementedError

    def default_priors(self, data: Floats) -> Priors:
        """Wide ones that follow the data's scale. Any that is left out must be in the config."""
        return {}

    @property
    def design(self) -> Design | None:
        return None

    def constraint(self) -> Callable[[Floats], Mask] | None:
        """Which rows are allowed, if not all that the priors give. It must be picklable."""
        return None

    def log_allowed_share(self, flat_ranges: Mapping[str, tuple[float, float]]) -> float | None:
        """Of the prior's mass, given the ranges of its uniform marginals. None leaves it to Monte Carlo."""
        return None

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        """What `auto` and `learned` regress on. Only an affine model is asked for `invariant`."""
        return Invariant(Generic, observed) if invariant else Generic(observed)

    # A model may leave out what follows. General code asks `provides` before it calls one.

    def likelihood(self, observed: Floats) -> LogLikelihood:
        """It must be picklable, and keep all its constants, or the evidence will be wrong."""
        raise NotImplementedError

    def log_densities(self, x: Floats, theta: Floats) -> Floats:
        """(rows, points), of one of its independent values. With `log_tails`, its fit is tested."""
        raise NotImplementedError

    def log_tails(self, x: Floats, theta: Floats) -> Floats:
        """(2, rows, points): the log chances of a value below each point, and above it."""
        raise NotImplementedError

    def wider_laws(self) -> list[str]:
        """The models that hold this one as a limit, and that its fit is set against."""
        return []

    def particle_likelihood(self, observed: Floats, particles: int) -> NoisyLogLikelihood:
        raise NotImplementedError

    def hidden(self, observed: Floats, theta: Floats) -> Hidden | None:
        """The state averaged over equally weighted rows. Its residuals replace the checks of the fit."""
        return None

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        """The law of the next value, for some rows at a time. Without it, forecasts come from `simulate`."""
        raise NotImplementedError

    outlooks = predictives

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A model may define `predictives` under either of its names."""
        super().__init_subclass__(**keywords)
        if given := vars(cls).get("predictives") or vars(cls).get("outlooks"):
            cls.predictives = cls.outlooks = given  # type: ignore[method-assign]

    def order_statistics(self, theta: Floats, ranks: Ints, n: int, bits: np.random.BitGenerator) -> Floats:
        """Some order statistics (rows, ranks) of n values, drawn without the rest."""
        raise NotImplementedError

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Rows scattered widely around a quick estimate, from which to search for the one hump.

        `bounds` (2, parameters) are those of the priors. Rows beyond them are brought inside.
        """
        raise NotImplementedError

    def derived(self, theta: Floats) -> tuple[dict[str, Floats], list[Check]]:
        """More quantities to report, each with a value for each row; and checks on any that failed."""
        return {}, []

    def for_design(self, design: Design) -> Self:
        """A copy whose data sets are the values at that table's cells."""
        return self

    def for_measurement(self, design: Design) -> "Model":
        """A copy whose values are measured as the design says, in the ways that it `honours`."""
        raise NotImplementedError

    def one_step_view(self, observed: Floats, theta: Floats, rng: np.random.Generator) -> OneStepView:
        """For a backtest of measured values: what each stands for, at one central θ."""
        raise NotImplementedError

    def usual_predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        """For the same: the law of the next value, were it one of the usual step."""
        raise NotImplementedError

    def without_spells(self, means: Floats) -> str:
        """The advice for data with no calm and wild spells, if at these values its scale hardly moves."""
        return ""

    # What follows is for tuning, and has workable defaults.

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        """The data sets of `simulate`, some rows at a time. A block may be float32, or reused."""
        rng = np.random.Generator(bits)
        for rows in in_blocks(theta, n):
            try:
                block = self.simulate(rows, n, rng)
            except (AbcStableError, BudgetSpent, MemoryError):
                raise
            except Exception as error:
                seen = f"The model {self.name} raised {type(error).__name__} ({error}) in simulate."
                raise ModelError(
                    f"{seen} Correct it, narrow the priors, or return NaN to reject such values."
                ) from error
            yield block

    def summaries(self, theta: Floats, n: int, bits: np.random.BitGenerator, summary: Summary) -> Floats:
        """Of one data set for each row."""
        with np.errstate(all="ignore"):
            return np.concatenate([finite_summaries(summary, block) for block in self.blocks(theta, n, bits)])

    def drawn_directly(self, theta: Floats, n: int) -> Mask:
        """The rows for which `order_statistics` need not fall back on whole data sets."""
        return np.ones(len(theta), bool)

    def task_rows(self, n: int) -> tuple[float, float]:
        """The fewest rows worth a task's overhead, and the most that keep a user waiting only briefly."""
        height = max(1, BLOCK_VALUES // n)
        return height / 4, 12 * height

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        """For the last round of `auto`."""
        return 36_000

    def forecast_draws(self, n: int, horizon: int) -> int:
        """How many posterior draws `predictives` is asked for."""
        return 2000

    def estimate(self, data: Floats) -> Estimate | None:
        """A quick point estimate. Without one, algorithms find the data's neighbourhood by searching."""
        return None

    def floors(self, algorithm: Any) -> dict[str, float]:
        """The least value of each parameter that an algorithm supports."""
        return {}

    def tail_index(self, theta: Floats) -> Floats:
        """(rows,): the order from which its moments are infinite, for a model that has `predictives`."""
        return theta[:, 0]

    def idle(self, means: Floats) -> dict[str, str]:
        """The parameters that have no effect near these values, each with the reason and the remedy."""
        return {}

    def residuals(self, theta: Floats, datasets: Floats) -> Floats:
        """What the checks of the fit compare, given one central θ: the values, if they share one law."""
        return datasets

    # What follows is derived.

    def provides(self, method: str) -> bool:
        """Whether its class defines this method, and does not merely inherit the default."""
        owners = [each for each in type(self).__mro__ if method in vars(each)]
        return len(owners) > 1

    @property
    def takes_tables(self) -> bool:
        return self.provides("for_design")

    @property
    def costly_calls(self) -> bool:
        """Whether a simulation may be slow or fail, as is assumed unless the model says otherwise.

        Then a budget also counts the simulations of the checks, and no draw is reported where they all fail.
        """
        return not self.draws_ranks

    @property
    def draws_ranks(self) -> bool:
        return self.provides("order_statistics")

    @property
    def has_likelihood(self) -> bool:
        return self.provides("likelihood")

    @property
    def exact_by_default(self) -> bool:
        """No features tell all of a hidden state, or of rows that differ, so ABC must be asked for."""
        return (self.provides("hidden") or self.measurement is not None) and self.has_likelihood

    @property
    def measurement(self) -> Measurement | None:
        return self.design.measurement if self.design else None

    @property
    def is_equivariant(self) -> bool:
        """Whether it can be simulated in standard units. Limits, inputs and seasons are in the data's own."""
        return bool(self.affine) and self.measurement is None

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def affine(self) -> tuple[int, int] | None:
        """The columns of the scale and the location, if it has one of each. `auto` may solve for them."""
        roles: list[str] = [parameter.role for parameter in self.parameters]
        is_affine = roles.count("scale") == roles.count("location") == 1
        return (roles.index("scale"), roles.index("location")) if is_affine else None

    def convert(self, theta: Floats, source: str, target: str) -> Floats:
        """A copy of the rows in another parameterization."""
        converted = np.array(theta, dtype=float)
        if source != target and self.parameterizations.several and self.affine:
            shift = self.parameterizations.shift(converted, target if source == WORKING else source)
            converted[..., self.affine[1]] += shift if target == WORKING else -shift
        return converted

    def rescaled(self, theta: Floats, origin: float, unit: float) -> Floats:
        """The rows that give (data − origin) / unit, for a model with scale and location."""
        assert self.affine
        (scale, location), rows = self.affine, np.array(theta, dtype=float)
        rows[..., scale] /= unit
        rows[..., location] = (rows[..., location] - origin) / unit
        return rows


def in_blocks(theta: Floats, n: int) -> Iterator[Floats]:
    """So many rows at a time that n values for each stay in cache."""
    height = max(1, BLOCK_VALUES // n)
    return (theta[first : first + height] for first in range(0, len(theta), height))


def default_model() -> Model:
    return Model.named(DEFAULT_MODEL)(name=DEFAULT_MODEL)
