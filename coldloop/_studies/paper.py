"""Results from Bejarano, Ortega, Normey-Rico and Rubio (2020), doi:10.1016/j.isatra.2020.07.041."""

DEMAND_W = 600.0

INITIAL_POINTS = {
    "IP1": {"compressor_speed_hz": 38.0, "valve_opening_pct": 44.36, "charge_kg": 0.377},
    "IP2": {"compressor_speed_hz": 38.0, "valve_opening_pct": 53.36, "charge_kg": 0.382},
}
"""The inputs are those of Table II. The paper has no charges: these are fitted to its cycles."""

_COLUMNS = (
    "compressor_speed_hz",
    "valve_opening_pct",
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "superheat_k",
    "refrigerant_flow_kg_s",
    "evaporator_outlet_enthalpy_kj_kg",
    "condenser_outlet_enthalpy_kj_kg",
)
CYCLES = {
    name: dict(zip(_COLUMNS, row, strict=True))
    for name, row in {
        "optimum": (30.0, 47.36, 1.132, 15.25, 9.3, 5.93e-3, 349.01, 248.10),
        "IP1": (38.0, 44.36, 0.951, 15.02, 13.5, 5.45e-3, 350.01, 247.59),
        "IP2": (38.0, 53.36, 1.029, 15.41, 10.3, 6.26e-3, 348.51, 250.60),
    }.items()
}
"""Tables I and II."""
CYCLES["optimum"]["cop"] = 1.2453

FIGURE_3 = [
    {"time_s": 60.0 * minute, "compressor_speed_hz": speed, "valve_opening_pct": opening}
    for minute, speed, opening in (
        (0, 35.0, 48.0),
        (5, 40.0, 48.0),
        (65, 35.0, 48.0),
        (125, 35.0, 53.0),
        (185, 35.0, 48.0),
        (240, 35.0, 48.0),
    )
]
"""The times are the paper's. Its text does not give the sizes of the steps, so those are ours."""

FINAL_COPS = {"IP1": 1.1944, "IP2": 1.2266}
"""On which both controllers end, by section 5.4."""

TUNINGS = {"Q1": (2.0, 2.0, 2.0), "Q2": (2.0, 2.0, 20.0), "Q3": (0.2, 20.0, 200.0)}
TABLE_3 = {
    "IP1": {"Q1": 1.1977, "Q2": 1.1950, "Q3": 1.1963},
    "IP2": {"Q1": 1.2273, "Q2": 1.2268, "Q3": 1.2269},
}
SLOPE_SPREAD = 0.005
"""Appendix B's bound on the standard deviation of the slopes at one point, over their mean."""
