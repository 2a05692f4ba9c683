"""How to read a data file. Everything but the column and the transform is detected unless set."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, PositiveFloat, WrapValidator, field_validator, model_validator

from abcstable import limits
from abcstable.errors import InputError
from abcstable.options import Lowercase, Options, key_error
from abcstable.text import readable

_EXAMPLE = "AAA=0.6,BBB=0.4"

Limits: TypeAlias = tuple[float | str | None, float | str | None]  # A name is that of a column.

MEASURED = ("lags", "durations", "season", "rounded", "censored", "truncated")

FOUND = ("durations", "season", "rounded", "censored")  # in the data, unless they are set or turned off
_MOST_LAGS = 30
_CLASHES = (
    ("lags", ("rounded", "censored", "truncated"), "the true earlier values are then unknown"),
    ("lags", ("durations",), "a lag has no one meaning over uneven steps"),
    (
        "counts",
        ("transform", "lags", "durations", "season", "weights"),
        "a table of frequencies has no order in time",
    ),
)
_WORDS = {
    "lags": "depending on the {} before",
    "durations": "changes over uneven steps",
    "season": "varying in scale with the time of day",
    "rounded": "rounded to {:g}",
}
_MARK_NAMES = {
    "comma": ",",
    "point": ".",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "pipe": "|",
}


def weights_from(given: Any) -> dict[str, float]:
    """From a mapping, or a text. A name may hold an equals sign, as the ticker CL=F does."""
    pairs: Iterable[tuple[Any, Any]]
    if isinstance(given, str):
        pairs = [piece.rpartition("=")[::2] for piece in _pieces(given)]
    elif hasattr(given, "items"):  # a mapping, or a pandas Series
        pairs = given.items()
    else:
        raise InputError(f"give names with their weights, such as {_EXAMPLE}.")
    weights: dict[str, float] = {}
    for key, value in pairs:
        if not (name := readable(str(key)).strip()):
            raise InputError(f"'{value}' is not NAME=WEIGHT. Write {_EXAMPLE}, with a decimal point.")
        if name in weights:
            raise InputError(f"'{name}' has two weights. Give it one.")
        weights[name] = _number(name, value)
    if not any(weights.values()):
        raise InputError(f"no weight differs from 0. Give some, such as {_EXAMPLE}.")
    return weights


def _pieces(text: str) -> list[str]:
    """A comma parts two weights only after a weight, since a name such as `Close, USD` may hold one.

    A number on its own stays a piece, and is refused: it is what follows a decimal comma.
    """
    pieces: list[str] = []
    for piece in filter(str.strip, text.split(",")):
        if pieces and "=" not in pieces[-1] and not pieces[-1].strip().rstrip("%").isdecimal():
            pieces[-1] += f",{piece}"
        else:
            pieces.append(piece)
    return pieces


def in_words(weights: Mapping[str, float]) -> str:
    return " + ".join(f"{weight:g} × '{name}'" for name, weight in weights.items())


def sum_note(weights: Mapping[str, float]) -> str:
    total = round(sum(weights.values()), 9) + 0.0
    return "" if abs(total - 1) < 1e-6 else f"the weights sum to {total:g}, not 1, and are taken as given"


def _number(name: str, value: Any) -> float:
    text = str(value).strip().replace("−", "-")
    try:
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"the weight of '{name}' is '{text}', which is not a number. Give one such as 0.4.")
    return number


def measured_in_words(measured: Mapping[str, Any]) -> str:
    """Such as: rounded to 1, and censored above 6."""

    def worded(key: str, value: Any) -> str:
        if key in ("censored", "truncated"):
            sides = zip(("below", "above"), value, strict=True)
            ends = (f"{side} {_limit_in_words(end)}" for side, end in sides if end is not None)
            return f"{key} {' and '.join(ends)}"
        return "spaced by the trading time between them" if value == "trading" else _WORDS[key].format(value)

    return ", and ".join(worded(key, value) for key, value in measured.items())


def censoring_values(ends: Iterable[float | str | None], columns: Mapping[str, Any]) -> list[float]:
    """Every value at which some row is censored."""
    each = (columns.get(end, ()) if isinstance(end, str) else [end] for end in ends if end is not None)
    return [x for values in each for x in values]


def _limit_in_words(end: float | str) -> str:
    return f"each row's '{end}'" if isinstance(end, str) else f"{end:g}"


def _number_or_name(end: Any) -> Any:
    try:
        return float(end) if isinstance(end, str) else end
    except ValueError:
        return readable(end)


def _or_false(given: Any, validated: Callable[[Any], Any]) -> Any:
    return given if given is False else validated(given)


def _or_trading(given: Any, validated: Callable[[Any], Any]) -> Any:
    return "trading" if str(given).lower() == "trading" else validated(given)


class FileOptions(Options):
    switches: ClassVar[tuple[str, ...]] = FOUND

    column: int | str | tuple[int | str, ...] | None = None
    transform: Annotated[Literal["none", "log-returns", "returns", "diff"], Lowercase] = "none"
    sheet: int | str | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", " ", "|", "none"] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    order: Literal["oldest-first", "newest-first"] | None = None
    header: bool | None = None
    table: int | None = Field(default=None, ge=1)
    where: dict[str, str] | tuple[str, ...] | None = None
    group: tuple[str, ...] | None = None
    by: str | None = Field(default=None, coerce_numbers_to_str=True)
    each_column: bool | None = None
    inputs: tuple[str, ...] | None = Field(default=None, max_length=limits.COLUMNS)
    weights: dict[str, float] | None = None
    lags: int | None = Field(default=None, ge=0, le=_MOST_LAGS)
    missing: tuple[float, ...] | None = None
    durations: Annotated[bool | None, WrapValidator(_or_trading)] = None
    season: bool | None = None
    rounded: Annotated[PositiveFloat | None, WrapValidator(_or_false)] = None
    censored: Annotated[Limits | None, WrapValidator(_or_false)] = None
    truncated: Limits | None = None
    counts: str | None = Field(default=None, coerce_numbers_to_str=True)

    @property
    def measured(self) -> dict[str, Any]:
        """The settings that say how the values were measured, and that a model must honour."""
        return {key: getattr(self, key) for key in MEASURED if getattr(self, key)}

    @property
    def limit_columns(self) -> list[str]:
        """Those that give each row a limit of its own."""
        ends = *(self.censored or ()), *(self.truncated or ())
        return [*dict.fromkeys(end for end in ends if isinstance(end, str))]

    @property
    def as_declared(self) -> dict[str, Any]:
        """Those settings, with the ones that were turned off."""
        return self.measured | {key: False for key in FOUND if getattr(self, key) is False}

    @property
    def clash(self) -> tuple[str, str] | None:
        """A key that does not go with another that is set, and the reason."""
        used = {*self.measured, *(key for key in ("counts", "weights") if getattr(self, key))}
        if self.transform != "none":
            used.add("transform")
        for key, others, reason in _CLASHES:
            for other in (other for other in others if {key, other} <= used):
                return key, f"it does not go with data.{other}: {reason}. Remove one of them."
        return None

    @model_validator(mode="after")
    def _measured_in_one_way(self) -> Self:
        if self.clash:
            raise key_error(*self.clash)
        return self

    @field_validator("missing", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        return given if given is None or isinstance(given, list | tuple) else [given]

    @field_validator("censored", "truncated", mode="before")
    @classmethod
    def _two_limits(cls, given: Any) -> Any:
        if given is None or given is False:
            return given
        if not (isinstance(given, list | tuple) and len(given) == 2):
            raise ValueError("give a lower and an upper limit, such as [-6, 6], or [0, null] for just one")
        given = [*map(_number_or_name, given)]
        if all(isinstance(end, int | float) for end in given) and given[0] >= given[1]:
            raise ValueError("the lower limit comes first, and must be below the upper")
        ends = [None if end in (-math.inf, math.inf) else end for end in given]
        return None if ends == [None, None] else ends

    @property
    def is_grouped(self) -> bool:
        return bool(self.by or self.each_column)

    @property
    def columns(self) -> tuple[int | str | None, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,)

    @property
    def key_names(self) -> list[str]:
        """The keys of `where`, or its conditions; then the columns of `group`."""
        return [*(self.where or ()), *(self.group or ())]

    @field_validator("column", "sheet", mode="before")
    @classmethod
    def _as_typed(cls, given: Any) -> Any:
        if isinstance(given, list | tuple):
            if len(given) > limits.COLUMNS or not all(isinstance(name, int | str) for name in given):
                raise ValueError(f"give a name, or a list of at most {limits.COLUMNS} names")
            return (
                tuple(map(cls._as_typed, given)) if len(given) > 1 else cls._as_typed(next(iter(given), None))
            )
        return readable(given) if isinstance(given, str) else given

    @field_validator("where", mode="before")
    @classmethod
    def _conditions_as_text(cls, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, dict) and not any(isinstance(v, dict | list | None) for v in given.values()):
            return {readable(str(name)): readable(str(value)) for name, value in given.items()} or None
        texts = given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(text, str) and re.search(".[<>=]", text) for text in texts):
            raise ValueError('give conditions such as ["Volume>0", "symbol=BBB"], or {symbol: BBB}')
        return tuple(map(readable, texts)) or None

    @field_validator("group", "inputs", mode="before")
    @classmethod
    def _names_as_text(cls, given: Any) -> Any:
        names = given if isinstance(given, list | tuple) else [given]
        if any(isinstance(name, dict | list) for name in names):
            raise ValueError("give a column's name, or a list of names")
        return tuple(readable(str(name)) for name in names if name is not None) or None

    @field_validator("weights", mode="before")
    @classmethod
    def _weights_by_name(cls, given: Any) -> Any:
        return None if given is None else weights_from(given)

    @field_validator("separator", "decimal", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        return _MARK_NAMES.get(str(given), given)
