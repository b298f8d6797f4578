"""The package's errors, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_SHOWN = 40


class TsodError(ValueError):
    """Bad input. The message names the cause and is meant for the user."""


class UnusableDataError(TsodError):
    """The data was read, but no model can be identified from it."""


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.75) -> str | None:
    """The valid name that `name` is probably a misspelling of."""
    by_lower = {choice.lower(): choice for choice in valid}
    matches = get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def choices(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest name, then the valid ones."""
    names = list(valid)
    listed = ", ".join(names[:_MOST_CHOICES_SHOWN]) or "none"
    if len(names) > _MOST_CHOICES_SHOWN:
        listed += f" and {len(names) - _MOST_CHOICES_SHOWN} more"
    guess = nearest(name, names)
    return (f"Did you mean '{guess}'? " if guess else "") + f"Valid choices: {listed}."
