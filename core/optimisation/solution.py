"""What one solve of the program gives, and the choice among several."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..components.exchanger import Region
from ..numerics.sqp import FEASIBILITY_TOLERANCE, Failure
from ..numerics.symbolic import Array
from .part_load import DutyCycle
from .program import Branch, Values, packings


class Solution(NamedTuple):
    """A locally best cycle. It may violate its demand or its limits, if no cycle nearby keeps them."""

    branch: Branch
    unknowns: Array
    """Packed, as a start for a search nearby."""
    values: Values
    slopes: Array
    """[packed `Values`, free unknown]"""
    cost: float
    """With the penalty for whatever it violates."""
    meets_demand: bool
    keeps_limits: bool
    is_physical: bool
    """Whether it holds any given charge, with the valve and the properties within their ranges."""
    duty_cycle: DutyCycle = DutyCycle()

    @property
    def heat(self) -> float:
        """That of the plant's duty, while it runs."""
        heat: float = self.values.heat
        return heat

    @property
    def power(self) -> float:
        """With the fans and pumps."""
        power: float = self.values.power
        return power

    @property
    def mean_heat(self) -> float:
        return self.duty_cycle.part_load_ratio * self.heat

    @property
    def mean_power(self) -> float:
        """Over running, starts and standby."""
        return self.duty_cycle.mean_power(self.power)

    @property
    def speed(self) -> float:
        return math.exp(self.values.free.log_speed)

    @property
    def opening(self) -> float:
        return math.exp(self.values.log_opening)

    @property
    def inputs(self) -> tuple[float, ...]:
        """MANIPULATED."""
        return self.speed, self.opening

    @property
    def is_feasible(self) -> bool:
        return self.meets_demand and self.keeps_limits and self.is_physical

    def valve_gain(self) -> float:
        """∂ ln heat / ∂ ln opening in steady state, with the speed and the charge held."""
        at = packings(len(self.values.free.log_flows)).values.at
        by_cold, by_hot = at.free.evaporator_outlet, at.free.condenser_outlet

        def along_constant_charge(value: int) -> float:
            own, charge = self.slopes[value].tolist(), self.slopes[at.spare_charge].tolist()
            slope: float = own[by_cold] * charge[by_hot] - own[by_hot] * charge[by_cold]
            return slope

        opening = along_constant_charge(at.log_opening) * self.heat
        return along_constant_charge(at.heat) / opening if opening else 0.0


Attempt = Solution | Failure


def solutions_in(attempts: Iterable[Attempt]) -> list[Solution]:
    return [each for each in attempts if isinstance(each, Solution)]


def any_failed(attempts: Iterable[Attempt]) -> bool:
    """Whether the solver gave up on any."""
    return any(isinstance(each, Failure) for each in attempts)


def cheapest(solutions: Iterable[Solution]) -> Solution | None:
    """Of equals, one whose receiver is partly full: its charge need not be exact."""

    def rank(solution: Solution) -> float:
        is_partly_full = solution.branch.condenser is Region.RECEIVER
        return solution.cost - FEASIBILITY_TOLERANCE if is_partly_full else solution.cost

    return min(solutions, key=rank, default=None)


def cheapest_feasible(attempts: Iterable[Attempt]) -> Solution | None:
    return cheapest(each for each in solutions_in(attempts) if each.is_feasible)


def failures_in(attempts: Iterable[Attempt]) -> str:
    """The end of a message: why the solver gave up on some of them. Empty if it did not."""
    reasons = dict.fromkeys(each.value for each in attempts if isinstance(each, Failure))
    return f" ({'; '.join(reasons)})" if reasons else ""
