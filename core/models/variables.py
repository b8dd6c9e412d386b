"""What the equations are written in: the plant's layout, its parameters and its state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..components.auxiliary import auxiliary_power
from ..components.compressor import in_parallel, running
from ..components.exchanger import ExchangerState, Side
from ..components.frost import DRAUGHT, air_flow_part, conductance_part
from ..components.lines import Lines
from ..components.stores import OF_VALVE, STORES, Store
from ..components.wet_coil import Moisture
from ..components.zones import Stream
from ..fluids import library
from ..fluids.refrigerant import Refrigerant
from ..fluids.secondary import Secondary
from ..numerics.symbolic import Array, Expr, column
from ..plants.duty import COOLING, Duty
from ..plants.envelope import Envelope
from ..plants.frost import DEFROST, FROST, HALVING, coil_of
from ..plants.limits import FLOWS, MANIPULATED, SPEED, VALVE
from ..plants.load import IN_TIME, STANDBY, first_values
from ..plants.plant import (
    LINES,
    PLANT_PARAMETERS,
    Plant,
    duty_of,
    has_lines,
    parameters_of,
    per_plant,
)
from ..plants.sections import Arrangement, Compressor, DefrostKind, Exchanger, Line
from ..plants.stages import STAGE, is_staged
from ..signals import CONDITIONS, INPUTS, to_si

PARAMETERS = (*INPUTS, *CONDITIONS, *PLANT_PARAMETERS, *IN_TIME)
"""All that the equations take as given: inputs, conditions and the plant's own, each in its unit."""

PARAMETER_AT = {name: index for index, name in enumerate(PARAMETERS)}
MANIPULATED_AT = [PARAMETER_AT[name] for name in MANIPULATED]
SIDES = ("evaporator", "condenser")
STATE_SIZE = len(SIDES) * len(ExchangerState._fields)
"""The refrigerant's unknowns. A plant that is run in time has one more for each of its stores."""

_TRICKLE = 1e-9  # capacity rate over UA of a secondary fluid that has stopped
_STILL = 0.01  # of the rated secondary flow, under which conductances fall no further
_RUN_IN_A_DEFROST = (("off_cycle", "evaporator"), ("reverse", "condenser"))  # whose fan or pump


class Layout(NamedTuple):
    """All that shapes the equations. Plants with one layout share their compiled functions."""

    refrigerant: Refrigerant
    evaporator: tuple[Arrangement, Secondary]
    condenser: tuple[Arrangement, Secondary]
    has_lines: bool = False
    """Without lines the equations are much shorter, and their parameters have no effect."""
    duty: Duty = COOLING
    envelope: Envelope | None = None
    flows: tuple[str, ...] = ()
    """Those that have limits, and so may be chosen."""
    store_names: tuple[str, ...] = ()
    """Those of STORES whose levels move."""
    fans_stop: bool = False
    """Whether the fans and pumps stop with the compressor, and standby power is then drawn."""
    has_frost: bool = False
    defrost: DefrostKind | None = None
    """In a simulation, where its frost can melt."""
    is_staged: bool = False

    @property
    def valve_moves_itself(self) -> bool:
        return not OF_VALVE.keys().isdisjoint(self.store_names)

    @property
    def stores(self) -> list[Store]:
        return [STORES[name] for name in self.store_names]

    @property
    def size(self) -> int:
        """How many unknowns it has: a `State`, and then each store's level over its span."""
        return STATE_SIZE + len(self.store_names)

    @property
    def for_settling(self) -> "Layout":
        """With a load and frost held where their parameters put them, and with the fans on."""
        names = tuple(name for name in self.store_names if name in OF_VALVE)
        return self._replace(store_names=names, fans_stop=False, defrost=None)

    @property
    def physics(self) -> "Layout":
        """Without what only the optimiser and the controller need, so that more plants share it."""
        return self._replace(envelope=None, flows=()) if self.envelope or self.flows else self

    @staticmethod
    @per_plant
    def of(plant: Plant) -> "Layout":
        """For a steady cycle or a control step, in which any stores stand still."""
        cold, hot = plant.evaporator, plant.condenser
        return Layout(
            library.refrigerant(plant.refrigerant),
            (cold.arrangement, library.secondary(cold.secondary)),
            (hot.arrangement, library.secondary(hot.secondary)),
            has_lines(plant),
            duty_of(plant),
            plant.compressor.envelope,
            tuple(name for name in FLOWS if getattr(plant.limits, name)),
            has_frost=plant.frost is not None,
            is_staged=is_staged(plant),
        )

    @staticmethod
    @per_plant
    def in_time(plant: Plant) -> "Layout":
        """For a simulation, with the plant's stores."""
        names = tuple(name for name, store in STORES.items() if store.is_in(plant))
        return Layout.of(plant)._replace(
            store_names=names,
            fans_stop=plant.cycling is not None,
            defrost=coil_of(plant).kind if plant.frost else None,
        )


def parameter_vector(plant: Plant, *changes: Mapping[str, float]) -> Array:
    """The values of PARAMETERS: the plant's, but for the changes. Inputs that are not given are NaN."""
    vector = _own_parameters(plant).copy()
    for change in changes:
        for name, value in change.items():
            vector[PARAMETER_AT[name]] = value
    return vector


@per_plant
def _own_parameters(plant: Plant) -> Array:
    given = vars(plant.conditions) | parameters_of(plant) | first_values(plant)
    return np.array([given.get(name, np.nan) for name in PARAMETERS], dtype=float)


class State(NamedTuple):
    evaporator: ExchangerState
    condenser: ExchangerState

    @staticmethod
    def of(vector: Expr) -> "State":
        """From the first STATE_SIZE elements of a list, an array or a column of symbols."""
        values, half = [vector[index] for index in range(STATE_SIZE)], STATE_SIZE // 2
        return State(ExchangerState(*values[:half]), ExchangerState(*values[half:]))

    @property
    def vector(self) -> Expr:
        return column([*self.evaporator, *self.condenser])


STATE_AT = State.of(list(range(STATE_SIZE)))
"""Where each unknown stands in a state vector: `state[STATE_AT.condenser.outlet]`."""


@dataclass(frozen=True)
class Parameters:
    """PARAMETERS as symbols, or as expressions of other symbols."""

    layout: Layout
    values: Mapping[str, Expr]

    @staticmethod
    def of(layout: Layout, vector: Expr) -> "Parameters":
        return Parameters(layout, dict(zip(PARAMETERS, ca.vertsplit(vector), strict=True)))

    def changed(self, changes: Mapping[str, Expr]) -> "Parameters":
        return Parameters(self.layout, {**self.values, **changes})

    @property
    def vector(self) -> Expr:
        return column(self.values[name] for name in PARAMETERS)

    def si(self, name: str) -> Expr:
        return to_si(name, self.values[name])

    def section(self, section: str) -> dict[str, Expr]:
        """Those of one component, by their keys and in SI."""
        prefix = f"{section}."
        return {
            n.removeprefix(prefix): self.si(n) for n in PLANT_PARAMETERS if n.startswith(prefix)
        }

    @property
    def defrosting(self) -> Expr:
        return self.values[DEFROST] if self.layout.defrost else 0.0

    @property
    def speed(self) -> Expr:
        """A defrost stops the circuit. A reversed one is only a balance of heat."""
        return self.si(SPEED) * (1 - self.defrosting) * ca.fmin(self.stage, 1)

    @property
    def stage(self) -> Expr:
        """How many compressors get the speed."""
        return self.values[STAGE] if self.layout.is_staged else 1.0

    @property
    def compressor(self) -> Compressor:
        """Those that run, as one."""
        return in_parallel(Compressor(**self.section("compressor")), ca.fmax(self.stage, 1))

    @property
    def opening(self) -> Expr:
        return self.si(VALVE) * (1 - self.defrosting)

    def blockage(self, side: str) -> Expr:
        """Its frost, over that which halves its conductance."""
        is_frosting = self.layout.has_frost and side == "evaporator"
        return self.values[FROST] / self.values[HALVING] if is_frosting else 0.0

    def secondary_flow(self, side: str) -> Expr:
        """That of its fan or pump, with a clear coil."""
        on = running(self.speed) if self.layout.fans_stop else 1.0
        if (self.layout.defrost, side) in _RUN_IN_A_DEFROST:
            on = ca.fmax(on, self.defrosting)
        elif side == "evaporator":
            on *= 1 - self.defrosting
        return self.si(f"{side}_secondary_flow_kg_s") * on

    def standby_power(self) -> Expr:
        return self.si(STANDBY) * (1 - running(self.speed)) if self.layout.fans_stop else 0.0

    def flow_part(self, side: str) -> Expr:
        """Of its full flow."""
        return self.secondary_flow(side) / self.si(f"{side}.full_flow_kg_s")

    def auxiliary_power(self, side: str) -> Expr:
        power, exponent = (self.si(f"{side}.auxiliary_{key}") for key in ("power_w", "exponent"))
        return auxiliary_power(power, exponent, self.flow_part(side))

    def lines(self) -> Lines:
        return Lines(*(Line(**self.section(n)) if self.layout.has_lines else Line() for n in LINES))

    def moisture(self) -> Moisture | None:
        """Of the evaporator's fluid, if that is air."""
        if not self.layout.evaporator[1].is_air:
            return None
        dew_point = self.si("evaporator_dew_point_c")
        return Moisture(dew_point, **self.section("wet_coil"), freezes=self.layout.has_frost)

    def side(self, name: str, profile: ExchangerState, region: Expr | None = None) -> Side:
        """One exchanger's refrigerant side, with its conductances at the present secondary flow."""
        arrangement, secondary = getattr(self.layout, name)
        values = self.section(name)
        rated = ca.fmax(self._unblocked_flow(name) / values["rated_flow_kg_s"], _STILL)
        for key in values:
            if key.startswith("ua_"):
                values[key] *= rated ** values["flow_exponent"] * conductance_part(
                    self.blockage(name)
                )
        spec = Exchanger(arrangement=arrangement, secondary=secondary.name, **values)
        receiver = self.si("receiver.volume_m3") if name == "condenser" else 0.0
        fluid, (suction, discharge, liquid) = self.layout.refrigerant, self.lines()
        lines = (discharge, liquid) if name == "condenser" else (Line(), suction)
        return Side(
            spec,
            fluid,
            profile,
            self.stream(name),
            evaporates=name == "evaporator",
            receiver_m3=receiver,
            lines_m3=(lines[0].volume_m3, lines[1].volume_m3),
            region=region,
        )

    def stream(self, name: str) -> Stream:
        """The secondary fluid as it enters, with its c_p at that temperature."""
        arrangement, secondary = getattr(self.layout, name)
        temperature = self.si(f"{name}_secondary_in_c")
        cp = secondary.specific_heat(temperature)
        trickle = _TRICKLE * self.si(f"{name}.ua_two_phase_w_k")
        flow = self._unblocked_flow(name) * air_flow_part(self.blockage(name))
        return Stream(arrangement, temperature, flow * cp + trickle)

    def _unblocked_flow(self, side: str) -> Expr:
        """A coil that can defrost has a draught, by which it gains or loses heat while its fan stands."""
        flow = self.secondary_flow(side)
        if self.layout.defrost and side == "evaporator":
            return ca.fmax(flow, DRAUGHT * self.si("evaporator.full_flow_kg_s"))
        return flow
