"""How far above its limit the superheat is held, and how far the valve is trusted to have closed."""

from typing import NamedTuple

import casadi as ca

from ...numerics.symbolic import Expr, clip, column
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

    noise: Expr
    innovation: Expr
    bias: Expr
    spread: Expr
    backlash: Expr
    delay: Expr
    late: Expr
    """That and the lag."""

    @property
    def standing_margin(self) -> Expr:
        """What the site needs even while all goes as predicted. On an ideal site that is nothing."""
        unseen = _LATE_MARGIN * ca.fmax(self.late - _PROMPT, 0) * self.coarseness
        return _NOISE_MARGIN * self.noise + unseen

    @property
    def coarseness(self) -> Expr:
        """From 0 on an ideal site to 1 on any real one. A fine reading shows a surprise sooner."""
        return ca.fmin(self.noise / COARSE, 1)


def with_play(margin: Margin, evidence: Evidence, spare: Expr) -> Expr:
    """The target's margin, where the superheat is now `spare` K over its limit.

    A valve with backlash cannot be set finely, so to chase one exact superheat would keep it hunting.
    """
    play = ca.fmin(_PLAY * evidence.backlash, _WIDEST_PLAY) * evidence.coarseness
    return clip(spare, margin.superheat, margin.superheat + play)


def next_margin(margin: Margin, evidence: Evidence, slack_taken: Expr, elapsed: Expr) -> Margin:
    """It rises quickly and falls slowly, so that it does not itself set the valve hunting.

    `slack_taken` is the % of closing since the last step that lay within the likely dead band.
    """

    def left(time_constant: Expr) -> Expr:
        return ca.exp(-elapsed / time_constant)

    noise, late = evidence.noise, evidence.late
    misses = (
        -evidence.innovation - 2 * noise,
        ca.fabs(evidence.bias) - noise,
        ca.fmin(_SPREADS * evidence.spread, _LARGEST_SPREAD),
    )
    missed = ca.fmin(ca.mmax(column(misses)), _LARGEST_MISS)
    misprediction = ca.fmax(margin.misprediction * left(40 + 3 * late), missed)
    wanted = ca.fmin(evidence.standing_margin + misprediction, _LARGEST)
    time = ca.if_else(wanted > margin.superheat + _URGENT, _URGENT_TIME, 10 + 5 * late)
    unproven = margin.unproven * left(_PROVING_TIME + 2 * (evidence.delay + elapsed)) + slack_taken
    return Margin(
        wanted + (margin.superheat - wanted) * left(time), misprediction, ca.fmax(unproven, 0)
    )
