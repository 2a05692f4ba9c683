"""How to read a data file. Everything but the column and the transform is detected unless set."""

from typing import Annotated, Any, Literal

from pydantic import field_validator

from abcstable.options import Lowercase, Options

_MARK_NAMES = {
    "comma": ",",
    "point": ".",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "pipe": "|",
}


class FileOptions(Options):
    column: int | str | None = None
    transform: Annotated[Literal["none", "log-returns", "returns", "diff"], Lowercase] = "none"
    sheet: int | str | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", " ", "|", "none"] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    order: Literal["oldest-first", "newest-first"] | None = None

    @field_validator("separator", "decimal", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        return _MARK_NAMES.get(str(given), given)
