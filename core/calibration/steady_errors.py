"""A sensor that is wrong throughout a log: swapped, offset, gauge for absolute, or another altogether.

It cannot just be left out, as the fit would then rest on the starting file. So it is a reason to refuse.
"""

from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..logs.balances import breaches
from ..logs.log import PRESSURES, Log
from ..numerics.symbolic import Array
from ..plants.limits import VALVE
from ..signals import ATMOSPHERE, CONDITIONS, INPUTS, is_temperature, unit_of
from .comparison import Bias, misreading, with_zones
from .trial_fit import EXPLAINS, SPARE, Omission, TrialFit

_AGREE = 3.0  # times the floor, under which the sensors agree
_MATTERS = 0.02  # of the fitted plant's heat or power, that a sensor's steady error may move
# Of the squares, that it must explain. It is one number, so that is less than for a span. Less again
# will do in a log that otherwise agrees, for an error that no sound sensor has.
_GAIN, _SLIGHT_GAIN, _UNSOUND = 0.3, 0.1, {"K": 0.75, "%": 3.0, "bar": 0.4}
_SPREAD = {"K": 3.0, "%": 15.0, "bar": 1.0}  # of such errors
# Errors that would mislead a controller, whatever they move, and sensors for which none is.
_LARGE, _LOOSE = {"K": 2.5, "%": 10.0, "bar": 0.8}, ("subcooling_k", *SPARE)
_ALL_BUT = 0.2  # of the squares
_GAUGE = 0.55, 1.6  # of an atmosphere
_TRIED, _RIVAL = 5, 1.3  # offsets that are fitted in full, and times the best one's cost


class Verdict(NamedTuple):
    reason: str = ""
    """To refuse the fit."""
    hint: str = ""
    """The likeliest suspect, should it be refused for another reason."""


class _Offset(NamedTuple):
    cost: float
    bias: Bias
    size: float
    figures: dict[str, float]


def steady_error(log: Log, fit: TrialFit, sensors: list[Bias]) -> Verdict:
    loose = fit.loosest(sensors)
    if swap := _swapped(log, fit, loose):
        return Verdict(swap)
    hint = reason = ""
    if loose and loose.squares < EXPLAINS * fit.squares:
        (name,) = loose.signals
        if (
            name in INPUTS | CONDITIONS
            and not np.ptp(fit.points[name])
            and loose.size > loose.least
        ):
            return Verdict(f"{log.named(name)} never changes, but the others show that it should.")
        hint = _suspects(log, fit, sensors, loose)
        reason = hint if _is_the_one(fit, sensors, loose) else ""
    likely = _offsets(fit, sensors)
    if not likely or (loose and loose.squares < _ALL_BUT * likely[0].cost):  # it is no mere offset
        return Verdict(reason) if reason else Verdict(hint=hint)

    def named(bias: Bias) -> str:
        return log.named(bias.sensor) if bias.sensor else "Each pressure"

    for _, bias, size, _ in likely:
        if bias.unit == "bar" and _GAUGE[0] < size < _GAUGE[1]:
            return Verdict(
                f"{named(bias)} seems about 1 bar low, as gauge pressure does when it is taken as "
                'absolute. If so, give the unit "barg" or "psig" in the column map.'
            )
    each = {bias.sensor: misreading(named(bias), size, bias.unit) for _, bias, size, _ in likely}
    moved, best = max(fit.moved_by(offset.figures) for offset in likely), likely[0]
    text = f"The log fits far better if {', or if '.join(each.values())}."
    if moved > _MATTERS:
        return Verdict(f"{text} That moves the plant's heat or power by {moved:.0%}.")
    large = best.bias.sensor not in _LOOSE and abs(best.size) > _LARGE[best.bias.unit]
    if large:
        return Verdict(text)
    return Verdict(reason) if reason else Verdict(hint=hint or text)


def _is_the_one(fit: TrialFit, sensors: list[Bias], loose: Omission) -> bool:
    """Whether nearly every miss is that sensor's. The fit has then bent the plant to suit it."""
    if not loose.bias or loose.bias.sensor in (VALVE, *_LOOSE):
        return False
    squares = fit.without_backlash(sensors)
    left = squares - (fit.squares - loose.squares)
    return left < _ALL_BUT * squares and loose.size > _UNSOUND[loose.bias.unit]


def _gauge(fit: TrialFit) -> dict[str, Array]:
    return {name: np.full(len(fit.lost), ATMOSPHERE) for name in PRESSURES if name in fit.points}


def _offsets(fit: TrialFit, sensors: list[Bias]) -> list[_Offset]:
    """The steady error that explains most, if it explains enough, and then any that do nearly as well."""
    gauge = _gauge(fit)
    groups = {name: {name: gauge[name]} for name in gauge} | ({"": gauge} if len(gauge) > 1 else {})
    squares = fit.without_backlash(sensors)
    least = squares * (_SLIGHT_GAIN if squares < _AGREE * fit.floor else _GAIN)
    # A valve's scale is its area's.
    candidates = [each for each in sensors if each.sensor != VALVE] + [
        Bias(name, each, "bar")
        for name, shifts in groups.items()
        for each in (shifts, with_zones(fit.plant, fit.points, shifts))
    ]
    found = []
    for bias in sorted(candidates, key=fit.with_offset)[:_TRIED]:
        if fit.squares - fit.with_offset(bias) > least / 2:
            spread = _SPREAD[bias.unit]
            fitter = fit.fitter.with_bias({name: spread * v for name, v in bias.shifts.items()})
            with suppress(NoSolutionError):
                x, _ = fitter.solve(np.r_[fit.x, 0], np.ones(len(fit.x) + 1, dtype=bool))
                cost = fitter.cost(x) + fit.floor
                found.append(_Offset(cost, bias, spread * x[-1], fitter.figures(x)))
    found.sort(key=lambda each: each.cost)
    gain = fit.fitter.cost(fit.x) + fit.floor - found[0].cost if found else 0.0
    rivals = [each for each in found if each.cost < _RIVAL * found[0].cost]
    if gain >= _GAIN * squares:
        return rivals
    unsound = [each for each in rivals if abs(each.size) > _UNSOUND[each.bias.unit]]
    return unsound if gain >= least and unsound and unsound[0] is found[0] else []


def _suspects(log: Log, fit: TrialFit, sensors: list[Bias], loose: Omission) -> str:
    """Gauge pressure is common enough to be tried as a second suspect, which may hide the first."""
    if (gauge := _gauge(fit)) and loose.squares > _AGREE * fit.floor:
        with suppress(NoSolutionError):
            absolute = {name: values + gauge.get(name, 0) for name, values in fit.points.items()}
            other = TrialFit(fit.plant, absolute).loosest(sensors)
            if other and other.squares < EXPLAINS * loose.squares:
                return (
                    f"The suspects are {log.named(*other.signals)}, and gauge pressure taken as "
                    "absolute: without both, the other sensors agree far better."
                )
    return f"The suspect is {log.named(*loose.signals)}: without it the others agree far better."


def _swapped(log: Log, fit: TrialFit, loose: Omission | None) -> str:
    if fit.squares < _AGREE * fit.floor:
        return ""
    points = fit.points
    found = [(min(EXPLAINS**2 * fit.squares, _AGREE * (loose or fit).squares), "")]
    for one, other in combinations([name for name in points if name in log.sensors], 2):
        trial = {**points, one: points[other], other: points[one]}
        if (
            is_temperature(one)
            and unit_of(one) == unit_of(other)
            and not breaches(fit.plant, trial)
        ):
            with suppress(NoSolutionError):
                if not (swapped := TrialFit(fit.plant, trial)).lost.any():
                    words = f"{log.named(one)} and {log.named(other)} seem to be swapped."
                    found.append((swapped.squares, f"{words} The log fits far better that way."))
    return min(found)[1]
