"""Calling a user's functions. All of this runs in a worker; `isolation` sends it there."""

import contextlib
import inspect
import keyword
import unicodedata
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.data.design import PLAIN_COLUMN, Design, argument_name
from abcstable.errors import InputError, ModelError
from abcstable.execution import worker
from abcstable.models.user.loading import LOADED, Loaded
from abcstable.models.user.outputs import (
    WrongLength,
    WrongShape,
    first_of,
    numbers,
    observed_cells,
    rows_in,
    usual_columns,
    whole_table,
)
from abcstable.models.vectors import by_argument, elements
from abcstable.stable.blocks import BLOCK_VALUES
from abcstable.summaries.features import finite_summaries

# Each with the arguments that it is given by position.
USER_FUNCTIONS = {"simulate": ("rng", "n"), "summarise": ("x",), "log_likelihood": ("x",), "allowed": ()}


@dataclass(frozen=True)
class Calls:
    key: str  # of the model's files
    names: tuple[str, ...]  # of the parameters
    whole: frozenset[str]  # those that are given as int
    batched: bool
    design: Design | None
    # For data sets of any length: the n that simulate is given, and how many numbers summarise gives.
    any_length: tuple[int, int] | None = None

    def functions(self) -> set[str]:
        """Those that the file defines. Any that cannot take its arguments is refused."""
        path, found = self._loaded.path, {name for name in USER_FUNCTIONS if self._loaded.function(name)}
        inputs = [*map(argument_name, self.design.inputs)] if self.design else []
        if "simulate" not in found:
            wanted = ", ".join([*self._places, *inputs])
            raise InputError(f"{path} has no function simulate. Define simulate(rng, n, {wanted}).")
        taken = {key for name in found for key in self._inputs(name)}
        for name in (name for name in USER_FUNCTIONS if name in found):
            keywords = [*self._parameters(name), *self._inputs(name)]
            if name == "simulate":  # an input that no function takes is a mistake
                keywords += [key for key in inputs if not {key, key.removesuffix("_")} & taken]
            signature = inspect.signature(self._loaded.function(name))
            try:
                signature.bind(*USER_FUNCTIONS[name], **dict.fromkeys(map(_keyword, keywords)))
            except TypeError as error:
                keywords = [*dict.fromkeys([*(() if name == "summarise" else self._places), *keywords])]
                raise InputError(
                    f"{path}: {name}{signature} does not match "
                    f"{name}({', '.join((*USER_FUNCTIONS[name], *keywords))}): "
                    f"{error}. Make its arguments agree with the keys of priors, and with data.inputs."
                ) from None
        return found

    def survey(self) -> tuple[list[str], list[str], bool]:
        return *self._loaded.companions(), self._loaded.returns_mapping

    def simulate(
        self,
        theta: Floats,
        n: int,
        rng: np.random.Generator,
        summary: Callable[[Floats], Floats] | None = None,
    ) -> tuple[Floats, np.random.Generator]:
        """The data sets (rows, n), or their summaries; and the generator as the calls left it.

        Data sets of any length cannot be stacked, so of those it always gives what summarise does.
        """
        if self.any_length:
            return self._summaries_of_any_length(theta, rng), rng
        design = self.design if self.design and self.design.size == n else Design.plain(n)
        height, parts = max(1, BLOCK_VALUES // n), []
        for first in range(0, len(theta), height):
            block = self._block(theta[first : first + height], first, design, rng)
            worker.position[0] = -1
            parts.append(finite_summaries(summary, block) if summary else block)
        return np.concatenate(parts), rng

    def table(
        self, row: Floats, n: int, rng: np.random.Generator
    ) -> tuple[tuple[str, ...], Floats, np.random.Generator]:
        named = self._columns(row[None]) if self.batched else self._named(row.tolist())
        with self._calling("simulate", lambda: self.in_words(row[None])):
            result = self._loaded.function("simulate")(rng, n, **named, **self._inputs("simulate"))
            if self._loaded.function("summarise") and (rows := rows_in(result, batched=self.batched)) != n:
                return *whole_table(first_of(result) if self.batched else result, rows), rng
            return *whole_table(result, n, (1,) if self.batched else ()), rng

    def lengths(self, theta: Floats, n: int) -> list[int]:
        """Of a data set for each row."""
        rng, found = np.random.default_rng(0), []
        for row in theta[:, None]:
            named = self._columns(row) if self.batched else self._named(row[0].tolist())
            with self._calling("simulate", partial(self.in_words, row)):
                result = self._loaded.function("simulate")(rng, n, **named, **self._inputs("simulate"))
                found.append(rows_in(result, batched=self.batched))
        return found

    def log_likelihood(self, theta: Floats, observed: Floats) -> Floats:
        function, totals = self._loaded.function("log_likelihood"), np.empty(len(theta))
        data, inputs = self._as_given(observed), self._inputs("log_likelihood")
        wanted = self._parameters("log_likelihood")
        with self._calling("log_likelihood", lambda: self.in_words(theta[worker.position[0], None])):
            for at, row in enumerate(theta.tolist()):
                worker.position[0] = at
                total = numbers(function(data.copy(), **self._named(row, wanted), **_copies(inputs)))
                if total.size != 1:
                    raise WrongShape(f"gave shape {total.shape}, not one number")
                totals[at] = total.item()
        return totals

    def summarise(self, datasets: Floats, size: int = 0, *, alone: bool = True) -> Floats:
        """(rows, size). With no size, it is that of the first.

        Unless it is called `alone`, the worker's position is that of a simulation, and is left as it is.
        """
        function, inputs, at = self._loaded.function("summarise"), self._inputs("summarise"), 0
        features = np.full((len(datasets), size), np.nan)
        with self._calling("summarise", lambda: _in_words(datasets[at])):
            for at in np.flatnonzero(np.isfinite(datasets).all(axis=1)).tolist():
                if alone:
                    worker.position[0] = at
                found = numbers(function(self._as_given(datasets[at]), **_copies(inputs))).ravel()
                if not size:
                    return found[None]
                if found.size != size and not (found.size and np.isnan(found).all()):
                    raise WrongShape(f"gave shape {found.shape}, not real numbers of shape {(size,)}")
                features[at] = found if found.size == size else np.nan
        return features

    def allowed(self, theta: Floats) -> Mask:
        function, kept = self._loaded.function("allowed"), np.empty(len(theta), bool)
        wanted, inputs = self._parameters("allowed"), self._inputs("allowed")
        if self.batched:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it may be written for numbers
                answers = function(**self._columns(theta, wanted), **_copies(inputs))
                return np.asarray(answers, bool).reshape(kept.shape)
        with self._calling("allowed", lambda: self.in_words(theta[worker.position[0], None])):
            for at, row in enumerate(theta.tolist()):
                worker.position[0] = at
                kept[at] = bool(function(**self._named(row, wanted), **inputs))
        return kept

    def derived(self, theta: Floats) -> dict[Any, list[Any]]:
        """What it returns under each name, for each row; nothing, if the file has no such function."""
        if not (function := self._loaded.function("derived")):
            return {}
        wanted, inputs, results = self._parameters("derived"), self._inputs("derived"), []
        with self._calling("derived", lambda: self.in_words(theta[worker.position[0], None])):
            for at, row in enumerate(theta):
                worker.position[0] = at
                named = (
                    self._columns(row[None], wanted) if self.batched else self._named(row.tolist(), wanted)
                )
                results.append(result := function(**named, **_copies(inputs)))
                if not hasattr(result, "items"):
                    raise WrongShape(f'gave a {type(result).__name__}, not a dict such as {{"ratio": a / b}}')
        found = {name: [_plain(each.get(name)) for each in results] for name in results[0].keys()}  # noqa: SIM118
        return {key: column for name, values in found.items() for key, column in _by_element(name, values)}

    def in_words(self, rows: Floats) -> str:
        if len(rows) == 1:
            values = self._named(rows[0].tolist()).values()
            plain = (np.asarray(x).tolist() for x in values)
            return "with " + ", ".join(f"{name}={x!r}" for name, x in zip(self._places, plain, strict=True))
        ranges = (
            f"{name} from {rows[:, at].min():g} to {rows[:, at].max():g}" for name, at in self._places.items()
        )
        return f"with {len(rows)} rows, {', '.join(ranges)}"

    @property
    def _loaded(self) -> Loaded:
        return LOADED[self.key]

    def _block(self, theta: Floats, first: int, design: Design, rng: np.random.Generator) -> Floats:
        simulate, inputs, n = self._loaded.function("simulate"), self._inputs("simulate"), design.rows
        if self.batched:
            with self._calling("simulate", lambda: self._culprit(theta, n)):
                result = simulate(rng, n, **self._columns(theta), **_copies(inputs))
                self._loaded.returns_mapping |= hasattr(result, "keys")
                return observed_cells(result, design, (len(theta),))
        tables, at = np.empty((len(theta), len(design.columns), n)), 0
        with self._calling("simulate", lambda: self.in_words(theta[at, None])):
            for at, row in enumerate(theta.tolist()):
                worker.position[0] = first + at
                result = simulate(rng, n, **self._named(row), **_copies(inputs))
                self._loaded.returns_mapping |= hasattr(result, "keys")
                tables[at] = usual_columns(result, design) or design.table(observed_cells(result, design)).T
        return tables[:, 0] if design.is_plain else tables.swapaxes(1, 2)[:, design.present]

    def _summaries_of_any_length(self, theta: Floats, rng: np.random.Generator) -> Floats:
        assert self.any_length
        (n, size), simulate, at = self.any_length, self._loaded.function("simulate"), 0
        columns = self.design.columns if self.design else (PLAIN_COLUMN,)
        features, batch = np.full((len(theta), size), np.nan), []
        if self.batched:
            with self._calling("simulate", lambda: self._culprit(theta, n)):
                if hasattr(batch := simulate(rng, n, **self._columns(theta)), "keys") or len(batch) != len(
                    theta
                ):
                    raise WrongShape(f"gave no list of {len(theta)} data sets")
        for at, row in enumerate(theta.tolist()):
            worker.position[0] = at
            with self._calling("simulate", partial(self.in_words, theta[at, None])):
                result = batch[at] if self.batched else simulate(rng, n, **self._named(row))
                design = Design(columns, np.ones((rows_in(result), len(columns)), bool))
                values = observed_cells(result, design) if design.size else np.empty(0)
            features[at] = replace(self, design=design).summarise(values[None], size, alone=False)[0]
        return features

    def _culprit(self, theta: Floats, n: int) -> str:
        """The first row of a batch that fails on its own; else the batch's ranges."""
        for row in theta[:, None]:
            try:
                self._loaded.function("simulate")(
                    np.random.default_rng(0), n, **self._columns(row), **self._inputs("simulate")
                )
            except Exception:
                return self.in_words(row)
        return self.in_words(theta)

    @cached_property
    def _places(self) -> dict[str, int | slice]:
        """Of each argument in a row of θ."""
        return {
            argument: first if names == [argument] else slice(first, first + len(names))
            for argument, names in by_argument(self.names).items()
            for first in [self.names.index(names[0])]
        }

    @cached_property
    def _whole_arguments(self) -> set[str]:
        return {key for key, names in by_argument(self.names).items() if self.whole.issuperset(names)}

    def _named(self, row: Sequence[float], wanted: Container[str] | None = None) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for name, at in self._places.items():
            if wanted is None or name in wanted:
                if isinstance(at, slice):
                    named[_keyword(name)] = self._as_argument(name, np.array(row[at]))
                else:
                    named[_keyword(name)] = round(row[at]) if name in self.whole else row[at]
        return named

    def _columns(self, theta: Floats, wanted: Container[str] | None = None) -> dict[str, np.ndarray]:
        return {
            _keyword(name): self._as_argument(name, theta[:, at].copy())
            for name, at in self._places.items()
            if wanted is None or name in wanted
        }

    def _as_argument(self, name: str, values: Floats) -> np.ndarray:
        return values.round().astype(int) if name in self._whole_arguments else values

    def _parameters(self, name: str) -> list[str]:
        """Those that the function is given. `simulate` must take all; the others get the ones they name."""
        if name in ("simulate", "summarise"):
            return [*self._places] if name == "simulate" else []
        named, takes_any = self._arguments(name)
        return [each for each in self._places if takes_any or _keyword(each) in named]

    def _inputs(self, name: str) -> dict[str, Floats]:
        """Those that the function names. Beside one column of data, only where it has values."""
        if not (self.design and self.design.inputs):
            return {}
        named, takes_any = self._arguments(name)
        is_closed_up = "x" in USER_FUNCTIONS.get(name, ()) and len(self.design.columns) == 1
        rows, inputs = self.design.present[:, 0] if is_closed_up else slice(None), {}
        for column, x in self.design.given_inputs.items():
            if (key := argument_name(column)) in named:
                inputs[key] = x[rows].copy()
            elif takes_any and name == "simulate":
                inputs[column if self._looks_up_keyword(column) else key] = x[rows].copy()
        return inputs

    def _arguments(self, name: str) -> tuple[Container[str], bool]:
        """The names of a function's arguments, and whether it also takes any keyword."""
        arguments = inspect.signature(self._loaded.function(name)).parameters
        return arguments, any(each.kind == each.VAR_KEYWORD for each in arguments.values())

    def _looks_up_keyword(self, column: str) -> bool:
        """No argument can be called lambda, but a model may ask for it as in `inputs["lambda"]`."""
        code = getattr(self._loaded.function("simulate"), "__code__", None)
        return keyword.iskeyword(column) and column in getattr(code, "co_consts", ())

    def _as_given(self, values: Floats) -> Floats:
        return self.design.as_given(values) if self.design else values.copy()

    @contextlib.contextmanager
    def _calling(self, name: str, arguments: Callable[[], str]) -> Iterator[None]:
        with np.errstate(all="ignore"):
            try:
                yield
            except WrongShape as error:
                is_batch = self.batched and name == "simulate"
                hint = " With batched: true, each parameter is an array (rows,)." if is_batch else ""
                if isinstance(error, WrongLength) and not self.any_length:
                    has_one = self._loaded.function("summarise")
                    remedy = "set model.any_length to true" if has_one else "add a function summarise(x)"
                    hint += f" If its data sets may have any length, as event times do, {remedy}."
                raise InputError(
                    f"{self._loaded.path}: {name} {error}. Correct what it returns.{hint}"
                ) from None
            except (Exception, SystemExit) as error:
                raise ModelError(
                    f"{self._loaded.place(error)}: {name} raised {type(error).__name__} ({error}) "
                    f"{arguments()}. Correct it, narrow the priors, or return NaN to reject such values."
                ) from None


def _in_words(values: Floats) -> str:
    return f"for data from {values.min():g} to {values.max():g}" if values.size else "for an empty data set"


def _plain(value: Any) -> float | list[float] | str:
    """One number or a vector; or else, in words, what it is instead."""
    try:
        array = numbers(value)
    except WrongShape as error:
        return str(error)
    if array.size == 1 or (array.size and array.squeeze().ndim == 1):
        return array.squeeze().tolist()
    return f"gave shape {array.shape}, not one number or a vector"


def _by_element(name: Any, values: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """A derived quantity's values for each row; or those of each of its elements."""
    sizes = {len(each) if isinstance(each, list) else 1 for each in values}
    if sizes == {1}:
        yield name, values
    elif len(sizes) > 1 or not isinstance(name, str):
        yield name, [f"gave from {min(sizes)} to {max(sizes)} numbers, not always as many"]
    else:
        yield from zip(elements(name, sizes.pop()), map(list, zip(*values, strict=True)), strict=True)


def _keyword(name: str) -> str:
    """Python reads the micro sign in a signature as the letter mu."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def _copies(inputs: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values.copy() for name, values in inputs.items()}
