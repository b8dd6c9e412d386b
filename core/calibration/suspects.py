"""Sensors that the others contradict for a time, found by how much better the model fits without them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import NoSolutionError
from ..logs.averaging import Averages, spread_over
from ..logs.balances import within_balances
from ..logs.log import Log
from ..logs.screening import THROUGHOUT, Defect
from ..numerics.symbolic import Flags
from ..plants.limits import VALVE
from ..plants.plant import Plant, duty_of
from .comparison import Bias, biases
from .fit import predicted
from .steady_errors import Verdict, steady_error
from .trial_fit import EXPLAINS, SPARE, Omission, TrialFit
from .verdict import LARGEST_ERRORS, rms_errors, unphysical

_FEWEST = 10  # points, for a search in time
_ROUNDS, _EDGES = 6, 41  # searches, and the starts and ends that each tries
_TOLERABLE = (
    0.03  # of the heat or the power, by which a fit to the whole log may differ from one to a part
)
_AS_WELL = 1.1  # times a span's squares, under which one steady error is the simpler explanation
_SLIGHT = 1.5  # times that, for a change as small as real plants show from one week to another
_DISAGREES, _UNLIKE = (
    "disagrees with the other sensors",
    "does not behave as it does at other times",
)


class ScreenedLog(NamedTuple):
    averages: Averages
    defects: list[Defect]
    verdict: Verdict
    note: str = ""


def vet(log: Log, plant: Plant, averages: Averages) -> ScreenedLog:
    averages, defects, reason = within_balances(log, plant, averages)
    for _ in range(_ROUNDS):
        if reason or (fit := TrialFit(plant, averages.points)).lost.mean() > THROUGHOUT:
            return ScreenedLog(averages, defects, Verdict(reason))
        sensors = [each for each in biases(plant, averages.points) if each.sensor in log.sensors]
        flags = np.zeros(len(fit.lost), dtype=bool)
        rest, spared = without_spares(log, plant, averages, fit.figures)
        if spared:
            averages, defects = rest, defects + spared
        elif found := _worst_span(fit, sensors) if log.timed and len(flags) >= _FEWEST else None:
            flags[found.span] = True
            flags, apart = _wrong_part(log, averages, fit, found, flags)
            if apart is not None:
                change = _change(log, averages, flags, found)
                if apart > _TOLERABLE * (1 if found.size > 2 * found.least else _SLIGHT):
                    advice = (
                        "Fit the part that you trust, and audit the whole log against that plant."
                    )
                    return ScreenedLog(averages, defects, Verdict(f"{change} {advice}"))
                note = f"{change} The fit takes both, and is within {apart:.1%} of either."
                return ScreenedLog(averages, defects, steady_error(log, fit, sensors), note)
            what = _DISAGREES if found.signals else _UNLIKE
            defects += averages.defects(log, flags, found.signals, what)
            averages = _left_out(log, averages, flags, found.signals)
        elif log.timed and 0 < (odd := fit.misses.odd_points()).mean() < 0.5:
            defects += averages.defects(log, odd, (), _UNLIKE)
            averages = averages.only(~odd)
        else:
            return ScreenedLog(averages, defects, steady_error(log, fit, sensors))
    return ScreenedLog(averages, defects, Verdict("Each sensor that is left out shows up another."))


def without_spares(
    log: Log, plant: Plant, averages: Averages, figures: Mapping[str, float], slack: float = 1.0
) -> tuple[Averages, list[Defect]]:
    """Without the sensors that are far off and can be spared, if the useful heat has another."""
    duty, points = duty_of(plant), averages.points
    if not (points.keys() & set(SPARE) and points.keys() & {duty.heat, duty.outlet}):
        return averages, []
    errors = rms_errors(points, predicted(plant, points, figures))
    wrong = [name for name in SPARE if errors.get(name, 0) > slack * LARGEST_ERRORS[name]]
    every = np.ones(len(averages.first), dtype=bool)
    defects = [one for name in wrong for one in averages.defects(log, every, (name,), _DISAGREES)]
    return averages._replace(points={n: v for n, v in points.items() if n not in wrong}), defects


def _worst_span(fit: TrialFit, sensors: list[Bias]) -> Omission | None:
    others = [each for each in sensors if each.sensor != VALVE]
    found = _best_span(fit, sensors, EXPLAINS * fit.squares)
    if found or len(others) == len(sensors):
        return found
    found = _best_span(fit, others, fit.squares - (1 - EXPLAINS) * fit.without_backlash(sensors))
    return found if found and found.bias else None


def _best_span(fit: TrialFit, sensors: list[Bias], enough: float) -> Omission | None:
    """Of what leaves few enough squares, a spare sensor goes first, and the whole plant last."""
    count = len(fit.lost)
    edges = spread_over(count + 1, _EDGES)
    starts, ends = (edges[each] for each in np.triu_indices(len(edges), 1))
    found = [fit.without(each, starts, ends) for each in sensors]
    spare = [each for each in found if each.signals[0] in SPARE and each.squares < enough]
    every = fit.without(None, starts, ends)
    best = min(spare or found, key=lambda each: each.score, default=every)
    better = every.score < best.score and every.squares < EXPLAINS * best.squares
    if better and not spare and every.size > every.least:
        best = every
    near = np.arange(-(reach := count // _EDGES + 1), reach + 1)
    pairs = np.meshgrid(best.span.start + near, best.span.stop + near)
    starts, ends = (np.clip(each.ravel(), 0, count) for each in pairs)
    best = fit.without(best.bias, starts[starts < ends], ends[starts < ends])
    throughout = best.span.stop - best.span.start > THROUGHOUT * count
    gross = fit.without(best.bias, np.array([best.gross.start]), np.array([best.gross.stop]))
    best = gross if best.bias and gross.squares < enough else best
    throughout |= any(fit.with_offset(each) < _AS_WELL * best.squares for each in sensors)
    return best if best.squares < enough and best.size > best.least and not throughout else None


def _wrong_part(
    log: Log, averages: Averages, fit: TrialFit, found: Omission, flags: Flags
) -> tuple[Flags, float | None]:
    """If a span reaches an end of the log, the rest could as well be the part that is wrong.

    Where both parts make a sound plant, this also gives how far the fit to the whole is from either.
    """

    def sound_without(part: Flags) -> dict[str, float] | None:
        rest = _left_out(log, averages, part, found.signals)
        with suppress(NoSolutionError):
            if (~part).sum() >= 4 and len(rest.first) >= 3:
                other = TrialFit(fit.plant, rest.points)
                close = other.squares * len(part) / len(rest.first) < 3 * found.squares
                if close and not other.lost.any():
                    wrong = unphysical(log, fit.plant, rest.points, other.figures)
                    return None if wrong else other.figures
        return None

    if not (flags[0] or flags[-1]) or set(found.signals) & set(SPARE):
        return flags, None
    one, other = sound_without(flags), sound_without(~flags)
    if one and (other or found.size < 2 * found.least):
        return flags, max(fit.moved_by(one), fit.moved_by(other or one))
    return ~flags if other else flags, None


def _left_out(log: Log, averages: Averages, flags: Flags, signals: tuple[str, ...]) -> Averages:
    """The windows on either side go too, as they may hold the defect's beginning and end."""
    flags = np.convolve(flags, [1, 1, 1], "same") > 0
    if not signals:
        return averages.only(~flags)
    blank = {name: np.where(flags, np.nan, averages.points[name]) for name in signals}
    return averages._replace(points={**averages.points, **blank}).usable(log)


def _change(log: Log, averages: Averages, flags: Flags, found: Omission) -> str:
    at = log.times[averages.first[np.argmax(flags != flags[0])]]
    return (
        f"{log.named(*found.signals) if found.signals else 'The plant'} changes at about "
        f"{log.calendar.words(at)}, and the log cannot show whether it is right before or after."
    )
