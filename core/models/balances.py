"""The equations of each model: twelve, and one for each of the plant's other stores.

The two models differ only in what they let the exchangers store.

Each is zero when it holds, and is written in the rates of the `Stores`. Mass and energy are among those,
and are differenced themselves, so that no step can create or lose either.
"""

from typing import Literal, NamedTuple

import casadi as ca

from ..components.exchanger import FULL, Side
from ..numerics.symbolic import Expr, at_least, at_most, column, positive, switch
from .circuit import Circuit, Passage
from .variables import Layout

Model = Literal["reduced", "smb"]

CHARGE_ROW = 6
WALL_ROWS = (5, 11)
STORING_ROWS = (6, 7, 8)
"""With no walls, the reduced model's only rows that store anything: its three states."""

_DRIEST_INLET = 0.95  # progress. The core must keep a span, or its share would not affect its mass.
_LEAST_FLUX = 0.01  # K of temperature difference, for sizing a zone whose heat has turned round
_THINNEST_SPAN = 0.002  # progress. An inlet zone that spans less is dissolving.
_FRONT_SPAN = 0.05  # progress. Slows a zone that has next to no span, which would else collapse.
_SAFE_FEEDBACK = 0.12  # the loop gain that `_freedom` allows, which is well short of hunting
_SEALED = 0.02  # the share from which a liquid zone seals the outlet
_EDGE = 0.73  # see _inlet_zones
_HEAPING = 0.7  # fitted to finite volumes. From 0.4 to 1, six plants hardly change.
_MIXING_TIME = 30.0  # s, for an inlet zone to mix into the core at standstill
_DISSOLVING_TIME = 1.0  # s


class Stores(NamedTuple):
    """What cannot change in no time in one exchanger; or the rates of those."""

    mass: Expr = 0.0
    energy: Expr = 0.0
    wall_temperature: Expr = 0.0
    outlet_enthalpy: Expr = 0.0
    outlet_mass: Expr = 0.0
    inlet: Expr = 0.0
    inlet_mass: Expr = 0.0
    # These set the zones' ends.
    pressure: Expr = 0.0
    bubble_enthalpy: Expr = 0.0
    dew_enthalpy: Expr = 0.0


def _stores(side: Side) -> Stores:
    room, isobar = side.spec.volume_m3 * (1 - side.outlet_zone.share), side.isobar
    return Stores(
        *(side.mass, side.refrigerant_energy, side.wall_temperature),
        *(side.outlet_zone_end, side.mass_of(side.outlet_zone)),
        *(side.profile.inlet, room * side.inlet_zone.density * side.profile.split),
        *(isobar.pressure, isobar.bubble_enthalpy, isobar.dew_enthalpy),
    )


_STORED: dict[Model, tuple[tuple[str, ...], ...]] = {  # in the evaporator, and in the condenser
    "reduced": (("wall_temperature",), Stores._fields[:5]),
    "smb": (Stores._fields[:7], Stores._fields),
}


def store_count(model: Model, layout: Layout) -> int:
    """How many stores `balances` gives."""
    return sum(map(len, _STORED[model])) + len(layout.stores)


def balances(model: Model, now: Circuit, step: Expr = 0.0) -> tuple[Expr, Expr, Expr]:
    """The stores that this model has, symbols for their mean rates over a step, and its equations."""
    sides = zip((now.evaporator.side, now.condenser.side), _STORED[model], strict=True)
    contents = [getattr(_stores(side), name) for side, names in sides for name in names]
    cold, hot = ({name: ca.SX.sym(name) for name in names} for names in _STORED[model])
    rates = [*cold.values(), *hot.values()]
    of_exchangers = _reduced if model == "reduced" else _switched
    equations = of_exchangers(now, Stores(**cold), Stores(**hot), step)
    for store in now.parameters.layout.stores:
        contents.append(store.content(now.parameters.values))
        rates.append(ca.SX.sym("rate"))
        values = {**now.parameters.values, **now.signals(), "is_running": 1 - now.stopped}
        equations.append(store.inflow(values) - rates[-1])
    return column(contents), column(rates), column(equations)


def static_residuals(now: Circuit) -> Expr:
    """Nothing is stored: the reduced model's equations at rest, each over its typical size."""
    flow = now.typical_flow
    heat = flow * 1e5  # times a latent heat's order of size
    each = [heat, heat, 1, 1, heat]
    sizes = [flow, *each, now.parameters.si("charge_kg"), *each]
    return column(_reduced(now, Stores(), Stores(), 0.0)) / column(sizes)


def _reduced(now: Circuit, cold: Stores, hot: Stores, step: Expr) -> list[Expr]:
    """One flow all round. The condenser stores mass, energy and its liquid's subcooling."""
    evaporator, condenser = now.evaporator, now.condenser
    flow = now.compression.flow

    def heat_and_flow(passage: Passage) -> Expr:
        carried = flow * (passage.inlet_enthalpy - passage.exit_enthalpy)
        return passage.heat.total + passage.wall_supply + carried

    return [
        now.valve_flow - flow,
        heat_and_flow(evaporator) - _wall_gain(evaporator.side, cold),
        _outlet_zone(evaporator, 0.0, 0.0),
        *_settled_inlet(evaporator),
        _wall(now, evaporator, cold),
        _charge(now),
        # Whatever the evaporator's holdup gains has left the condenser through the valve.
        heat_and_flow(condenser) - _energy_gain(condenser.side, hot, condenser.exit_enthalpy),
        _outlet_zone(condenser, hot.outlet_enthalpy, step * hot.outlet_mass),
        *_settled_inlet(condenser),
        _wall(now, condenser, hot),
    ]


def _switched(now: Circuit, cold: Stores, hot: Stores, step: Expr) -> list[Expr]:
    """Both exchangers store mass and energy, and every zone takes its time.

    Liquid does not warm when its boiling point rises. One straight profile can keep either the outlet or
    the zone's mean as it was, and so keeps what lies half way between.
    """
    pumped, passed = now.compression.flow, now.valve_flow

    def exchanger(passage: Passage, rates: Stores, outflow: Expr, leaving: Expr) -> list[Expr]:
        side = passage.side
        datum = side.enthalpy  # any would do; this keeps the terms small
        carried = passage.inflow * (passage.inlet_enthalpy - datum) - outflow * (leaving - datum)
        raised = 0.0 if side.evaporates else rates.bubble_enthalpy / 2
        return [
            passage.heat.total + passage.wall_supply + carried - _energy_gain(side, rates, datum),
            _outlet_zone(passage, rates.outlet_enthalpy + raised, step * rates.outlet_mass),
            *_inlet_zones(now, passage, rates),
            _wall(now, passage, rates),
        ]

    return [
        passed - pumped - cold.mass,
        *exchanger(now.evaporator, cold, pumped, now.evaporator.exit_enthalpy),
        _charge(now),
        *exchanger(now.condenser, hot, passed, now.drained),
    ]


def _charge(now: Circuit) -> Expr:
    """The sum of the two mass balances, integrated: M_e + M_c = charge."""
    return now.parameters.si("charge_kg") - now.evaporator.side.mass - now.condenser.side.mass


def _wall_gain(side: Side, rates: Stores) -> Expr:
    return side.spec.wall_heat_capacity_j_k * rates.wall_temperature


def _energy_gain(side: Side, rates: Stores, datum: Expr) -> Expr:
    return rates.energy - datum * rates.mass + _wall_gain(side, rates)


def _wall(now: Circuit, passage: Passage, rates: Stores) -> Expr:
    """C·dT_w/dt = supply − G_w·(T_w − T_core)"""
    side = passage.side
    return passage.wall_supply - side.wall_heat(now.stopped) - _wall_gain(side, rates)


def _outlet_zone(passage: Passage, warming: Expr, grown: Expr) -> Expr:
    """(M / 2)·dh_out/dt = Q − m·Δh: the outlet lags its ε-NTU value by the residence time.

    A zone that has `grown` from next to nothing within the step had no enthalpy to keep.
    """
    side = passage.side
    mass = side.mass_of(side.outlet_zone)
    mass = ca.fmin(mass, 3 * ca.fmax(mass - grown, 0))
    heat = side.outlet_zone.share * passage.heat.outlet_flux
    carried = passage.stirred_outflow * side.profile.rise * side.isobar.latent_heat
    return side.sign * (heat - mass / 2 * warming) - carried


def _inlet_progress(passage: Passage) -> Expr:
    return at_most(passage.side.progress(passage.inlet_enthalpy), _DRIEST_INLET)


def _forward_flux(passage: Passage, flux: Expr, ua: Expr) -> Expr:
    """The flux in the exchanger's own sense, kept above zero."""
    least = _LEAST_FLUX * passage.stream.conductance(ua)
    return at_least(passage.side.sign * flux, least, least)


def _settled_inlet(passage: Passage) -> list[Expr]:
    """The inlet end follows the inflow at once, and zones divide as Δh / (G·LMTD).

    The flow cancels from that ratio, so both shares stay in [0, 1] however it jumps.
    """
    side, heat = passage.side, passage.heat
    inlet = side.inlet_span / _forward_flux(passage, heat.inlet_flux, side.inlet_zone.ua)
    core = (side.core_span + 1e-9) / _forward_flux(passage, heat.core_flux, side.core.ua)
    return [
        _inlet_progress(passage) - side.profile.inlet,
        inlet / (inlet + core) - side.profile.split,
    ]


def _turnover(passage: Passage, flux: Expr) -> Expr:
    """The mass that the core boils or condenses in a second."""
    return passage.side.core.share * flux / passage.side.isobar.latent_heat


def _heaping(passage: Passage) -> Expr:
    """Inflow beyond what an evaporator's core turns over first heaps up near the inlet.

    Only later does it move the core's far end. Drawing the inlet end back for a while gives the mean
    void fraction that delay.
    """
    side, inlet = passage.side, passage.side.profile.inlet
    surplus = passage.inflow * side.core_span - _turnover(passage, passage.heat.core_flux)
    return _HEAPING * positive(inlet) * positive(_DRIEST_INLET - inlet) * surplus


def _freedom(side: Side) -> tuple[Expr, Expr]:
    """Whether a liquid zone seals the outlet, and how fully the inlet zone then follows the inflow.

    A growing inlet zone pushes liquid to the outlet. While that is two-phase, the valve then passes
    more, which comes round as more inflow: a feedback in proportion to split / (1 − split), which
    can make a plant hunt without end. So there the zone follows the inflow only as far as is safe,
    and for the rest the flow that the core can turn over, as in the reduced model.
    """
    split, sealed = side.profile.split, switch(side.profile.outlet / _SEALED)
    safe = ca.fmin(_SAFE_FEEDBACK * ca.fmax(1 - split, 0) / ca.fmax(split, 1e-3), 1)
    return sealed, safe + (1 - safe) * sealed


def _inlet_zones(now: Circuit, passage: Passage, rates: Stores) -> list[Expr]:
    """The inlet end, and the inlet zone's size. With Δh for the span between that end and saturation,

        (M / 2)·dΔh/dt = A + X   and   (Δh / 2)·dM/dt = B − X,

    which add up to the zone's energy balance. A = m·(h_in − h) is what enters unlike the inlet end, and
    B = m·Δh − Q is what the zone cannot pass. M is the mass in the first zone that is present.

    With X = 0, a change at the inlet would reach the zone's far end through two lags. In a condenser's
    vapour it is carried there, and comes late and whole. X = B / 2 + k·A gives that delay to the second
    order, for any k. With `_EDGE`, its answer to a step is nearest to a pure delay's, in least squares.
    """
    side, span = passage.side, passage.side.inlet_span
    latent, spanning = side.isobar.latent_heat, switch(span / _THINNEST_SPAN)
    sealed, part = _freedom(side)
    inflow = positive(passage.inflow, 1e-3 * now.typical_flow)
    core = _turnover(passage, _forward_flux(passage, passage.heat.core_flux, side.core.ua))
    turned_over = ca.fmin(core / (side.core_span + 1e-9), 3 * inflow)
    flux = _forward_flux(passage, passage.heat.inlet_flux, side.inlet_zone.ua)
    surplus = (
        turned_over + part * (inflow - turned_over)
    ) * span - side.inlet_zone.share * flux / latent
    unlike = passage.stirred_inflow * (side.profile.inlet - _inlet_progress(passage))

    mass, thick = side.mass_of(side.inlet_zone), switch(span / _FRONT_SPAN / 2)
    if side.evaporates:
        unlike, passed_on = unlike + _heaping(passage), 0.0
    else:
        carried = sealed * thick * (1 - now.stopped)
        level = rates.dew_enthalpy + span / 2 * (rates.dew_enthalpy - rates.bubble_enthalpy)
        compressed = mass * (rates.pressure / side.inlet_zone.density - level) / latent
        surplus += carried * compressed
        passed_on = carried * (surplus / 2 + _EDGE * unlike)
    mass += (1 - 0.99 * spanning) * side.mass_of(side.core)  # it is never 0
    mixing = now.stopped / _MIXING_TIME + (1 - spanning) / _DISSOLVING_TIME
    spilled = 10 * now.typical_flow * positive(side.profile.split - FULL)
    growth = (span + _FRONT_SPAN * (1 - thick)) / 2 * rates.inlet_mass
    return [
        unlike + passed_on + mass / 2 * rates.inlet,
        surplus - passed_on - _stores(side).inlet_mass * mixing - spilled - growth,
    ]
