"""Follow many plants' plans at once, and give their rows in order as they become known.

Batches are cut from the plans alone, whatever the pool, so every pool gives the same rows.
"""

import json
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from .._runs.run import Progress
from ..core.errors import ColdloopError, NoSolutionError
from ..core.numerics import compiler
from ..core.numerics.cache import digest
from ..core.plants.plant import Plant
from ..core.plants.plantfile import PlantLike, format_plant, load_plant
from .journal import Journal
from .pools import Pool
from .work import BROKEN, Case, Outcome, Plan, Row, Work, outcomes_in, run_batch, version

Planner = Callable[[str, Plant], Plan]
"""Takes a plant's name in the study, and the plant."""

_DEATH = Outcome(BROKEN, "the worker that ran this case died, and again when it ran alone")


class _Batch(NamedTuple):
    job: "_Job"
    first: int
    cases: Sequence[Case]
    key: str
    suspect: bool = False
    """Whether a worker died while it was handed out."""

    def singly(self) -> Iterator["_Batch"]:
        for index, case in enumerate(self.cases):
            yield self._replace(first=self.first + index, cases=[case], key=f"{self.key}.{index}")


class _Job:
    """One plant's way through its plan."""

    def __init__(self, name: str, source: PlantLike, planner: Planner) -> None:
        self.name = name
        self.done = 0.0
        self.over = False
        self.rows: list[Row] = []
        self.unsent: deque[_Batch] = deque()
        self._plan = self._load_and_plan(source, planner)
        self._go_on(None)

    def _load_and_plan(self, source: PlantLike, planner: Planner) -> Plan:
        self.plant = load_plant(source)
        self._identity = version() + format_plant(self.plant)
        return (yield from planner(self.name, self.plant))

    def _go_on(self, outcomes: Any) -> None:
        self._last = False
        work: Work | list[Row]
        try:
            work = self._plan.send(outcomes)
        except StopIteration as stop:
            work, self._last = stop.value, True
        except Exception as error:  # whatever it is, the other plants are still wanted
            work = [_row({}, Outcome.of(error))]
        if not isinstance(work, Work):
            self.rows, self.over = work, True
            return
        self.work = work
        self._arrived: dict[int, list[Outcome]] = {}
        self._outcomes: list[Outcome] = []
        name = f"{work.function.__module__}.{work.function.__qualname__}"
        for first in range(0, len(work.cases), work.batch):
            cases = work.cases[first : first + work.batch]
            key = digest(self._identity + name + json.dumps(cases))
            self.unsent.append(_Batch(self, first, cases, key))
        self._gather()

    def take(self, batch: _Batch, outcomes: list[Outcome]) -> None:
        self.done += self.work.share * len(outcomes) / len(self.work.cases)
        self._arrived[batch.first] = outcomes
        self._gather()

    def _gather(self) -> None:
        while (first := len(self._outcomes)) in self._arrived:
            outcomes = self._arrived.pop(first)
            self._outcomes += outcomes
            if self._last:
                self.rows += map(_row, self.work.cases[first : len(self._outcomes)], outcomes)
        if len(self._outcomes) == len(self.work.cases):
            self.over = self._last
            if not self._last:
                self._go_on(self._outcomes)


def _row(case: Case, outcome: Outcome) -> Row:
    return {**case, "status": outcome.status, "message": outcome.message, **(outcome.value or {})}


class Runner:
    """Hands batches to a pool, skips those in the journal, and retries those whose worker died."""

    def __init__(self, pool: Pool, journal: Journal) -> None:
        self._pool, self._journal = pool, journal
        self._out: dict[Future[Any], _Batch] = {}
        self._suspects: deque[_Batch] = deque()

    def rows(
        self, plants: Mapping[str, PlantLike], planner: Planner, progress: Progress | None
    ) -> Iterator[Row]:
        """Run every plant's plan, and yield the rows in order.

        Only a few plants are under way at a time, so memory does not grow with their number.
        """
        waiting = deque(plants.items())
        jobs: deque[_Job] = deque()
        finished = 0
        while jobs or waiting:
            room = len(self._out) < self._pool.backlog and not self._isolating
            ready = next((job for job in jobs if job.unsent), None)
            if self._suspects and not self._out:
                self._hand_out(self._suspects.popleft())
            elif room and ready:
                self._hand_out(ready.unsent.popleft())
            elif room and waiting and len(jobs) < 2 * self._pool.backlog:
                jobs.append(_Job(*waiting.popleft(), planner))
            else:
                for future in wait(self._out, return_when=FIRST_COMPLETED).done:
                    self._collect(future)
            while jobs:
                rows, jobs[0].rows = jobs[0].rows, []
                yield from ({"plant": jobs[0].name} | row for row in rows)
                if not jobs[0].over:
                    break
                jobs.popleft()
                finished += 1
            if progress:
                progress((finished + sum(min(job.done, 1) for job in jobs)) / len(plants))

    @property
    def _isolating(self) -> bool:
        """A suspect runs alone, so that a second death is its own."""
        return bool(self._suspects) or any(batch.suspect for batch in self._out.values())

    def _hand_out(self, batch: _Batch) -> None:
        job = batch.job
        if (known := self._journal.get(batch.key)) is not None:
            job.take(batch, outcomes_in(known))
            return
        try:
            call = run_batch, version(), job.work.function, job.plant, batch.cases
            self._out[self._pool.submit(*call)] = batch
        except Exception as error:
            raise self._stopped(error) from None

    def _collect(self, future: "Future[Any]") -> None:
        batch = self._out.pop(future)
        try:
            text, setbacks = future.result()
        except self._pool.deaths:
            if not batch.suspect:
                self._suspects.append(batch._replace(suspect=True))
            elif len(batch.cases) > 1:
                self._suspects += batch.singly()
            else:
                batch.job.take(batch, [_DEATH])
            return
        except Exception as error:
            raise self._stopped(error) from None
        for cause in setbacks:
            compiler.say_once(cause)
        outcomes = outcomes_in(text)
        if all(each.status != BROKEN for each in outcomes):  # those get another try next time
            self._journal.put(batch.key, text)
        batch.job.take(batch, outcomes)

    def _stopped(self, error: Exception) -> ColdloopError:
        if isinstance(error, ColdloopError):
            return error
        cause = str(error).partition("\n")[0] or "the connection was lost"
        return NoSolutionError(f"{self._pool.name} could not go on with the study: {cause}")
