"""A log's operating points, diagnosed: what faults and settings are both judged on."""

from collections.abc import Iterator

import numpy as np

from ..calibration.acceptance import LARGEST_ERRORS
from ..calibration.model_error import ModelError, model_error
from ..calibration.symptoms import WATCHED, Symptoms
from ..errors import NoSolutionError
from ..logs.averaging import medians
from ..logs.log import Log, Points
from ..numerics.symbolic import Array
from ..optimisation.practice import controls_head
from ..plants.duty import COOLING, HEATING
from ..plants.limits import FAN, FLOWS, SPEED
from ..plants.plant import Plant
from ..signals import DEW_POINT, error_unit, is_temperature
from .causes import Pattern, patterns, sound_patterns
from .diagnosis import YARDSTICK, diagnose, each_alone
from .periods import Noise, noise_of, periods_of

_LEAST_NOISE = 0.05  # yardsticks
_TILT = 0.5
"""Of the noise, that does not average away, but follows each term of the operating point."""
_UNLEARNT = 2.0
"""Yardsticks: the error of a reading that the calibration lacked, or far from its data."""
_FAR_K = 12.0  # beyond the calibration's temperatures, that is as far as a factor of e in a flow
_SAME_SCATTER = 3.0  # times that of the sound log, up to which a file still describes this one


class Examination:
    """Making one raises `NoSolutionError` if the plant's file does not describe the log."""

    def __init__(self, plant: Plant, log: Log, points: Points, times: Array) -> None:
        self.plant, self.log, self.points, self.times = plant, log, points, times
        self.fan_is_unseen = controls_head(plant) and FAN not in points
        self.model = Symptoms(plant, points, has_speed=log.has_speed)
        if np.isnan(self.model.cycles[:, 0]).mean() > 0.5:
            raise self._mismatch("The model has no cycle for most of it.")
        learnt = model_error(plant, points)
        self.symptoms = self.model.measured - self.model.at_same_heat(
            np.nan_to_num(learnt.expected)
        )
        """[point, WATCHED]: what has changed, as that is not what the model never got right."""

        terms, least_noise = _plane(points), np.fmax(learnt.scatter, _LEAST_NOISE * YARDSTICK)
        periods = periods_of(self.symptoms, least_noise)
        noises = [noise_of(self.symptoms[each], terms[each], least_noise) for each in periods]
        diagnosis = diagnose(
            self.symptoms,
            np.concatenate([each.whitening for each in noises]),
            self._sound_ways(learnt, terms, periods, noises),
            [_smoothed(each, terms) for each in patterns(plant, log, points, self.model)],
            periods,
            terms[:, 1:].T,
        )
        self.faults = diagnosis.faults
        self._require_match(diagnosis.remainder, learnt.scatter)

    def _sound_ways(
        self, learnt: ModelError, terms: Array, periods: list[slice], noises: list[Noise]
    ) -> Array:
        """A fitted plant has only drifted since. Any other may also differ from its file."""
        from_file, drift = sound_patterns(self.plant, self.log, self.points, self.model)
        is_unlearnt, far = np.isnan(learnt.scatter), _UNLEARNT * YARDSTICK
        # Half of the drift's variance is shared, and half is each period's own.
        ways = [drift / np.sqrt(2)]
        if is_unlearnt.all():
            ways.append(from_file)
        else:
            ways += [
                each_alone(np.outer(term, np.where(is_unlearnt, far, 0.0))) for term in terms.T
            ]
        for distance in _beyond_calibration(self.plant, self.points):
            ways += [each_alone(np.outer(distance * term, far)) for term in terms.T]
        for period, noise in zip(periods, noises, strict=True):
            during = np.zeros(len(terms))
            during[period] = 1
            ways.append(drift / np.sqrt(2) * during[:, None])
            for term in terms.T:  # each direction of the noise may follow each term
                ways.append(
                    np.array([np.outer(during * term, _TILT * each) for each in noise.root.T])
                )
        every = np.nan_to_num(np.concatenate(ways))
        return np.asarray(every[every[:, ~np.isnan(self.symptoms)].any(axis=1)])

    def _require_match(self, remainder: Array, scatter: Array) -> None:
        for name, error, usual in zip(WATCHED, medians(np.abs(remainder)), scatter, strict=True):
            if error > np.fmax(LARGEST_ERRORS.get(name, np.inf), _SAME_SCATTER * usual):
                raise self._mismatch(
                    f"Whatever the fault, {self.log.named(name)} is typically {error:.2g} "
                    f"{error_unit(name)} off."
                )

    def _mismatch(self, reason: str) -> NoSolutionError:
        fan = ", and log the condenser's flow" if self.fan_is_unseen else ""
        return NoSolutionError(
            f"the plant's file does not describe this log. {reason} Fit the file to a sound part of "
            f"the log with coldloop calibrate{fan}. That also names a sensor that is always wrong."
        )


def _beyond_calibration(plant: Plant, points: Points) -> Iterator[Array]:
    """How far each point is outside each range that any leaves: in a logarithm, or in _FAR_K."""
    for name in (SPEED, *FLOWS, COOLING.inlet, HEATING.inlet, DEW_POINT):
        if name in points and (ends := getattr(plant.calibration, name)):
            values, nearest = points[name], np.clip(points[name], *ends)
            distance = (
                (values - nearest) / _FAR_K if is_temperature(name) else np.log(values / nearest)
            )
            if np.nan_to_num(distance).any():
                yield np.nan_to_num(distance)


def _smoothed(pattern: Pattern, terms: Array) -> Pattern:
    """As a plane in the operating point. Its finer shape is the model's, and would only fit noise."""
    known = ~np.isnan(pattern.symptoms).any(axis=1)
    coefficients = np.linalg.lstsq(terms[known], pattern.symptoms[known])[0]
    return pattern._replace(symptoms=terms @ coefficients)


def _plane(points: Points) -> Array:
    """[point, term]: 1, and then the speed and each logged inlet, standardised."""
    terms = [np.ones(len(points[SPEED]))]
    for name in (SPEED, COOLING.inlet, HEATING.inlet):
        if name in points:
            centred = np.nan_to_num(points[name] - np.nanmean(points[name]))
            terms.append(centred / max(float(centred.std()), 1e-6))
    return np.column_stack(terms)
