"""The steady cycle, written plainly: enthalpies as unknowns, and a zone's share as Q / (G·LMTD)."""

import math
from functools import cache
from itertools import pairwise

import CoolProp.CoolProp as cp
import numpy as np
from scipy.integrate import quad
from scipy.optimize import fsolve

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
    flow = speed * volume * prop("D", low, "H", suction, fluid)
    ideal = prop("H", high, "S", prop("S", low, "H", suction, fluid), fluid)
    power = c.fixed_power_w + c.isentropic_power_factor * flow * (ideal - suction)
    t_dew, h_dew, c_dew = (prop(key, high, "Q", 1, fluid) for key in "THC")
    loss = c.heat_loss_w_k * (t_dew + (ideal - h_dew) / c_dew - plant.conditions.ambient_c - KELVIN)
    return flow, power, suction + (power - loss) / flow


def valve(plant, opening, low, high, enthalpy):
    density = prop("D", high, "H", enthalpy, plant.refrigerant)
    return plant.valve.open_area_m2 * opening / 100 * math.sqrt(2 * density * (high - low))


def secondary(plant, side):
    """Inlet temperature and heat capacity rate."""
    inlet = getattr(plant.conditions, f"{side}_secondary_in_c") + KELVIN
    fluid = getattr(plant, side).secondary
    fluid = {"propylene glycol 30%": "INCOMP::MPG[0.3]"}.get(fluid, fluid)
    specific = cp.PropsSI("C", "T", inlet, "P", 101325, fluid)
    return inlet, getattr(plant.conditions, f"{side}_secondary_flow_kg_s") * specific


def exchanger(plant, side, pressure, flow, inlet, outlet):
    """The sum of the shares that this duty needs, and the mass held."""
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

    inside = [h for h in (hf, hg) if min(inlet, outlet) < h < max(inlet, outlet)]
    ends = sorted(
        [inlet, outlet, *inside], reverse=bool(outlet > inlet)
    )  # from the outlet backwards
    t_in, rate = secondary(plant, side)
    shares = mass = 0.0
    for last, first in pairwise(ends):
        heat, middle = flow * (last - first), (first + last) / 2
        if hf < middle < hg:
            mean = quad(void, first, last)[0] / (last - first)
            ua, density = spec.ua_two_phase_w_k, mean * dg + (1 - mean) * df
        else:
            ua = (
                spec.ua_vapour_w_k if middle > hg else spec.ua_liquid_w_k
            ) or spec.ua_two_phase_w_k
            density = prop("D", pressure, "H", middle, fluid)
        counter = spec.arrangement == "counterflow"
        t_out = t_in - heat / rate if counter else t_in
        a, b = t_in - temperature(last), t_out - temperature(first)
        lmtd = a if math.isclose(a, b) else (a - b) / math.log(a / b)
        share = heat / ((ua if counter else rate * (1 - math.exp(-ua / rate))) * lmtd)
        shares, mass, t_in = shares + share, mass + share * spec.volume_m3 * density, t_out
    return shares, mass


def solve(plant, speed, opening, charge, guess):
    """`guess` is both pressures in bar, and the enthalpies that leave both exchangers in kJ/kg."""

    def evaluate(x):
        low, high, suction, liquid = x * [1e5, 1e5, 1e3, 1e3]
        flow, power, discharge = compressor(plant, speed, low, high, suction)
        cold_shares, cold_mass = exchanger(plant, "evaporator", low, flow, liquid, suction)
        hot_shares, hot_mass = exchanger(plant, "condenser", high, flow, discharge, liquid)
        misses = [
            valve(plant, opening, low, high, liquid) / flow - 1,
            cold_shares - 1,
            hot_shares - 1,
            (cold_mass + hot_mass) / charge - 1,
        ]
        return misses, {
            "evaporator_pressure_bara": x[0],
            "condenser_pressure_bara": x[1],
            "refrigerant_flow_kg_s": flow,
            "cooling_w": flow * (suction - liquid),
            "cop": flow * (suction - liquid) / power,
        }

    x, *_ = fsolve(lambda x: evaluate(x)[0], np.array(guess), epsfcn=1e-12, full_output=True)
    misses, signals = evaluate(x)
    assert np.abs(misses).max() < 1e-6, "the reference itself did not converge"
    return signals
