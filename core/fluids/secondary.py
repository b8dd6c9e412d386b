"""The fluid on the other side of an exchanger."""

import re
from dataclasses import dataclass

from ..numerics.symbolic import Expr, polynomial


@dataclass(frozen=True, eq=False)
class Secondary:
    """Specific heat at 1 atm, between two temperatures where the fluid keeps its phase."""

    name: str
    min_temperature: float
    max_temperature: float
    cp: tuple[float, ...]

    @property
    def is_air(self) -> bool:
        return re.sub(r"^heos::|[\s_-]", "", self.name.lower()) == "air"

    def specific_heat(self, temperature: Expr) -> Expr:
        span = self.max_temperature - self.min_temperature
        return polynomial(self.cp, 2 * (temperature - self.min_temperature) / span - 1)
