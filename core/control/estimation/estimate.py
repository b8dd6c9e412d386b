"""All that the estimator believes of a plant and its site, and what it believes at first."""

from typing import NamedTuple

import numpy as np

from ...components.exchanger import ExchangerState
from ...models.variables import STATE_AT, STATE_SIZE
from ...numerics.packing import Packing
from ...numerics.symbolic import Array, Expr
from ...plants.limits import MANIPULATED
from ...plants.site import SITES, Site
from ...signals import SIGNALS
from ..measurements import INLETS, MEASURED, MEASUREMENTS, OUTLET
from ..state.format import Version1State
from ..state.quantisation import FLAG, Quantiser
from .factors import UNCERTAIN

LAGGING = [index for index, each in enumerate(MEASUREMENTS) if each.lags]
ROUNDED = [MEASURED.index("evaporator_pressure_bara"), OUTLET]
"""The readings that show the resolution of all pressures, and of all temperatures."""
WRAP = 1000
"""How many of its smallest steps a remembered reading has before it starts again from zero."""
SMALLEST_STEPS = [1e-4, 1e-3]  # bar and K: a reading that moves by less is not rounded

ACTIVITY_TIME = 100.0  # s for which a change in the inputs or the weather counts as recent
CALM_WEATHER = 0.2  # K of recent change in the inlets, over which the estimator learns little


class Deviations(NamedTuple):
    """The standard deviation of each of the Kalman filter's states."""

    offsets: Expr
    valve: Expr
    leads: Expr
    lag: Expr
    delay: Expr
    wall: Expr


class Probes(NamedTuple):
    """The site's sensors, as far as they are known."""

    lag: Expr
    delay: Expr
    delayed: Expr
    """How far each sensed quantity, once delayed, is from the model's present one."""
    lagged: Expr
    """And for LAGGING, once it has lagged too."""
    noise: Expr
    resolution: Expr
    last_readings: Expr
    """Of ROUNDED, in their smallest steps and wrapped."""

    @property
    def late(self) -> Expr:
        return self.lag + self.delay


class Inlets(NamedTuple):
    """The filter on each of INLETS."""

    excess: Expr
    """Of the filtered value over the last reading."""
    spread: Expr
    noise: Expr
    bias: Expr


class Estimate(NamedTuple):
    state: Expr
    log_factors: Expr
    offsets: Expr
    """What the model misses in each measurement."""
    leads: Expr
    """How far each true inlet temperature has run ahead of its probe."""
    wall: Expr
    """The useful side's heat capacity beyond the plant file's, in s: J/K for each W/K of conductance."""
    warming: Expr
    """How fast its wall warms, in K/s, as a probe would show that."""
    deviations: Deviations
    probes: Probes
    inlets: Inlets
    innovations: Expr
    """The last reading less what was predicted."""
    biases: Expr
    """Their recent mean."""
    outliers: Expr
    """Whether the last reading was a surprise."""
    applied: Expr
    """The inputs up to the last reading, or 0 if those are not known."""
    slack: Expr
    """The part of the widest likely backlash that a closing valve would have to take up first."""
    moves: Expr
    """The recent change in the logarithm of each input."""
    weather: Expr
    """And in each inlet temperature."""


_COUNT, _UNKNOWN = len(MEASURED), Quantiser(-3, 3, 2e-5, 4e-4)
_PROFILE = ExchangerState(
    log_pressure=Quantiser(6.5, 17.1, 2.1e-5),
    outlet=Quantiser(-3, 100, 2e-5, 5e-4),
    rise=_UNKNOWN,
    inlet=Quantiser(-3, 1, 2.5e-4),
    split=Quantiser(-0.01, 1.01, 1.25e-4),
    wall=_UNKNOWN,
)
_SPREAD, _NOISE = Quantiser(0, 10, 1e-5, 0.11), Quantiser(0, 2, 5e-5, 0.069)
_TRAIL = Quantiser(-50, 50, 1e-4, 0.02)

ESTIMATE = Packing(
    Estimate(
        state=[*_PROFILE, *_PROFILE],
        log_factors=[Quantiser(-1.4, 1.4, 1e-5, 3e-4)] * len(UNCERTAIN),
        offsets=[Quantiser(-60, 60, 1e-5, 1.2e-3)] * _COUNT,
        leads=[Quantiser(-30, 30, 1e-3, 0.015)] * len(INLETS),
        wall=Quantiser(-100, 100, 0.05, 0.022),
        warming=Quantiser(-1, 1, 1e-4, 0.04),
        deviations=Deviations(
            offsets=[_SPREAD] * _COUNT,
            valve=Quantiser(0, 0.3, 2e-5, 0.135),
            leads=[Quantiser(0, 30, 2e-3, 0.14)] * len(INLETS),
            lag=Quantiser(0, 60, 0.1, 0.04),
            delay=Quantiser(0, 30, 0.05, 0.072),
            wall=Quantiser(0, 20, 0.05, 0.064),
        ),
        probes=Probes(
            lag=Quantiser(0, 800, 0.1, 0.01),
            delay=Quantiser(0, 600, 0.05, 0.012),
            delayed=[_TRAIL] * _COUNT,
            lagged=[Quantiser(-50, 50, 1e-4, 0.009)] * len(LAGGING),
            noise=[_NOISE] * _COUNT,
            resolution=[Quantiser(0, 2000 * step, step, 0.1) for step in SMALLEST_STEPS],
            last_readings=[Quantiser(0, WRAP, 1)] * len(ROUNDED),
        ),
        inlets=Inlets(
            excess=[Quantiser(-10, 10, 2e-4, 0.009)] * len(INLETS),
            spread=[_NOISE] * len(INLETS),
            noise=[_NOISE] * len(INLETS),
            bias=[Quantiser(-10, 10, 1e-3, 0.13)] * len(INLETS),
        ),
        innovations=[Quantiser(-20, 20, 2e-4, 0.17)] * _COUNT,
        biases=[Quantiser(-20, 20, 1e-4, 0.09)] * _COUNT,
        outliers=[FLAG] * _COUNT,
        applied=[
            Quantiser(0, SIGNALS[name].high, 2e-3 * each.least, 1.3e-4)
            for name, each in MANIPULATED.items()
        ],
        slack=Quantiser(0, 1, 1 / 255),
        moves=[Quantiser(-3, 3, 5e-4, 0.052)] * len(MANIPULATED),
        weather=[Quantiser(-30, 30, 5e-3, 0.052)] * len(INLETS),
    )
)


class Belief(NamedTuple):
    """What is believed of one of the site's times before any reading: its range, and where in that."""

    first: Expr
    spread: Expr
    low: Expr
    high: Expr

    @staticmethod
    def of(told: float | None, untold: "Belief", unmodelled: float = 0.0) -> "Belief":
        """A figure from the plant file may still be a quarter off, and the plant adds to it."""
        if told is None:
            return untold
        return Belief(told, 0.1 * told + unmodelled / 3, 0.75 * told, 1.25 * told + unmodelled)


class Settings(NamedTuple):
    """What the plant file says of the site, with cautious figures where it says nothing."""

    lag: Belief
    delay: Belief
    backlash: Expr
    """The widest that is likely, in % of opening."""
    sample_time: Expr


SETTINGS = Packing(Settings(Belief(0, 0, 0, 0), Belief(0, 0, 0, 0), 0, 0))
_USUAL = SITES["ordinary"]
_UNTOLD_LAG = Belief(_USUAL.temperature_lag_s, 25.0, 0.0, 300.0)
_UNTOLD_DELAY = Belief(_USUAL.delay_s, 8.0, 0.0, 120.0)
_WALL_SPREAD = 5.0  # s
_UNTOLD_BACKLASH = 2.0  # %, twice that of an ordinary site
_HOLDUP_TIME = 15.0  # s by which the evaporator's holdup, which the model lacks, can delay readings


def settings_of(site: Site, sample_time: float) -> Settings:
    drive = site.filled_from(_USUAL).valve_lag_s or 0.0
    slowest = site.delay_s or site.temperature_lag_s or drive
    return Settings(
        Belief.of(site.temperature_lag_s, _UNTOLD_LAG),
        Belief.of(site.delay_s, _UNTOLD_DELAY, drive + _HOLDUP_TIME if slowest else 0.0),
        _UNTOLD_BACKLASH if site.valve_backlash_pct is None else 1.5 * site.valve_backlash_pct,
        sample_time,
    )


def _sensors(site: Site) -> tuple[Array, float, list[float]]:
    """The resolutions, one probe's noise, and each measurement's. What is not stated is ordinary."""
    figures = vars(site.filled_from(_USUAL))
    resolution = np.array([figures["pressure_resolution_bar"], figures["temperature_resolution_k"]])
    noise = np.array([figures["pressure_noise_bar"], figures["temperature_noise_k"]])
    pressure, temperature = np.hypot(noise, resolution / np.sqrt(12)).tolist()
    # A temperature reading is the difference of two probes, or of a probe and a pressure.
    return (
        resolution,
        temperature,
        [1.4 * temperature if m.lags else pressure for m in MEASUREMENTS],
    )


def largest_noises(site: Site) -> list[float]:
    """What sound sensors can have. A quick swing would pass for noise, and must not excuse itself."""
    return [1.4 * max(pair) for pair in zip(_sensors(site)[-1], _sensors(_USUAL)[-1], strict=True)]


def first_estimate(site: Site, settings: Settings) -> Array:
    """With the plant as its file says, and no state yet."""
    resolution, temperature, noises = _sensors(site)
    return ESTIMATE.pack(
        ESTIMATE.unpack(np.zeros(len(ESTIMATE.items)))._replace(
            deviations=Deviations(
                noises, 0, 0, settings.lag.spread, settings.delay.spread, _WALL_SPREAD
            ),
            probes=Probes(settings.lag.first, settings.delay.first, 0, 0, noises, resolution, 0),
            inlets=Inlets(0, temperature, temperature, 0),
            slack=0.5,
        )
    )


def unsettle(estimate: Array, seconds: float) -> None:
    """Leave the factors and the site's times alone for a while, as after a change in the weather."""
    estimate[ESTIMATE.at.weather] = CALM_WEATHER * np.expm1(seconds / ACTIVITY_TIME)


def upgraded(old: Version1State, first: Array) -> Array:
    """From version 1 of the state, which knew nothing of the site."""
    at, estimate = ESTIMATE.at, first.copy()
    state, factors, offsets, drifts, (rest,) = np.split(
        old.numbers, np.cumsum([STATE_SIZE, 5, 5, 5])
    )
    estimate[at.state], estimate[at.log_factors], estimate[at.offsets] = state, factors, offsets
    pressures = np.exp(state[[side.log_pressure for side in STATE_AT]]) / 1e5
    errors = np.array([each.sensor_error for each in MEASUREMENTS]) * [*pressures, 1, 1, 1]
    estimate[at.biases], estimate[at.outliers] = drifts * errors, old.outliers
    unsettle(estimate, rest)
    return estimate
