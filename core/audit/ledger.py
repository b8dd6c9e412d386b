"""The electricity in each row of a log, against which every finding is dated and costed."""

from typing import NamedTuple

import numpy as np

from ..logs.log import Log
from ..numerics.symbolic import Array, Flags
from ..tables.times import DAY
from .findings import WORDING, Finding


class Span(NamedTuple):
    """In the log's seconds. An infinite end lies outside the log."""

    start: float = -np.inf
    end: float = np.inf


class DatedFinding(NamedTuple):
    finding: Finding
    span: Span
    wasted_kwh: Array
    """In each row."""


class Ledger(NamedTuple):
    log: Log
    used_kwh: Array

    def dated(
        self,
        cause: str,
        span: Span,
        wasted_kwh: Array | float,
        evidence: str,
        *,
        signal: str = "",
        rivals: tuple[str, ...] = (),
    ) -> DatedFinding:
        """Only what is wasted within the span counts."""
        times, moment = self.log.times, self.log.calendar.moment
        start, end = np.clip(span, times[0], times[-1]).tolist()
        during = (times >= start) & (times <= end)
        wasted = np.where(during, wasted_kwh, 0.0)
        finding = Finding(
            cause=cause,
            since=moment(start),
            cost_pct=100 * float(wasted.sum()) / max(float(self.used_kwh[during].sum()), 1e-12),
            cost_kwh=float(wasted.sum()),
            evidence=evidence,
            advice=WORDING[cause].advice,
            until=None if end >= times[-1] else moment(end),
            signal=signal,
            could_also_be=rivals,
        )
        return DatedFinding(finding, Span(start, end), wasted)

    def span_of(self, times: Array, flags: Flags) -> Span:
        """From the first that is flagged to the last. One in the log's last day may come again."""
        first, last = np.flatnonzero(flags)[[0, -1]]
        is_over = self.log.times[-1] - times[last] > DAY
        return Span(times[first] if first else -np.inf, times[last] if is_over else np.inf)
