"""What a study asks of the workers, and what they answer.

A study of one plant is a *plan*: a generator that yields `Work` and is sent its outcomes, as often
as it needs. It then returns its rows, or one last `Work` whose outcomes are its rows.
"""

import json
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .._runs.run import Progress
from ..core.errors import ColdloopError, InputError, NoSolutionError, status_of
from ..core.numerics import compiler
from ..core.numerics.cache import core_digest, digest, source_digest
from ..core.optimisation.warm_starts import in_series
from ..core.plants.plant import Plant

Row = dict[str, Any]
Case = Mapping[str, Any]
"""Keywords that JSON can hold."""

OK = "ok"
BROKEN = "error"
"""The status of an unexpected exception. The errors that coldloop raises have their own."""


class Outcome(NamedTuple):
    """How one case ended: with its value, or with the reason why it has none."""

    status: str
    message: str = ""
    value: Any = None

    @staticmethod
    def of(error: Exception) -> "Outcome":
        """The outcome of a case that raised this error."""
        if isinstance(error, FailedCaseError):
            return error.outcome
        if isinstance(error, ColdloopError):
            return Outcome(status_of(error), str(error))
        return Outcome(BROKEN, f"{type(error).__name__}: {error}")

    def needed(self) -> Any:
        """The value, for a plan that cannot go on without it."""
        if self.status != OK:
            raise FailedCaseError(self)
        return self.value


class FailedCaseError(NoSolutionError):
    """A case that a plan cannot do without has failed."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome.message)
        self.outcome = outcome


class Work(NamedTuple):
    """Cases for the workers, and the function to run on each."""

    function: Callable[..., Any]
    """Takes the plant and a case, and gives something that JSON can hold. Workers import it."""
    cases: Sequence[Case]
    batch: int
    """How many cases go to a worker at a time: about a tenth of a second's worth."""
    share: float
    """Of the plan's time."""


_Result = TypeVar("_Result")
Steps = Generator[Work, list[Outcome], _Result]
Plan = Steps[Work | list[Row]]


@cache
def version() -> str:
    """A digest that changes with any code that could change a result by more than round-off."""
    package = Path(__file__).parents[1]
    parts = [
        source_digest(package, f"{folder}*.py") for folder in ("_runs/", "_parallel/", "_studies/")
    ]
    return digest("".join([core_digest(), *parts, metadata.version("CoolProp")]))


def run_batch(
    expected_version: str, function: Callable[..., Any], plant: Plant, cases: Sequence[Case]
) -> tuple[str, list[str]]:
    """Run cases on a worker. Gives their outcomes as JSON, and any reasons why it ran slowly."""
    if expected_version != version():
        raise InputError("a worker has another version of coldloop or CoolProp: install this one")
    with in_series():
        outcomes = [_attempt(function, plant, case) for case in cases]
    return f"[{','.join(outcomes)}]", compiler.setbacks()


def _attempt(function: Callable[..., Any], plant: Plant, case: Case) -> str:
    try:
        return json.dumps(Outcome(OK, "", function(plant, **case)), allow_nan=False)
    except Exception as error:  # whatever it is, the other cases are still wanted
        return json.dumps(Outcome.of(error))


def outcomes_in(text: str) -> list[Outcome]:
    return [Outcome(*each) for each in json.loads(text)]


def run_here(steps: Steps[_Result], plant: Plant, progress: Progress | None) -> _Result:
    """Follow one plan in this process."""
    outcomes: Any = None
    done = 0.0
    while True:
        try:
            work = steps.send(outcomes)
        except StopIteration as stop:
            result: _Result = stop.value
            return result
        outcomes = outcomes_in(run_batch(version(), work.function, plant, work.cases)[0])
        done += work.share
        if progress:
            progress(min(done, 1.0))
