"""How far above its limit the superheat is held, and how far the valve is trusted to have closed."""

import math
from typing import NamedTuple

from ...numerics.symbolic import clamp
from ..measurements import COARSE

LARGEST_MARGIN = 6.0
"""In K."""

_NOISE_MARGIN = 4.0  # times the noise of the superheat's reading
_LATE_MARGIN = 0.02  # K for each second by which readings trail the plant, past _PROMPT
_PROMPT = 10.0  # s
_DEAD_BAND = 0.25  # of what backlash does to the superheat
_WIDEST_DEAD_BAND = 1.0  # K
_URGENT = 0.3  # K short of the wanted margin, from which it rises quickly
_URGENT_TIME = 20.0  # s in which it then does
_SPREADS = 1.5  # standard deviations of the estimated superheat that count
_LARGEST_SPREAD = 2.0  # K
_LARGEST_ERROR = 3.0  # K. More is a one-off, such as a step in the weather.
_NOISES_EXCUSED = 2.0  # times its noise, by which one reading may fall short of its prediction

# The margin must not fall before late readings could have shown that it was needed. So each of
# these times is a fixed part and a multiple of the readings' lag and delay. They were tuned in trials.
_FADING_TIME = 40.0  # s, in which a misprediction is forgotten
_FADING_LATENESSES = 3.0
_SETTLING_TIME = 10.0  # s, in which the margin follows the wanted one
_SETTLING_LATENESSES = 5.0

_PROVING_TIME = 60.0  # s, past two delays and two polls, in which readings show lost motion


class Margin(NamedTuple):
    """It begins at 0, so that taking over a plant at its best moves nothing."""

    superheat: float = 0.0
    """K by which the target stays above the limit."""
    misprediction: float = 0.0
    """The recent peak of the error in the predicted superheat, beyond its noise."""
    unproven_closing: float = 0.0
    """% of closing that backlash may have swallowed, and that no reading has yet confirmed."""


class Evidence(NamedTuple):
    """What the estimator knows of the superheat's reading, in K and s."""

    noise: float
    innovation: float
    bias: float
    spread: float
    backlash: float
    delay: float
    lateness: float
    """That and the lag."""

    @property
    def steady_margin(self) -> float:
        """What the site needs even while all goes as predicted. On an ideal site that is nothing."""
        unseen = _LATE_MARGIN * max(self.lateness - _PROMPT, 0) * self.coarseness
        return _NOISE_MARGIN * self.noise + unseen

    @property
    def coarseness(self) -> float:
        """From 0 on an ideal site to 1 on any real one. A fine reading shows a surprise sooner."""
        return min(self.noise / COARSE, 1)


def with_dead_band(margin: Margin, evidence: Evidence, spare: float) -> float:
    """The target's margin, where the superheat is now `spare` K over its limit.

    A valve with backlash cannot be set finely, so to chase one exact superheat would keep it hunting.
    """
    dead_band = min(_DEAD_BAND * evidence.backlash, _WIDEST_DEAD_BAND) * evidence.coarseness
    return clamp(spare, margin.superheat, margin.superheat + dead_band)


def next_margin(margin: Margin, evidence: Evidence, closing_lost: float, elapsed: float) -> Margin:
    """It rises quickly and falls slowly, so that it does not itself set the valve hunting.

    `closing_lost` is the % of closing since the last step that lay within the valve's likely backlash.
    """

    def part_left(time_constant: float) -> float:
        return math.exp(-elapsed / time_constant)

    noise, lateness = evidence.noise, evidence.lateness
    error = max(
        -evidence.innovation - _NOISES_EXCUSED * noise,
        abs(evidence.bias) - noise,
        min(_SPREADS * evidence.spread, _LARGEST_SPREAD),
    )
    fading_time = _FADING_TIME + _FADING_LATENESSES * lateness
    misprediction = max(margin.misprediction * part_left(fading_time), min(error, _LARGEST_ERROR))

    wanted = min(evidence.steady_margin + misprediction, LARGEST_MARGIN)
    if wanted > margin.superheat + _URGENT:
        time_constant = _URGENT_TIME
    else:
        time_constant = _SETTLING_TIME + _SETTLING_LATENESSES * lateness
    superheat = wanted + (margin.superheat - wanted) * part_left(time_constant)

    proving_time = _PROVING_TIME + 2 * (evidence.delay + elapsed)
    unproven = margin.unproven_closing * part_left(proving_time) + closing_lost
    return Margin(superheat, misprediction, max(unproven, 0))
