"""The steady cycle, written plainly: enthalpies as unknowns, and a zone's share as Q / (G·LMTD)."""

import math
from functools import cache
from itertools import pairwise

import CoolProp.CoolProp as cp
import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

KELVIN = 273.15


_fluid = cache(lambda name: cp.AbstractState("HEOS", name))


def prop(wanted, pressure, known, value, fluid):
    """CoolProp's PropsSI at a pressure, without its cost of setting up a fluid for each call."""
    state = _fluid(fluid)
    state.update(*cp.generate_update_pair(cp.iP, pressure, cp.get_parameter_index(known), value))
    return state.keyed_output(cp.get_parameter_index(wanted))


def compressor(plant, speed, low, high, suction):
    """Flow, power and discharge enthalpy."""
    fluid, c = plant.refrigerant, plant.compressor
    exponent = prop("O", low, "Q", 1, fluid) / prop("C", low, "Q", 1, fluid)
    volume = c.swept_volume_m3 - c.clearance_volume_m3 * ((high / low) ** exponent - 1)
    density = prop("D", low, "H", suction, fluid)
    drawn = speed * volume * density
    flow = (
        drawn - c.leakage_area_m2 * math.sqrt(2 * density * (high - low)) - c.leakage_m3_s * density
    )
    ideal = prop("H", high, "S", prop("S", low, "H", suction, fluid), fluid)
    work = ideal - suction
    if (
        ratio := c.built_in_volume_ratio
    ):  # the areas of two p-v diagrams, for a unit of suction volume

        def area(end):
            squeezed = quad(lambda v: low * v ** (-1 / exponent), end, 1)[0]
            return squeezed + high * end - low

        spared = c.over_compression_relief if low * ratio ** (1 / exponent) > high else 0
        work += (1 - spared) * (area(1 / ratio) - area((low / high) ** exponent)) / density
    mean_pressure = drawn * work / (speed * c.swept_volume_m3)
    power = c.fixed_power_w + c.friction_per_turn_j * speed + c.viscous_friction_j_s * speed**2
    power += (
        c.winding_loss_w * (mean_pressure / 1e6) ** 2 + c.isentropic_power_factor * drawn * work
    )
    t_dew, h_dew, c_dew = (prop(key, high, "Q", 1, fluid) for key in "THC")
    loss = c.heat_loss_w_k * (t_dew + (ideal - h_dew) / c_dew - plant.conditions.ambient_c - KELVIN)
    return flow, power, suction + (power - loss) / flow


def valve(plant, opening, low, high, enthalpy):
    density = prop("D", high, "H", enthalpy, plant.refrigerant)
    return plant.valve.open_area_m2 * opening / 100 * math.sqrt(2 * density * (high - low))


def drop(line, flow):
    return (
        line.pressure_drop_bar and 1e5 * line.pressure_drop_bar * (flow / line.rated_flow_kg_s) ** 2
    )


def along(plant, line, flow, pressure, enthalpy, parts=20):
    """The enthalpy at a line's end and the mass in it, by marching along it."""
    mass, ambient = 0.0, plant.conditions.ambient_c + KELVIN
    for part in range(parts if line.ua_w_k or line.volume_m3 else 0):
        here = pressure - drop(line, flow) * (part + 0.5) / parts
        temperature, density = (prop(key, here, "H", enthalpy, plant.refrigerant) for key in "TD")
        enthalpy += line.ua_w_k / parts * (ambient - temperature) / flow
        mass += line.volume_m3 / parts * density
    return enthalpy, mass


def wet_fluxes(plant, air, rate, boiling):
    """The whole and the latent heat of a crossflow coil, from its surface's balance. None if dry."""
    dew = plant.conditions.evaporator_dew_point_c + KELVIN
    ua, inner = plant.evaporator.ua_two_phase_w_k, plant.wet_coil.inner_resistance_share
    whole, outer = (rate * (1 - math.exp(-each / rate)) for each in (ua, ua / (1 - inner)))
    inside = 1 / (1 / whole - 1 / outer)
    if dew < boiling:
        return None

    def water(dew_point):
        return cp.HAPropsSI("W", "T", dew_point, "R", 1, "P", 101325)

    def latent(surface):
        vapour, liquid = (cp.PropsSI("H", "T", surface, "Q", q, "Water") for q in (1, 0))
        return outer / 1006 * (vapour - liquid) * (water(dew) - water(surface))

    surface = brentq(lambda t: outer * (air - t) + latent(t) - inside * (t - boiling), 273.2, air)
    return inside * (surface - boiling), latent(surface)


def secondary(plant, side):
    """Inlet temperature and heat capacity rate."""
    inlet = getattr(plant.conditions, f"{side}_secondary_in_c") + KELVIN
    fluid = getattr(plant, side).secondary
    fluid = {"propylene glycol 30%": "INCOMP::MPG[0.3]"}.get(fluid, fluid)
    specific = cp.PropsSI("C", "T", inlet, "P", 101325, fluid)
    return inlet, getattr(plant.conditions, f"{side}_secondary_flow_kg_s") * specific


def exchanger(plant, side, pressure, flow, inlet, outlet):
    """The sum of the shares that this duty needs, the mass held, and the latent heat."""
    fluid, spec = plant.refrigerant, getattr(plant, side)
    (hf, tf, df), (hg, tg, dg) = (
        [prop(key, pressure, "Q", q, fluid) for key in "HTD"] for q in (0, 1)
    )

    def temperature(h):
        if hf <= h <= hg:
            return tf + (tg - tf) * (h - hf) / (hg - hf)
        return prop("T", pressure, "H", h, fluid)

    def void(h):
        x = (h - hf) / (hg - hf)
        return x / (x + (1 - x) * (dg / df) ** (2 / 3))

    def mean_void(first, last, differences):
        """Each step of enthalpy takes room in inverse proportion to its temperature difference."""

        def room(h):
            return 1 / (differences[0] + np.diff(differences)[0] * (h - first) / (last - first))

        return quad(lambda h: void(h) * room(h), first, last)[0] / quad(room, first, last)[0]

    inside = [h for h in (hf, hg) if min(inlet, outlet) < h < max(inlet, outlet)]
    ends = sorted(
        [inlet, outlet, *inside], reverse=bool(outlet > inlet)
    )  # from the outlet backwards
    t_in, rate = secondary(plant, side)
    shares = mass = latent = 0.0
    for last, first in pairwise(ends):
        heat, middle = flow * (last - first), (first + last) / 2
        counter, boils = (
            spec.arrangement == "counterflow",
            side == "evaporator" and hf < middle < hg,
        )
        t_out = t_in - heat / rate if counter else t_in
        a, b = t_in - temperature(last), t_out - temperature(first)
        if hf < middle < hg:
            mean = mean_void(first, last, (b, a) if boils else (1, 1))
            ua, density = spec.ua_two_phase_w_k, mean * dg + (1 - mean) * df
        else:
            ua = (
                spec.ua_vapour_w_k if middle > hg else spec.ua_liquid_w_k
            ) or spec.ua_two_phase_w_k
            density = prop("D", pressure, "H", middle, fluid)
        lmtd = a if math.isclose(a, b) else (a - b) / math.log(a / b)
        share = heat / ((ua if counter else rate * (1 - math.exp(-ua / rate))) * lmtd)
        if boils and (wet := wet_fluxes(plant, t_in, rate, temperature(middle))):
            share = heat / wet[0]
            latent = share * wet[1]
        shares, mass, t_in = shares + share, mass + share * spec.volume_m3 * density, t_out
    return shares, mass, latent


def solve(plant, speed, opening, charge, guess):
    """`guess` is both pressures in bar, and the enthalpies that leave both exchangers in kJ/kg."""

    def evaluate(x):
        low, high, suction, liquid = x * [1e5, 1e5, 1e3, 1e3]
        lines = plant.suction_line, plant.discharge_line, plant.liquid_line
        flow, *_ = compressor(plant, speed, low, high, suction)
        for _ in range(12 if any(line.rated_flow_kg_s for line in lines) else 1):
            drawn_in, suction_mass = along(plant, lines[0], flow, low, suction)
            top = high + drop(lines[1], flow)
            flow, power, discharge = compressor(
                plant, speed, low - drop(lines[0], flow), top, drawn_in
            )
        hot, discharge_mass = along(plant, lines[1], flow, top, discharge)
        throttled, liquid_mass = along(plant, lines[2], flow, high, liquid)
        cold_shares, cold_mass, latent = exchanger(
            plant, "evaporator", low, flow, throttled, suction
        )
        hot_shares, hot_mass, _ = exchanger(plant, "condenser", high, flow, hot, liquid)
        mass = cold_mass + hot_mass + suction_mass + discharge_mass + liquid_mass
        misses = [
            valve(plant, opening, low, high - drop(lines[2], flow), throttled) / flow - 1,
            cold_shares - 1,
            hot_shares - 1,
            mass / charge - 1,
        ]
        return misses, {
            "evaporator_pressure_bara": x[0],
            "condenser_pressure_bara": x[1],
            "refrigerant_flow_kg_s": flow,
            "cooling_w": flow * (suction - throttled),
            "cop": flow * (suction - throttled) / power,
            "heating_w": flow * (hot - liquid),
            "discharge_temperature_c": prop("T", top, "H", discharge, plant.refrigerant) - KELVIN,
            **({"latent_cooling_w": latent} if latent else {}),
        }

    x, *_ = fsolve(lambda x: evaluate(x)[0], np.array(guess), epsfcn=1e-12, full_output=True)
    misses, signals = evaluate(x)
    assert np.abs(misses).max() < 1e-6, "the reference itself did not converge"
    return signals
