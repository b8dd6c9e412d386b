"""The four components joined in a loop, and the signals that can be read off it."""

from functools import reduce

import casadi as ca

from ..components.compressor import compress, running
from ..components.exchanger import Side
from ..components.frost import FUSION_HEAT, defrost_supply, melting_heat, within_cut_out
from ..components.lines import at_compressor, at_valve, enthalpy_gain, resistance
from ..components.stores import LOADS
from ..components.thermostatic_valve import own_opening
from ..components.valve import blow_through, typical_flow, valve_flow
from ..components.wet_coil import Moisture
from ..components.zones import Stream
from ..numerics.symbolic import Expr, at_least, at_most, column, switch
from ..plants.envelope import depths
from ..plants.frost import DEFROST, FROST, HEATER
from ..plants.limits import VALVE
from ..plants.load import LOAD, OUTDOOR
from ..plants.sections import Valve
from ..plants.stages import STAGE
from ..signals import CONDITIONS, INPUTS, LOAD_SIGNALS, from_si
from .variables import SIDES, STATE_SIZE, Layout, Parameters, State

# Refrigerant in a zone is never quite at rest. As parts of the typical flow:
_CREEP = 1e-3  # always, which keeps transfer units finite
_CONVECTION = 0.3  # with the compressor off, which lets an exchanger reach one temperature
_REVERSAL = 2e3  # Pa of pressure difference over which the valve's upstream side changes
_ROUND_OFF = 1e-7  # K
_ENVELOPE_CORNER = 0.05  # K over which an envelope's corners are rounded, inwards


class Passage:
    """An exchanger with what flows through it."""

    def __init__(
        self,
        side: Side,
        stream: Stream,
        inflow: Expr,
        enthalpy: Expr,
        outflow: Expr,
        floor: Expr,
        moisture: Moisture | None = None,
        wall_supply: Expr = 0.0,
    ) -> None:
        self.side, self.stream, self.inlet_enthalpy = side, stream, enthalpy
        self.inflow = inflow
        self.wall_supply = wall_supply
        """Heat that goes straight into its wall: that of a defrost, less what melts frost."""
        self.stirred_inflow = at_least(inflow, floor, floor)
        self.stirred_outflow = at_least(outflow, floor, floor)
        self.heat = side.heat(stream, self.stirred_inflow, self.stirred_outflow, moisture)
        self.exit_enthalpy = side.isobar.enthalpy(side.exit)
        self.secondary_out = (
            stream.temperature - (self.heat.total - self.heat.latent) / stream.capacity_rate
        )


class Circuit:
    """Every flow of mass and heat in the plant, for one state of its two exchangers."""

    def __init__(
        self, parameters: Parameters, state: State, regions: tuple[Expr, ...] = (None, None)
    ) -> None:
        self.parameters, (cold_region, hot_region) = parameters, regions
        cold = parameters.side("evaporator", state.evaporator, cold_region)
        hot = parameters.side("condenser", state.condenser, hot_region)
        speed = parameters.speed
        valve = Valve(**parameters.section("valve"))
        drop = hot.isobar.pressure - cold.isobar.pressure
        compressor, ambient = parameters.compressor, parameters.si("ambient_c")
        lines, has_lines = parameters.lines(), parameters.layout.has_lines
        low, suction, high = cold.isobar, cold.exit, hot.isobar
        if has_lines:
            low, suction, high = at_compressor(
                lines, compressor, speed, low, suction, high, ambient
            )
        pushed = blow_through(valve, cold.isobar.density(cold.exit), -drop)
        self.compression = compress(compressor, speed, low, suction, high, ambient, pushed)
        pumped, discharge = self.compression.flow, self.compression.discharge_enthalpy
        self.discharge_temperature = high.temperature(high.point(discharge))
        self.shell_loss = self.compression.power - pumped * (discharge - low.enthalpy(suction))

        density, warmed, cooled = hot.isobar.density(hot.exit), 0.0, 0.0
        if has_lines:
            density, warmed = at_valve(lines.liquid, pumped, hot.isobar, hot.exit, ambient)
            cp = 1 / high.vapour_slope(high.point(discharge).excess)
            cooled = -enthalpy_gain(
                lines.discharge, pumped, self.discharge_temperature, cp, ambient
            )

        # Backwards, the valve draws on the evaporator's mean state.
        forward = switch(0.5 + drop / _REVERSAL)
        density = forward * density + (1 - forward) * cold.mass / cold.volume
        self.opening = parameters.opening
        if parameters.layout.valve_moves_itself:
            evaporating = from_si("_c", cold.isobar.dew_temperature)
            self.opening = running(speed) * own_opening(parameters.values, evaporating)
        self.valve_flow = valve_flow(valve, self.opening, density, drop, resistance(lines.liquid))
        self.drained = forward * hot.isobar.enthalpy(hot.exit) + (1 - forward) * cold.enthalpy
        """The enthalpy with which the valve's flow leaves the condenser."""
        throttled = self.drained + forward * warmed

        self.typical_flow = typical_flow(valve)
        self.stopped = 1 - running(speed)
        floor = self.typical_flow * (_CREEP + _CONVECTION * self.stopped)
        cooled_fluid, coolant = parameters.stream("evaporator"), parameters.stream("condenser")
        kind = parameters.layout.defrost
        heat = parameters.defrosting * within_cut_out(parameters.si(HEATER), cold.wall_temperature)
        self.defrost = defrost_supply(kind, heat)
        self.melting = 0.0
        if kind:
            clean = parameters.si("evaporator.ua_two_phase_w_k")
            blockage = parameters.blockage("evaporator")
            self.melting = melting_heat(clean, blockage, cold.wall_temperature)
        self.evaporator = Passage(
            cold,
            cooled_fluid,
            self.valve_flow,
            throttled,
            pumped,
            floor,
            parameters.moisture(),
            wall_supply=self.defrost.heat - self.melting,
        )
        self.condenser = Passage(hot, coolant, pumped, discharge - cooled, self.valve_flow, floor)
        gained = low.enthalpy(suction) - self.evaporator.exit_enthalpy - cooled
        self.line_heat = pumped * gained + self.valve_flow * forward * warmed

    @staticmethod
    def of(layout: Layout, unknowns: Expr, parameters: Expr) -> "Circuit":
        """From vectors of the layout's unknowns and of PARAMETERS."""
        levels = {
            store.level: store.span * unknowns[place]
            for place, store in enumerate(layout.stores, STATE_SIZE)
        }
        return Circuit(Parameters.of(layout, parameters).changed(levels), State.of(unknowns))

    @property
    def compressor_power(self) -> Expr:
        return self.compression.power + self.defrost.compressor

    @property
    def condenser_heat(self) -> Expr:
        """Given to its fluid."""
        return -self.condenser.heat.total - self.defrost.condenser

    def signals(self) -> dict[str, Expr]:
        """Outputs, inventory, details and whatever a limit can name, each in its name's unit."""
        evaporator, condenser = self.evaporator, self.condenser
        cold, hot, power = evaporator.side, condenser.side, self.compressor_power
        vapour, two_phase, liquid = hot.shares()
        auxiliary = sum(
            map(self.parameters.auxiliary_power, SIDES), self.parameters.standby_power()
        )
        auxiliary += self.defrost.heater
        drawn_down = self.defrost.condenser / condenser.stream.capacity_rate
        si = {
            "evaporator_pressure_bara": cold.isobar.pressure,
            "condenser_pressure_bara": hot.isobar.pressure,
            "evaporator_secondary_out_c": evaporator.secondary_out,
            "condenser_secondary_out_c": condenser.secondary_out - drawn_down,
            "superheat_k": cold.isobar.superheat(cold.exit),
            "subcooling_k": hot.isobar.subcooling(hot.exit),
            "refrigerant_flow_kg_s": self.compression.flow,
            "evaporator_outlet_enthalpy_kj_kg": evaporator.exit_enthalpy,
            "condenser_inlet_enthalpy_kj_kg": condenser.inlet_enthalpy,
            "condenser_outlet_enthalpy_kj_kg": condenser.exit_enthalpy,
            "cooling_w": evaporator.heat.total,
            "condenser_heat_w": self.condenser_heat,
            "compressor_power_w": power,
            "cop": ca.if_else(power > 0, evaporator.heat.total / power, 0),
            "heating_w": self.condenser_heat,
            "heating_cop": ca.if_else(power > 0, self.condenser_heat / power, 0),
            "latent_cooling_w": evaporator.heat.latent,
            "evaporating_c": cold.isobar.dew_temperature,
            "condensing_c": hot.isobar.dew_temperature,
            "suction_temperature_c": cold.isobar.temperature(cold.exit),
            "discharge_temperature_c": self.discharge_temperature,
            "liquid_temperature_c": hot.isobar.temperature(hot.exit),
            "auxiliary_power_w": auxiliary,
            "total_power_w": power + auxiliary,
            **{f"{side}_flow_pct": self.parameters.flow_part(side) for side in SIDES},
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
            "frost_growth_kg_s": evaporator.heat.frosting - self.melting / FUSION_HEAT,
            "pressure_ratio": hot.isobar.pressure / cold.isobar.pressure,
            "evaporator_approach_k": evaporator.stream.temperature - cold.isobar.dew_temperature,
            "condenser_approach_k": hot.isobar.dew_temperature - condenser.stream.temperature,
        }
        useful = si[self.parameters.layout.duty.heat]
        si["system_cop"] = ca.if_else(power > 0, useful / (power + auxiliary), 0)
        given, layout = self.parameters.values, self.parameters.layout
        parameters = {name: given[name] for name in (*INPUTS, *CONDITIONS, *LOAD_SIGNALS, DEFROST)}
        parameters[STAGE] = self.parameters.stage
        if layout.valve_moves_itself:
            si[VALVE] = self.opening
        parameters[FROST] = ca.fmax(given[FROST], 0)  # round-off
        if all(store.level != LOAD for store in layout.stores):  # there are no emitters
            parameters[LOAD] = given[layout.duty.inlet]
        if LOADS.keys().isdisjoint(layout.store_names):
            parameters[OUTDOOR] = given["ambient_c"]
        signals = parameters | {name: from_si(name, value) for name, value in si.items()}
        envelope = self.parameters.layout.envelope
        inside = (
            depths(envelope, signals["evaporating_c"], signals["condensing_c"]) if envelope else [0]
        )
        signals["envelope_margin_k"] = reduce(lambda a, b: at_most(a, b, _ENVELOPE_CORNER), inside)
        return signals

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
        heats = self.evaporator.heat.total, self.condenser_heat
        return column([*heats, self.compressor_power, self.shell_loss, self.line_heat])
