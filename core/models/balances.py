"""The twelve equations of each model. They differ only in what they let the plant store.

Stored mass and energy are differenced themselves, so that no step can create or lose either.
"""

from typing import Literal, NamedTuple

import casadi as ca

from ..components.exchanger import FULL, Side
from ..numerics.symbolic import Expr, at_least, at_most, column, positive, switch
from .circuit import Circuit, Passage

Model = Literal["reduced", "smb"]

CHARGE_ROW = 6
WALL_ROWS = (5, 11)
STORING_ROWS = (6, 7, 8)
"""With no walls, the reduced model's only rows that store anything: its three states."""

_DRIEST_INLET = 0.95  # progress. The core must keep a span, or its share would not affect its mass.
_LEAST_FLUX = 0.01  # K of temperature difference, for sizing a zone whose heat has turned round
_THINNEST_SPAN = 0.002  # progress. An inlet zone that spans less is dissolving.
_FRONT_SPAN = 0.05  # progress. Slows a zone that has next to no span, which would else collapse.
_SAFE_FEEDBACK = 0.12  # see _sizing_flow
_HEAPING = 0.7  # fitted to the evaporator's delay in a finite-volume model
_MIXING_TIME = 30.0  # s, for an inlet zone to mix into the core at standstill
_DISSOLVING_TIME = 1.0  # s


class Balance(NamedTuple):
    """rate = change / step: what flows in, against how much more is held after the step."""

    rate: Expr
    change: Expr = 0.0


def static_residuals(now: Circuit) -> Expr:
    """Nothing is stored: the reduced model's rates, each over its typical size."""
    flow = now.typical_flow
    heat = flow * 1e5  # times a latent heat's order of size
    each = [heat, heat, 1, 1, heat]
    sizes = [flow, *each, now.parameters.si("charge_kg"), *each]
    return column(b.rate / size for b, size in zip(_reduced(now, now), sizes, strict=True))


def step_residuals(model: Model, now: Circuit, before: Circuit, step: Expr) -> Expr:
    """One step of the implicit Euler method."""
    balances = _reduced(now, before) if model == "reduced" else _switched(now, before)
    return column(balance.rate - balance.change / step for balance in balances)


def _reduced(now: Circuit, before: Circuit) -> list[Balance]:
    """One flow all round. The condenser stores mass, energy and its liquid's subcooling."""
    evaporator, condenser = now.evaporator, now.condenser
    cold_before, hot_before = before.evaporator.side, before.condenser.side
    flow = now.compression.flow

    def heat_and_flow(passage: Passage) -> Expr:
        return passage.heat.total + flow * (passage.inlet_enthalpy - passage.exit_enthalpy)

    # Whatever the evaporator's holdup gains has left the condenser through the valve.
    stored = _energy_change(condenser.side, hot_before, condenser.exit_enthalpy)
    return [
        Balance(now.valve_flow - flow),
        Balance(heat_and_flow(evaporator), evaporator.side.wall_energy - cold_before.wall_energy),
        Balance(_outlet_zone(evaporator, cold_before).rate),
        *_settled_inlet(evaporator),
        _wall(now, evaporator.side, cold_before),
        _charge(now),
        Balance(heat_and_flow(condenser), stored),
        _outlet_zone(condenser, hot_before),
        *_settled_inlet(condenser),
        _wall(now, condenser.side, hot_before),
    ]


def _switched(now: Circuit, before: Circuit) -> list[Balance]:
    """Both exchangers store mass and energy, and every zone takes its time."""
    cold_before, hot_before = before.evaporator.side, before.condenser.side
    pumped, passed = now.compression.flow, now.valve_flow

    def exchanger(passage: Passage, earlier: Side, outflow: Expr, leaving: Expr) -> list[Balance]:
        datum = earlier.enthalpy  # any would do; this one keeps the terms small
        carried = passage.inflow * (passage.inlet_enthalpy - datum) - outflow * (leaving - datum)
        return [
            Balance(passage.heat.total + carried, _energy_change(passage.side, earlier, datum)),
            _outlet_zone(passage, earlier),
            _inlet_end(passage, earlier),
            _inlet_zone(now, passage, earlier),
            _wall(now, passage.side, earlier),
        ]

    return [
        Balance(passed - pumped, now.evaporator.side.mass - cold_before.mass),
        *exchanger(now.evaporator, cold_before, pumped, now.evaporator.exit_enthalpy),
        _charge(now),
        *exchanger(now.condenser, hot_before, passed, now.drained),
    ]


def _charge(now: Circuit) -> Balance:
    """The sum of the two mass balances, integrated: M_e + M_c = charge."""
    return Balance(
        now.parameters.si("charge_kg") - now.evaporator.side.mass - now.condenser.side.mass
    )


def _energy_change(side: Side, before: Side, datum: Expr) -> Expr:
    return side.energy - before.energy - datum * (side.mass - before.mass)


def _wall(now: Circuit, side: Side, before: Side) -> Balance:
    """C·dT_w/dt = −G_w·(T_w − T_core). With no heat capacity, the wall is at the core's T."""
    return Balance(-side.wall_heat(now.stopped), side.wall_energy - before.wall_energy)


def _outlet_zone(passage: Passage, before: Side) -> Balance:
    """(M / 2)·dh_out/dt = Q − m·Δh: the outlet lags its ε-NTU value by the residence time."""
    side, latent = passage.side, passage.side.isobar.latent_heat
    heat = side.sign * side.outlet_zone.share * passage.heat.outlet_flux
    moved = side.sign * (side.outlet_zone_end - before.outlet_zone_end)
    return Balance(
        heat - passage.stirred_outflow * side.profile.rise * latent,
        before.mass_of(before.outlet_zone) / 2 * moved,
    )


def _inlet_progress(passage: Passage) -> Expr:
    return at_most(passage.side.progress(passage.inlet_enthalpy), _DRIEST_INLET)


def _forward_flux(passage: Passage, flux: Expr, ua: Expr) -> Expr:
    """The flux in the exchanger's own sense, kept above zero."""
    least = _LEAST_FLUX * passage.stream.conductance(ua)
    return at_least(passage.side.sign * flux, least, least)


def _settled_inlet(passage: Passage) -> list[Balance]:
    """The inlet end follows the inflow at once, and zones divide as Δh / (G·LMTD).

    The flow cancels from that ratio, so both shares stay in [0, 1] however it jumps.
    """
    side, heat = passage.side, passage.heat
    inlet = side.inlet_span / _forward_flux(passage, heat.inlet_flux, side.inlet_zone.ua)
    core = (side.core_span + 1e-9) / _forward_flux(passage, heat.core_flux, side.core.ua)
    return [
        Balance(_inlet_progress(passage) - side.profile.inlet),
        Balance(inlet / (inlet + core) - side.profile.split),
    ]


def _inlet_end(passage: Passage, before: Side) -> Balance:
    """(M / 2)·dh/dt = m·(h_in − h), where M is the mass in the first zone that is present.

    Inflow beyond what the core turns over first heaps up near the inlet, and only later moves the
    core's far end. Drawing the inlet end back for a while gives the mean void fraction that delay.
    """
    core_is_first = 1 - 0.99 * switch(before.inlet_span / _THINNEST_SPAN)  # the mass is never 0
    mass = before.mass_of(before.inlet_zone) + core_is_first * before.mass_of(before.core)
    side, inlet = passage.side, passage.side.profile.inlet
    turned_over = side.sign * side.core.share * passage.heat.core_flux / side.isobar.latent_heat
    room = positive(inlet) * positive(_DRIEST_INLET - inlet) if side.evaporates else 0.0
    heaped = _HEAPING * room * (passage.inflow * side.core_span - turned_over)
    return Balance(
        passage.stirred_inflow * (_inlet_progress(passage) - inlet) - heaped,
        mass / 2 * (inlet - before.profile.inlet),
    )


def _sizing_flow(now: Circuit, passage: Passage, before: Side) -> Expr:
    """The flow for which the inlet zone sizes itself. In steady state it is the inflow.

    A growing inlet zone pushes liquid to the outlet. While that is two-phase, the valve then passes
    more, which comes round as more inflow: a feedback in proportion to split / (1 − split), which
    can make a plant hunt without end. So there the zone follows the inflow only as far as is safe,
    and for the rest the flow that the core can turn over, as in the reduced model.
    """
    side, split = passage.side, before.profile.split
    inflow = positive(passage.inflow, 1e-3 * now.typical_flow)
    heat = side.core.share * _forward_flux(passage, passage.heat.core_flux, side.core.ua)
    turned_over = ca.fmin(heat / (side.core_span + 1e-9) / side.isobar.latent_heat, 3 * inflow)
    safe = ca.fmin(_SAFE_FEEDBACK * ca.fmax(1 - split, 0) / ca.fmax(split, 1e-3), 1)
    part = safe + (1 - safe) * switch(before.profile.outlet / _FRONT_SPAN)
    return turned_over + part * (inflow - turned_over)


def _inlet_zone(now: Circuit, passage: Passage, before: Side) -> Balance:
    """(Δh / 2)·dM/dt = m·Δh − Q: the zone grows until it can pass what the inflow brings."""

    def held(side: Side) -> Expr:
        room = side.spec.volume_m3 * (1 - side.outlet_zone.share)
        return room * side.inlet_zone.density * side.profile.split

    side = passage.side
    flux = _forward_flux(passage, passage.heat.inlet_flux, side.inlet_zone.ua)
    passed = side.inlet_zone.share * flux / side.isobar.latent_heat
    brought = _sizing_flow(now, passage, before) * side.inlet_span
    dissolving = 1 - switch(side.inlet_span / _THINNEST_SPAN)
    mixed = held(side) * (now.stopped / _MIXING_TIME + dissolving / _DISSOLVING_TIME)
    spilled = 10 * now.typical_flow * positive(side.profile.split - FULL)
    return Balance(
        brought - passed - mixed - spilled,
        (before.inlet_span + _FRONT_SPAN) / 2 * (held(side) - held(before)),
    )
