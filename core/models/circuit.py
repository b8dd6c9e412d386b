"""The four components joined in a loop, and the signals that can be read off it."""

import casadi as ca

from ..components.compressor import compress, running
from ..components.exchanger import Side
from ..components.valve import blow_through, typical_flow, valve_flow
from ..components.zones import Stream
from ..numerics.symbolic import Expr, at_least, column, switch
from ..plants.sections import Compressor, Valve
from ..signals import CONDITIONS, INPUTS, from_si
from .variables import Parameters, State

# Refrigerant in a zone is never quite at rest. As parts of the typical flow:
_CREEP = 1e-3  # always, which keeps transfer units finite
_CONVECTION = 0.3  # with the compressor off, which lets an exchanger reach one temperature
_REVERSAL = 2e3  # Pa of pressure difference over which the valve's upstream side changes
_ROUND_OFF = 1e-7  # K


class Passage:
    """An exchanger with what flows through it."""

    def __init__(
        self, side: Side, stream: Stream, inflow: Expr, enthalpy: Expr, outflow: Expr, floor: Expr
    ) -> None:
        self.side, self.stream, self.inlet_enthalpy = side, stream, enthalpy
        self.inflow = inflow
        self.stirred_inflow = at_least(inflow, floor, floor)
        self.stirred_outflow = at_least(outflow, floor, floor)
        self.heat = side.heat(stream, self.stirred_inflow, self.stirred_outflow)
        self.exit_enthalpy = side.isobar.enthalpy(side.exit)
        self.secondary_out = stream.temperature - self.heat.total / stream.capacity_rate


class Circuit:
    """Every flow of mass and heat in the plant, for one state of its two exchangers."""

    def __init__(
        self, parameters: Parameters, state: State, regions: tuple[Expr, ...] = (None, None)
    ) -> None:
        self.parameters, (cold_region, hot_region) = parameters, regions
        cold = parameters.side("evaporator", state.evaporator, cold_region)
        hot = parameters.side("condenser", state.condenser, hot_region)
        speed = parameters.si("compressor_speed_hz")
        valve = Valve(**parameters.figures("valve"))
        drop = hot.isobar.pressure - cold.isobar.pressure
        self.compression = compress(
            Compressor(**parameters.figures("compressor")),
            speed,
            cold.isobar,
            cold.exit,
            hot.isobar,
            parameters.si("ambient_c"),
            blow_through(valve, cold.isobar.density(cold.exit), -drop),
        )

        # Backwards, the valve draws on the evaporator's mean state.
        forward = switch(0.5 + drop / _REVERSAL)
        density = forward * hot.isobar.density(hot.exit)
        density += (1 - forward) * cold.mass / cold.spec.volume_m3
        self.valve_flow = valve_flow(valve, parameters.si("valve_opening_pct"), density, drop)
        valve_enthalpy = forward * hot.isobar.enthalpy(hot.exit) + (1 - forward) * cold.enthalpy

        self.typical_flow = typical_flow(valve)
        self.stopped = 1 - running(speed)
        floor = self.typical_flow * (_CREEP + _CONVECTION * self.stopped)
        pumped, discharge = self.compression.flow, self.compression.discharge_enthalpy
        self.evaporator = Passage(
            cold, parameters.stream("evaporator"), self.valve_flow, valve_enthalpy, pumped, floor
        )
        self.condenser = Passage(
            hot, parameters.stream("condenser"), pumped, discharge, self.valve_flow, floor
        )
        self.shell_loss = self.compression.power - pumped * (
            discharge - self.evaporator.exit_enthalpy
        )

    def signals(self) -> dict[str, Expr]:
        """Outputs, inventory, details and whatever a limit can name, each in its name's unit."""
        evaporator, condenser = self.evaporator, self.condenser
        cold, hot, power = evaporator.side, condenser.side, self.compression.power
        vapour, two_phase, liquid = hot.shares()
        si = {
            "evaporator_pressure_bara": cold.isobar.pressure,
            "condenser_pressure_bara": hot.isobar.pressure,
            "evaporator_secondary_out_c": evaporator.secondary_out,
            "condenser_secondary_out_c": condenser.secondary_out,
            "superheat_k": cold.isobar.superheat(cold.exit),
            "subcooling_k": hot.isobar.subcooling(hot.exit),
            "refrigerant_flow_kg_s": self.compression.flow,
            "evaporator_outlet_enthalpy_kj_kg": evaporator.exit_enthalpy,
            "condenser_inlet_enthalpy_kj_kg": condenser.inlet_enthalpy,
            "condenser_outlet_enthalpy_kj_kg": condenser.exit_enthalpy,
            "cooling_w": evaporator.heat.total,
            "condenser_heat_w": -condenser.heat.total,
            "compressor_power_w": power,
            "cop": ca.if_else(power > 0, evaporator.heat.total / power, 0),
            "evaporator_charge_kg": cold.mass,
            "condenser_charge_kg": hot.mass,
            "evaporator_two_phase_share": cold.shares()[1],
            "condenser_vapour_share": vapour,
            "condenser_two_phase_share": two_phase,
            "condenser_liquid_share": liquid,
            "charge_kg": cold.mass + hot.mass,
            "evaporator_mode": cold.mode(),
            "condenser_mode": hot.mode(),
            "evaporator_vapour_enthalpy_kj_kg": cold.outlet_zone.enthalpy,
            "condenser_vapour_enthalpy_kj_kg": hot.inlet_zone.enthalpy,
            "condenser_liquid_enthalpy_kj_kg": hot.outlet_zone.enthalpy,
            "evaporator_void_fraction": ca.fmin(ca.fmax(cold.void, 0), 1),
            "condenser_void_fraction": ca.fmin(ca.fmax(hot.void, 0), 1),
            "valve_flow_kg_s": self.valve_flow,
            "stored_energy_j": cold.energy + hot.energy,
            "pressure_ratio": hot.isobar.pressure / cold.isobar.pressure,
            "evaporator_approach_k": evaporator.stream.temperature - cold.isobar.dew_temperature,
            "condenser_approach_k": hot.isobar.dew_temperature - condenser.stream.temperature,
        }
        parameters = {name: self.parameters.values[name] for name in (*INPUTS, *CONDITIONS)}
        return parameters | {name: from_si(name, value) for name, value in si.items()}

    def readings(self) -> dict[str, Expr]:
        """The same for people and hosts: where there is no superheat or subcooling, exactly 0."""
        signals = self.signals()
        for name in ("superheat_k", "subcooling_k"):
            signals[name] = ca.if_else(signals[name] > _ROUND_OFF, signals[name], 0)
        return signals

    def signed_signals(self) -> dict[str, Expr]:
        """The same, but superheat and subcooling go on below zero as the outlet turns two-phase.

        A solver then still sees which way leads back. The slope is only a guide: near that
        with which each vanishes.
        """
        signals = self.signals()
        for name, passage in (("superheat_k", self.evaporator), ("subcooling_k", self.condenser)):
            isobar = passage.side.isobar
            signals[name] -= passage.side.shortfall * isobar.latent_heat / isobar.dew_cp
        return signals

    def powers(self) -> Expr:
        """The rates of the signal table's totals."""
        heats = self.evaporator.heat.total, -self.condenser.heat.total
        return column([*heats, self.compression.power, self.shell_loss])
