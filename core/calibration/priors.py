"""What is believed of a plant before any of its rows are seen.

Each group of parameters has one unknown factor. The factors' logarithms have a joint normal prior.
"""

from typing import Any, NamedTuple

import numpy as np

from ..fluids import library
from ..fluids.refrigerant import isobar_at
from ..numerics.symbolic import Array
from ..plants.load import STANDBY
from ..plants.plant import Plant, parameters_of
from ..plants.sections import LONGEST_START_LOSS, Cycling
from ..signals import significant
from .nameplate import COMPRESSOR_SIZE, CONDENSER_SIZE, EVAPORATOR_SIZE


class Prior(NamedTuple):
    """Of one factor on a first plant's values."""

    parameters: tuple[str, ...]
    median: float
    spread: float
    """Of its logarithm."""

    @property
    def name(self) -> str:
        return self.parameters[0]


SLOWEST = "limits.compressor_speed_hz"
START_LOSS = "cycling.start_loss_s"
FANS = ("condenser.auxiliary_power_w", "evaporator.auxiliary_power_w")
# The medians are those of 20 air-to-water heat pumps, as certified by the Heat Pump Keymark. A fan that
# slows with its compressor counts as viscous friction. The spreads are assumed.
PRIORS = (
    Prior(COMPRESSOR_SIZE, 0.9, 0.3),
    Prior(("compressor.isentropic_power_factor",), 0.87, 0.1),
    Prior(("compressor.fixed_power_w",), 0.13, 0.7),
    Prior(("compressor.viscous_friction_j_s",), 5.0, 0.6),
    Prior(("compressor.winding_loss_w",), 0.55, 0.8),
    Prior(("compressor.built_in_volume_ratio",), 0.85, 0.2),
    Prior(EVAPORATOR_SIZE, 1.05, 0.4),
    Prior(CONDENSER_SIZE, 1.2, 0.4),
    Prior(FANS, 0.11, 0.7),
    Prior((SLOWEST,), 0.8, 0.3),
    Prior((STANDBY,), 1.0, 0.8),
    Prior((START_LOSS,), 1.0, 0.8),
)
_FIRST_LOSS = 0.02  # of the rated heat, for each loss that a nameplate's plant lacks
_VOLUME_RATIO = 2.5  # of a scroll. A low one stands for any loss that grows with the lift.
_STANDBY = 0.002  # of the rated heat
_START_LOSS = 15.0  # s


class Belief(NamedTuple):
    """A normal distribution of plants. A *score* is a draw from the standard one."""

    first: Plant
    priors: tuple[Prior, ...]
    root: Array
    """The logarithms of the factors are those of the medians, plus this times the scores."""

    def factors(self, scores: Array) -> Array:
        return np.asarray([each.median for each in self.priors] * np.exp(self.root @ scores))

    def plant(self, scores: Array, digits: int = 15) -> Plant:
        values = values_of(self.first)
        changes: dict[str, Any] = {
            name: significant(values[name] * factor, digits)
            for prior, factor in zip(self.priors, self.factors(scores).tolist(), strict=True)
            for name in prior.parameters
        }
        if SLOWEST in changes:
            fastest = max(self.first.limits.compressor_speed_hz)
            changes[SLOWEST] = (min(changes[SLOWEST], fastest), fastest)
        if changes.get(ratio := "compressor.built_in_volume_ratio"):
            changes[ratio] = max(changes[ratio], 1.0)
        if START_LOSS in changes:
            changes[START_LOSS] = min(changes[START_LOSS], LONGEST_START_LOSS)
        return self.first.changed(changes)


def independent(first: Plant, priors: tuple[Prior, ...]) -> Belief:
    return Belief(first, priors, np.diag([each.spread for each in priors]))


def stored_belief(plant: Plant) -> Belief | None:
    """What an earlier fit left in the plant's file, if anything."""
    names, triangle = plant.calibration.uncertain, plant.calibration.covariance_root
    known = {each.name: each._replace(median=1.0) for each in PRIORS}
    if not (names and triangle and known.keys() >= set(names)):
        return None
    root = np.array([[*row, *[0.0] * (len(names) - len(row))] for row in triangle])
    return Belief(plant, tuple(known[name] for name in names), root)


def values_of(plant: Plant) -> dict[str, float]:
    """Of all that a prior can name."""
    cycling = plant.cycling or Cycling()
    return parameters_of(plant) | {
        SLOWEST: min(plant.limits.compressor_speed_hz),
        STANDBY: cycling.standby_power_w,
        START_LOSS: cycling.start_loss_s,
    }


def part_load_losses(plant: Plant, rated_heat: float) -> dict[str, float]:
    """First values of the losses that show only away from one point, and that a nameplate lacks."""
    fastest = max(plant.limits.compressor_speed_hz)
    losses = {
        "compressor.viscous_friction_j_s": _FIRST_LOSS * rated_heat / fastest**2,
        "compressor.winding_loss_w": _FIRST_LOSS * rated_heat,
        "compressor.built_in_volume_ratio": _VOLUME_RATIO,
        "compressor.over_compression_relief": 1.0,
        STANDBY: _STANDBY * rated_heat,
        START_LOSS: _START_LOSS,
    }
    return {name: significant(value, 4) for name, value in losses.items()}


def with_receiver(plant: Plant, condensing_c: float) -> Plant:
    """A half-full one makes the charge of no account, which neither a sheet nor a meter can show."""
    volume = plant.condenser.volume_m3
    liquid = float(isobar_at(library.refrigerant(plant.refrigerant), condensing_c).bubble_density)
    charge = significant(plant.charge_kg + liquid * volume / 2, 4)
    return plant.changed({"receiver.volume_m3": volume, "charge_kg": charge})
