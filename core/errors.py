"""What can go wrong, sorted by what the caller can do about it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any

BAD_INPUT = "bad_input"
INFEASIBLE = "infeasible"
_MOST_LISTED = 150  # names in one message


class ColdloopError(Exception):
    """Base of every error that coldloop raises on purpose. Its text is meant for the user."""


class InputError(ColdloopError, ValueError):
    """A value, key or file is not acceptable."""


class NoSolutionError(ColdloopError, RuntimeError):
    """The input is well formed, but the model has no answer to it."""

    run: Any = None
    """The results so far, if a run stopped on the way."""


class InfeasibleError(NoSolutionError):
    """No cycle within the plant's limits meets the demand.

    The bounds are the demands that can be met, of the kind that was asked for. The others are None,
    as all are if the limits allow no cycle at all.
    """

    def __init__(
        self,
        message: str,
        min_cooling_w: float | None = None,
        max_cooling_w: float | None = None,
        min_heating_w: float | None = None,
        max_heating_w: float | None = None,
    ) -> None:
        super().__init__(message)
        self.min_cooling_w = min_cooling_w
        self.max_cooling_w = max_cooling_w
        self.min_heating_w = min_heating_w
        self.max_heating_w = max_heating_w


def status_of(error: ColdloopError) -> str:
    """The status that stands for an error in a reply, or in a study's row."""
    if isinstance(error, InputError):
        return BAD_INPUT
    return INFEASIBLE if isinstance(error, InfeasibleError) else "no_solution"


def answered(message: str = "") -> dict[str, Any]:
    """The head of a reply in JSON, if there was no error."""
    return {"valid": True, "status": "ok", "message": message}


def shown(value: object) -> str:
    """A user's value as it goes into a message: on one line, and never long."""
    text = f"{value:.10g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    by_lower: dict[str, str] = {}
    for name in known:
        by_lower.setdefault(name.lower(), name)
    nearest = get_close_matches(word[:80].lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]}?"
    names = list(by_lower.values())
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED:] = [f"or {len(names) - _MOST_LISTED} more"]
    return "expected one of " + ", ".join(names)


def one_of(name: str, value: Any, known: Collection[str]) -> Any:
    """Give the value if it is one of the known words, and else raise `InputError`."""
    if not isinstance(value, str) or value not in known:
        hint, allowed = suggest(str(value), known), suggest("", known)
        if hint != allowed:
            hint += f" ({allowed})"
        raise InputError(f"{name} = {shown(value)} is unknown: {hint}")
    return value


def check_keys(
    keys: Iterable[str], known: Collection[str], where: str = "", prefix: str = ""
) -> None:
    """Raise `InputError` for the first key that is not known.

    `where` names their table, or `prefix` stands before each in a message.
    """
    for key in keys:
        if key not in known:
            hint = suggest(key, known) if known else "expected none"
            table = f" of {where}" if where else ""
            raise InputError(f"{shown(prefix + key)} is not a known key{table}: {hint}")
