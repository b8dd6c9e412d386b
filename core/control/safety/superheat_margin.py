"""How far above its limit the superheat is held, and how far the valve is trusted to have closed."""

import math
from typing import NamedTuple

from ...numerics.symbolic import Expr
from ..measurements import COARSE
from ..state.quantisation import Quantiser

_NOISE_MARGIN = 4.0  # times the noise of the superheat's reading
_LATE_MARGIN = 0.02  # K for each second by which readings trail the plant, past _PROMPT
_PROMPT = 10.0  # s
_PLAY, _WIDEST_PLAY = 0.25, 1.0  # of what backlash does to the superheat, and at most in K
_LARGEST = 6.0  # K
_URGENT, _URGENT_TIME = 0.3, 20.0  # K short of the wanted margin, and the s in which it then rises
_SPREADS = 1.5  # standard deviations of the estimated superheat that count
_LARGEST_SPREAD = 2.0  # K
_LARGEST_MISS = 3.0  # K. More is a one-off, such as a step in the weather, and would cost for long.
_PROVING_TIME = 60.0  # s, past two delays and two polls, in which readings show lost motion


class Margin(NamedTuple):
    superheat: Expr
    """K by which the target stays above the limit."""
    misprediction: Expr
    """The recent peak of the error in the predicted superheat, beyond its noise."""
    unproven: Expr
    """% of closing that backlash may have swallowed, and that no reading has yet confirmed."""


MARGIN_QUANTISERS = Margin(
    Quantiser(0, _LARGEST, 2e-3, 0.005), Quantiser(0, 20, 2e-3, 0.04), Quantiser(0, 30, 0.01, 0.045)
)


class Evidence(NamedTuple):
    """What the estimator knows of the superheat's reading, in K and s."""

    noise: float
    innovation: float
    bias: float
    spread: float
    backlash: float
    lag: float
    delay: float

    @property
    def late(self) -> float:
        return self.lag + self.delay

    @property
    def standing_margin(self) -> float:
        """What the site needs even while all goes as predicted. On an ideal site that is nothing."""
        unseen = _LATE_MARGIN * max(self.late - _PROMPT, 0) * self.coarseness
        return _NOISE_MARGIN * self.noise + unseen

    @property
    def coarseness(self) -> float:
        """From 0 on an ideal site to 1 on any real one. A fine reading shows a surprise sooner."""
        return min(self.noise / COARSE, 1)


FIRST_MARGIN = Margin(0.0, 0.0, 0.0)
"""So that taking over a plant at its best moves nothing."""


def with_play(margin: Margin, evidence: Evidence, spare: float) -> float:
    """The target's margin, where the superheat is now `spare` K over its limit.

    A valve with backlash cannot be set finely, so to chase one exact superheat would keep it hunting.
    """
    play = min(_PLAY * evidence.backlash, _WIDEST_PLAY) * evidence.coarseness
    return float(min(max(spare, margin.superheat), margin.superheat + play))


def next_margin(margin: Margin, evidence: Evidence, slack_taken: float, elapsed: float) -> Margin:
    """It rises quickly and falls slowly, so that it does not itself set the valve hunting.

    `slack_taken` is the % of closing since the last step that lay within the likely dead band.
    """

    def left(time_constant: float) -> float:
        return math.exp(-elapsed / time_constant)

    noise, late = evidence.noise, evidence.late
    missed = max(
        -evidence.innovation - 2 * noise,
        abs(evidence.bias) - noise,
        min(_SPREADS * evidence.spread, _LARGEST_SPREAD),
    )
    missed = min(missed, _LARGEST_MISS)
    misprediction = max(margin.misprediction * left(40 + 3 * late), missed)
    wanted = min(evidence.standing_margin + misprediction, _LARGEST)
    time = _URGENT_TIME if wanted > margin.superheat + _URGENT else 10 + 5 * late
    unproven = margin.unproven * left(_PROVING_TIME + 2 * (evidence.delay + elapsed)) + slack_taken
    return Margin(
        wanted + (margin.superheat - wanted) * left(time), misprediction, max(unproven, 0)
    )
