"""Failures that are the user's to mend. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class AbcStableError(Exception):
    """The message names the cause and the remedy."""

    exit_code = 1


class InputError(AbcStableError, ValueError):
    """Bad usage, config or data."""

    exit_code = 2


class TooLittleData(InputError):
    """A series is too short or too constant to fit. One of many groups is then left out."""


class NoPosterior(AbcStableError):
    """A run ended with nothing to report."""


class ModelError(NoPosterior):
    """A user's function raised an exception."""


class StorageError(AbcStableError):
    """A result could not be written."""


class LimitReached(AbcStableError):
    """The system allows no more processes, threads or open files."""


class ClusterError(AbcStableError):
    """The cluster went away while it had work."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest valid one, then all of them."""
    valid = list(choices)
    nearest = get_close_matches(word.lower(), valid, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(valid)}."
