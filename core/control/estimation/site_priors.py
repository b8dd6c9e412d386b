"""What is believed of a site before any reading: what its plant's file says, or else cautious values."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.symbolic import Array, Expr
from ...plants.site import SITES, Site
from ..measurements import MEASUREMENTS


class TimePrior(NamedTuple):
    """Of the lag or the delay, in s."""

    first: Expr
    spread: Expr
    low: Expr
    high: Expr


class SitePriors(NamedTuple):
    lag: TimePrior
    delay: TimePrior
    backlash: float
    """The widest that is likely, in % of opening."""
    resolutions: Array
    """Of pressures and of temperatures."""
    probe_noise: float
    """Of one temperature, with its rounding."""
    noises: Array
    """Of each measurement."""
    largest_noises: Array
    """What sound sensors can have. A quick swing would pass for noise, and must not excuse itself."""


_ORDINARY = SITES["ordinary"]
_UNSTATED_LAG = TimePrior(_ORDINARY.temperature_lag_s, spread=25.0, low=0.0, high=300.0)
_UNSTATED_DELAY = TimePrior(_ORDINARY.delay_s, spread=8.0, low=0.0, high=120.0)
_UNSTATED_BACKLASH = 2.0  # %, twice that of an ordinary site
_WIDER_BACKLASH = 1.5  # times a stated one
_HOLDUP_TIME = 15.0  # s by which the evaporator's holdup, which the model lacks, can delay readings
_TWO_PROBES = 1.4
"""Times one's noise, in the difference of two probes, or of a probe and a pressure."""
_NOISIER = 1.4  # times the stated or the ordinary noise, that sound sensors may have


def site_priors(site: Site) -> SitePriors:
    """What the estimator first believes of a site, from what the plant's file says of it."""
    drive = site.filled_from(_ORDINARY).valve_lag_s or 0.0
    is_instant = not (site.delay_s or site.temperature_lag_s or drive)
    lag, delay, backlash = _UNSTATED_LAG, _UNSTATED_DELAY, _UNSTATED_BACKLASH
    if site.temperature_lag_s is not None:
        lag = _stated(site.temperature_lag_s, unmodelled=0.0)
    if site.delay_s is not None:
        delay = _stated(site.delay_s, unmodelled=0.0 if is_instant else drive + _HOLDUP_TIME)
    if site.valve_backlash_pct is not None:
        backlash = _WIDER_BACKLASH * site.valve_backlash_pct
    stated = vars(site.filled_from(_ORDINARY))
    return SitePriors(
        lag,
        delay,
        backlash,
        resolutions=np.array(
            [stated["pressure_resolution_bar"], stated["temperature_resolution_k"]]
        ),
        probe_noise=_noise(site, "temperature", "k"),
        noises=_noises(site),
        largest_noises=_NOISIER * np.maximum(_noises(site), _noises(_ORDINARY)),
    )


def _stated(seconds: float, unmodelled: float) -> TimePrior:
    """A time from the plant file may still be a quarter off, and the plant itself adds to it."""
    spread = 0.1 * seconds + unmodelled / 3
    return TimePrior(seconds, spread, low=0.75 * seconds, high=1.25 * seconds + unmodelled)


def _noise(site: Site, kind: str, unit: str) -> float:
    """Of one sensor, with its rounding."""
    stated = vars(site.filled_from(_ORDINARY))
    rounding = stated[f"{kind}_resolution_{unit}"] / math.sqrt(12)
    return math.hypot(stated[f"{kind}_noise_{unit}"], rounding)


def _noises(site: Site) -> Array:
    pressure, probe = _noise(site, "pressure", "bar"), _noise(site, "temperature", "k")
    return np.array([_TWO_PROBES * probe if each.lags else pressure for each in MEASUREMENTS])
