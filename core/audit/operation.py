"""Findings that need no diagnosis, as the log shows them outright: starts, defrosts and flows."""

from collections.abc import Iterator

import numpy as np

from ..logs.defrosts import evaporating
from ..logs.log import SPARSE, Log, Points, inlet_for
from ..logs.screening import runs_of
from ..numerics.symbolic import Array, Flags
from ..plants.duty import COOLING
from ..plants.flows import free_flows
from ..plants.frost import FROST, coil_of
from ..plants.limits import FLOWS
from ..plants.plant import Plant
from ..signals import DEW_POINT
from .costs import Costs
from .examination import Examination
from .ledger import DatedFinding, Ledger

_SHORT_RUN = 600.0  # s. Makers ask for about this much, so that the oil returns.
_SHORT_PERIOD = 900.0  # s from one start to the next, with which such a run is no mere light load
_USUAL_START_LOSS = 20.0  # s, for a file that gives none
_HABIT = 0.25  # of all starts, defrosts or points, from which it is no exception
_FEWEST_STARTS = 10
_FEWEST_DEFROSTS = 3
_COIL_BELOW_AIR = 10.0  # K at the most, where no sensor shows it
_SLIGHT_FROST = 0.03  # of the coil's resistance
_LOW_FLOW = 0.95  # of the least that the calibration saw
_LOW_UNFITTED_FLOW = 0.85  # of the file's, if that is all that is known


def short_cycling(ledger: Ledger, plant: Plant) -> Iterator[DatedFinding]:
    log = ledger.log
    runs = np.array(runs_of(log.running | log.defrosting)).reshape(-1, 2)
    if log.period >= SPARSE or len(runs) <= _FEWEST_STARTS:
        return
    first, end = runs[:-1].T
    lengths, periods = log.times[end] - log.times[first], np.diff(log.times[runs[:, 0]])
    is_short = (lengths < _SHORT_RUN) & (periods < _SHORT_PERIOD)
    if is_short.sum() < max(_FEWEST_STARTS, _HABIT * len(first)):
        return
    loss = (plant.cycling and plant.cycling.start_loss_s) or _USUAL_START_LOSS
    wasted, during = np.zeros(len(log.times)), np.zeros(len(log.times), dtype=bool)
    for row, after, length in zip(first[is_short], end[is_short], lengths[is_short], strict=True):
        during[row:after] = True
        wasted[row:after] = ledger.used_kwh[row:after] * loss * (1 / length - 1 / _SHORT_RUN)
    evidence = (
        f"{is_short.sum()} of its {len(runs)} runs last about {np.median(lengths[is_short]) / 60:.0f} "
        f"minutes, and begin {np.median(periods[is_short]) / 60:.0f} minutes apart. The cost takes each "
        f"start to lose {loss:g} s of heat. The wear may matter more."
    )
    yield ledger.dated("short_cycling", ledger.span_of(log.times, during), wasted, evidence)


def needless_defrosts(
    ledger: Ledger, plant: Plant, points: Points, times: Array
) -> Iterator[DatedFinding]:
    """Those of a coil that cannot have frosted since the last, or whose points show no frost."""
    log, needless = ledger.log, []
    can_frost = log.running & _is_frosting(log, plant)
    for (_, cleared), (first, end) in zip(log.defrosts, log.defrosts[1:], strict=False):
        since = (times > log.times[min(cleared, first)]) & (times < log.times[first])
        frost = points[FROST][since] if FROST in points else np.zeros(0)
        is_slight = len(frost) > 0 and frost.max() < _SLIGHT_FROST * coil_of(plant).halving
        if is_slight or not can_frost[cleared:first].any():
            needless.append((first, end))
    if len(needless) < max(_FEWEST_DEFROSTS, _HABIT * len(log.defrosts)):
        return
    during = np.zeros(len(log.times), dtype=bool)
    for first, end in needless:
        during[first:end] = True
    wasted = ledger.used_kwh * during
    evidence = (
        f"{len(needless)} of its {len(log.defrosts)} defrosts found next to no frost on the coil."
    )
    yield ledger.dated("needless_defrosts", ledger.span_of(log.times, during), wasted, evidence)


def _is_frosting(log: Log, plant: Plant) -> Flags:
    """The rows in which the coil may be below both 0 °C and the air's dew point."""
    coil = evaporating(plant, log.columns)
    air = inlet_for(COOLING.outlet, log.columns, plant)
    coil = np.where(np.isnan(coil), air - _COIL_BELOW_AIR, coil)
    return np.asarray(~(coil >= np.fmin(log.columns.get(DEW_POINT, 0.0), 0)))


def low_flows(seen: Examination, costs: Costs) -> Iterator[DatedFinding]:
    """Of those that are logged, and that nothing is meant to vary."""
    plant = seen.plant
    for name, side in FLOWS.items():
        if name not in seen.log.sensors or name not in costs.true or name in free_flows(plant):
            continue
        flow, usual = costs.true[name], getattr(plant.conditions, name)
        least = _LOW_UNFITTED_FLOW * usual
        if ends := getattr(plant.calibration, name):
            usual, least = float(np.mean(ends)), _LOW_FLOW * ends[0]
        if (is_low := flow < least).mean() < _HABIT:
            continue
        lost = 1 - np.mean(flow[is_low]) / usual
        evidence = f"{seen.log.named(name)} is {lost:.0%} below its usual value."
        span = costs.ledger.span_of(seen.times, is_low)
        wasted = costs.in_rows(costs.saving({name: np.where(is_low, usual - flow, 0.0)}))
        yield costs.ledger.dated(f"low_{side}_flow", span, wasted, evidence)
