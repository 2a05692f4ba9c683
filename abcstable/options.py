"""The base of every settings model, and the look-up of plugins by name."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

from abcstable.errors import InputError, suggest

Lowercase = BeforeValidator(lambda text: text.strip().lower() if isinstance(text, str) else text)


def key_error(key: str, message: str) -> PydanticCustomError:
    """For a model's validator: an error that is reported at one of the model's keys."""
    return PydanticCustomError("at_key", "{message}", {"key": key, "message": message})


class Options(BaseModel):
    """Immutable settings in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
    switches: ClassVar[tuple[str, ...]] = ()  # the keys that take false besides their own kind of value

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        valid = [field.alias or name for name, field in cls.model_fields.items()]
        for key, value in given.items() if isinstance(given, dict) else ():
            if key not in valid and cls.model_config.get("extra") != "allow":
                owner = f" for {given['name']}" if issubclass(cls, Plugin) and "name" in given else ""
                raise key_error(
                    key, f"unknown key{owner}. {cls.misplaced(str(key)) or suggest(str(key), valid)}"
                )
            is_switched_off = value is False and key in cls.switches
            if (
                isinstance(value, bool)
                and not is_switched_off
                and "bool" not in str(cls.model_fields.get(key, ""))
            ):
                raise key_error(key, f"{str(value).lower()} is not a value it takes.")
        return given

    @classmethod
    def misplaced(cls, key: str) -> str:
        """The remedy for an unknown key, if it is a valid one somewhere else."""
        return ""

    def replace(self, /, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class Plugin(Options):
    """Options of a class that a package registers under an entry-point group."""

    group: ClassVar[str]
    aliases: ClassVar[dict[str, str]] = {}

    name: str = ""

    @classmethod
    def names(cls) -> list[str]:
        return sorted(_registered(cls.group))

    @classmethod
    def canonical(cls, name: str) -> str:
        for spelling in (name, name.lower().replace("_", "-"), cls.aliases.get(name.upper())):
            if spelling in _registered(cls.group):
                return spelling
        raise InputError(
            f"unknown {cls.__name__.lower()} '{name}'. {suggest(name, [*cls.names(), *cls.aliases])}"
        )

    @classmethod
    def named(cls, name: str) -> type[Self]:
        entry = _registered(cls.group)[cls.canonical(name)]
        try:
            found = entry.load()
        except Exception as error:
            raise InputError(
                f"'{name}' could not be loaded from {entry.value} ({error}). Reinstall it."
            ) from error
        if not (isinstance(found, type) and issubclass(found, cls)):
            raise InputError(f"'{name}' points to {entry.value}, which must be a subclass of {cls.__name__}.")
        return found


@cache
def _registered(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in _installed().select(group=group)}


@cache
def _installed() -> Any:  # Its class differs between Python 3.11 and 3.12.
    """Finding them reads every installed package's metadata, so it is done once for all groups."""
    return entry_points()
