"""The errors that users can cause, and help with their wording."""

import difflib
from collections.abc import Iterable


class MheError(Exception):
    """Base of every error that names a fault in what the user gave us."""


class ModelError(MheError, ValueError):
    """The model is incomplete, or cannot be solved."""


class ConfigError(MheError, ValueError):
    """The configuration has a wrong key, name, shape or value."""


class DataError(MheError, ValueError):
    """A sample, log or checkpoint cannot be used."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a sentence about an unknown word: its nearest spelling, or all choices."""
    names = list(choices)
    by_folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(word).casefold()[:100], by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")


def status_of(error: Exception) -> int:
    """The exit status: 2 for bad input, and 1 for an estimation that failed."""
    return 2 if isinstance(error, ValueError | OSError) else 1
