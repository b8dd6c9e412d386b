"""A site: the sensors, the network and the valve's drive between a plant and its controller."""

from dataclasses import dataclass, replace
from typing import Any

from ..signals import number, signals_of


def _of_site(description: str, high: float) -> Any:
    return number(description, 0, high, default=None)


@dataclass(frozen=True, kw_only=True)
class Site:
    """What stands between a plant and its controller. A value that is None is not known."""

    temperature_lag_s: float | None = _of_site("Time constant of each temperature probe", 600)
    delay_s: float | None = _of_site("Age of every reading when it arrives", 300)
    temperature_resolution_k: float | None = _of_site("Step between temperature readings", 2)
    pressure_resolution_bar: float | None = _of_site("Step between pressure readings", 0.5)
    temperature_noise_k: float | None = _of_site(
        "Standard deviation of a temperature reading; a third of it at the secondary outlet", 2
    )
    pressure_noise_bar: float | None = _of_site("Standard deviation of a pressure reading", 0.5)
    valve_backlash_pct: float | None = _of_site("Whole dead band of the valve's drive", 20)
    valve_lag_s: float | None = _of_site("Time constant of the valve's drive", 120)

    def filled_from(self, other: "Site") -> "Site":
        """With the other's values where its own are not known."""
        return replace(other, **{k: v for k, v in vars(self).items() if v is not None})


_ORDINARY = Site(
    temperature_lag_s=25.0,
    delay_s=10.0,
    temperature_resolution_k=0.1,
    pressure_resolution_bar=0.01,
    temperature_noise_k=0.05,
    pressure_noise_bar=0.005,
    valve_backlash_pct=1.0,
    valve_lag_s=3.0,
)
SITES = {
    "ideal": Site(**dict.fromkeys(signals_of(Site), 0.0)),
    "ordinary": _ORDINARY,
    "slow": replace(_ORDINARY, temperature_lag_s=60.0, delay_s=20.0),
}
OUTLET_NOISE = 1 / 3
"""The noise of the probe at the secondary outlet, as a part of the other probes'."""
