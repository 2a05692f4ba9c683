"""A model from a user's Python file. The file is executed only when one of its functions is needed."""

import contextlib
import hashlib
import inspect
import keyword
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from abcstable import limits
from abcstable.arrays import Floats
from abcstable.errors import InputError, ModelError
from abcstable.models.base import LogLikelihood, Model
from abcstable.models.parameter import Parameter
from abcstable.summaries.features import Features

_RESERVED = ("weight", "chain", "draw")  # columns of samples.csv
_SIGNATURES = {"simulate": ("rng", "n"), "summarise": ("x",), "log_likelihood": ("x",)}


class UserModel(Model):
    """It carries its source, so a worker on another machine needs no file."""

    thread_safe: ClassVar[bool] = False

    file: str
    batched: bool = Field(
        False, description="each parameter is an array (rows,), and simulate gives (rows, n)"
    )
    _names: tuple[str, ...] = PrivateAttr(())
    _source: bytes | None = PrivateAttr(None)
    _origin: str = PrivateAttr("")  # the path that messages name

    def with_parameters(self, names: Sequence[str]) -> Self:
        """A copy that knows its parameters and has read, but not run, its file."""
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
                raise InputError(
                    f"'{name}' cannot name a parameter. Use a Python name other than {', '.join(_RESERVED)}."
                )
        if not 1 <= len(names) <= limits.PARAMETERS:
            raise InputError(
                f"a model file needs a prior for each parameter of its simulate, 1 to {limits.PARAMETERS} in "
                "all, such as priors: {rate: {dist: uniform, low: 0, high: 5}}."
            )
        model = self.replace(name=Path(self.file).name)
        model._names, model._origin = tuple(names), self.file
        with contextlib.suppress(OSError, ValueError):  # a run folder opens without it
            model._source = Path(self.file).read_bytes()
        return model

    @property
    def source(self) -> bytes:
        if self._source is None:
            raise InputError(
                f"{self._origin}: the model file cannot be read. Check the path; in a config it is relative "
                "to the config. `abcstable init --model FILE.py` writes one."
            )
        return self._source

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter, self._names))

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        simulate = self._function("simulate")
        assert simulate
        if self.batched:
            with self._calling("simulate", partial(self._culprit, theta, n)):
                return _numbers(simulate(rng, n, **self._named(theta.T.copy())), (len(theta), n))
        datasets, row = np.empty((len(theta), n)), theta[0].tolist()
        with self._calling("simulate", lambda: self._in_words(row)):
            for at, row in enumerate(theta.tolist()):
                datasets[at] = _numbers(simulate(rng, n, **self._named(row)), (n,))
        return datasets

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        if not self._function("summarise"):
            return super().features(observed, invariant=invariant)
        return _Summarised(self, observed)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self._log_likelihood, observed)

    @property
    def has_likelihood(self) -> bool:
        return self._function("log_likelihood") is not None

    def task_rows(self, n: int) -> tuple[float, float]:
        """A row may take any time at all, so tasks are small."""
        return super().task_rows(n) if self.batched else (8, 250)

    def check_functions(self) -> None:
        """Refuse functions that cannot take the arguments they will be given."""
        if not self._function("simulate"):
            raise InputError(
                f"{self._origin} has no function simulate. Define simulate(rng, n, {', '.join(self._names)})."
            )
        for name, leading in _SIGNATURES.items():
            keywords = () if name == "summarise" else self._names
            if function := self._function(name):
                try:
                    inspect.signature(function).bind(*leading, **dict.fromkeys(keywords))
                except TypeError as error:
                    raise InputError(
                        f"{self._origin}: {name}{inspect.signature(function)} does not match "
                        f"{name}({', '.join((*leading, *keywords))}): {error}. "
                        + (
                            "Give it that one argument."
                            if not keywords
                            else "Make its arguments and the keys of priors agree."
                        )
                    ) from None

    def _log_likelihood(self, observed: Floats, theta: Floats) -> Floats:
        function, totals, row = self._function("log_likelihood"), np.empty(len(theta)), theta[0].tolist()
        assert function
        with self._calling("log_likelihood", lambda: self._in_words(row)):
            for at, row in enumerate(theta.tolist()):
                totals[at] = _numbers(np.squeeze(function(observed.copy(), **self._named(row))), ())
        return totals

    def _function(self, name: str) -> Callable[..., Any] | None:
        module = _module(self.source, self._origin)
        found = getattr(module, name, None) or (name == "summarise" and getattr(module, "summarize", None))
        return found if callable(found) else None

    def _named(self, values: Any) -> dict[str, Any]:
        return dict(zip(self._names, values, strict=True))

    def _in_words(self, row: Sequence[float]) -> str:
        return "with " + ", ".join(f"{name}={value!r}" for name, value in self._named(row).items())

    def _culprit(self, theta: Floats, n: int) -> str:
        """The first row of a batch that fails on its own; else the batch's ranges."""
        simulate = self._function("simulate")
        assert simulate
        for row in theta:
            try:
                simulate(np.random.default_rng(0), n, **self._named(row[:, None].copy()))
            except Exception:
                return self._in_words(row.tolist())
        ranges = (f"{name} from {x.min():g} to {x.max():g}" for name, x in self._named(theta.T).items())
        return f"with {len(theta)} rows, {', '.join(ranges)}"

    @contextlib.contextmanager
    def _calling(self, name: str, arguments: Callable[[], str]) -> Iterator[None]:
        # What the user's code prints must not land in the JSON on standard output.
        with contextlib.redirect_stdout(sys.stderr), np.errstate(all="ignore"):
            try:
                yield
            except _WrongShape as error:
                hint = " With batched: true, each parameter is an array (rows,)." * (
                    self.batched and name == "simulate"
                )
                raise InputError(f"{self._origin}: {name} {error}.{hint} Correct what it returns.") from None
            except (Exception, SystemExit) as error:
                raise ModelError(
                    f"{_place(error, self._origin)}: {name} raised {type(error).__name__} ({error}) "
                    f"{arguments()}. Correct it, narrow the priors, or return NaN to reject such values."
                ) from None


class _Summarised(Features):
    def __init__(self, model: UserModel, observed: Floats) -> None:
        self._model = model
        with model._calling("summarise", lambda: "for the observed data"):
            self._size = max(np.size(self._summarise(observed.copy())), 1)

    def __call__(self, datasets: Floats) -> Floats:
        features, summarise = np.full((len(datasets), self._size), np.nan), self._summarise
        at = 0
        with self._model._calling(
            "summarise", lambda: f"for data from {datasets[at].min():g} to {datasets[at].max():g}"
        ):
            for at in np.flatnonzero(np.isfinite(datasets).all(axis=1)).tolist():
                features[at] = _numbers(np.ravel(summarise(datasets[at].copy())), (self._size,))
        return features

    @property
    def _summarise(self) -> Any:
        return self._model._function("summarise")


class _WrongShape(Exception):
    pass


def _numbers(result: Any, shape: tuple[int, ...]) -> Floats:
    wanted = f"real numbers of shape {shape}" if shape else "one number"
    try:
        array = np.asarray(result)
    except ValueError:
        raise _WrongShape(f"gave a ragged {type(result).__name__}, not {wanted}") from None
    if array.dtype.kind not in "fiub":
        raise _WrongShape(f"gave {'None' if result is None else f'{array.dtype} values'}, not {wanted}")
    if array.shape != shape:
        raise _WrongShape(f"gave shape {array.shape}, not {wanted}")
    return array.astype(float, copy=False)


@lru_cache(maxsize=16)
def _module(source: bytes, path: str) -> types.ModuleType:
    module = types.ModuleType(f"abcstable_model_{abs(hash((source, path)))}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        remedy = (
            "Install what it imports: only this one file is kept with a run."
            if isinstance(error, ImportError)
            else "Correct it."
        )
        raise InputError(f"{_place(error, path)}: {type(error).__name__} ({cause}). {remedy}") from None
    return module


def _place(error: BaseException, path: str) -> str:
    lines = [
        line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == path
    ]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    return f"{path}, line {line}" if line else path
