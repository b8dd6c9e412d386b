"""How the controller does when the plant is not quite as its file says."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from .._parallel.work import OK, Plan, Row, Work
from .._runs.closed_loop import Outcome, close_loop
from ..core.control.controller import Controller
from ..core.control.estimation.factors import UNCERTAIN
from ..core.models.simulation import Simulator
from ..core.optimisation.optimum import default_inputs, demand_range, optimum_at
from ..core.plants.duty import DUTIES
from ..core.plants.flows import free_flows
from ..core.plants.plant import Plant, conditions_with, duty_of, parameters_of, running_on
from ..core.plants.site import SITES, Site
from ..core.plants.stages import unswitched
from ..core.signals import Signal, signals_of
from ..core.sites.simulated_site import site_named

RUNS = Signal("runs", "Runs for each plant", 1, 1e6, whole=True)
ERROR = Signal("error_pct", "Largest error in the charge and in each conductance", 0, 60)

_FACTORS = {f"{each.name}_factor": each for each in UNCERTAIN}
_KPIS = ("final_cop", "least_superheat_k", "time_outside_limits_s", "valve_travel_pct")
COLUMNS = (
    *("run", *_FACTORS, *signals_of(Site), "first_cooling_w", "setpoint_cooling_w"),
    *("settled", "cooling_error_pct", "controller_status", *_KPIS, "best_cop"),
    *("charge_kg", "estimated_charge_kg"),
    *("first_heating_w", "setpoint_heating_w", "heating_error_pct"),
    *("final_system_cop", "best_system_cop"),
)
TAKES = ("conditions", "runs", "seed", "error_pct", "site")
DRAWN = "random"
"""In place of a site's name: each run has a site of its own."""
_CHANGE = 600.0  # s into a run, at which the demand and the weather change
_JUDGED = 1800.0  # s into a run, from which the loop must have settled
_END = 2100.0  # s, the length of a run
_LONGEST_POLL = 20.0  # s. Past this, those times grow with the polling interval.
_SETTLED = 0.5  # % of the demand, within which a loop on an ideal site has settled
_SETTLED_ON_SITE = 2.0  # % of the demand on any other site, whose readings are not exact


def plan(
    plant: Plant, conditions: Mapping[str, float], runs: int, seed: int, error_pct: float, site: str
) -> Plan:
    """Plan one plant's study, with a case for each run.

    A run's draws depend on its seed and number alone, so every plant meets the same errors.
    """
    yield from ()
    _moved(plant, conditions)  # to refuse them once, and not in every run
    named = None if site == DRAWN else site_named(site, plant.site)
    cases = []
    for run in range(runs):
        draws = np.random.default_rng([seed, run]).uniform(-1, 1, len(_FACTORS)).tolist()
        pairs = zip(_FACTORS.items(), draws, strict=True)
        factors = {name: 1 + draw * each.tested * error_pct / 100 for (name, each), draw in pairs}
        run_site = named or drawn_site(plant.site, error_pct, np.random.default_rng([seed, run, 2]))
        case = {"run": run, "seed": seed, "conditions": conditions}
        cases.append(case | factors | vars(run_site))
    return Work(_run, cases, batch=1, share=1.0)


def drawn_site(stated: Site, error_pct: float, random: np.random.Generator) -> Site:
    """Draw a random site.

    Each parameter is near the stated one, or else anywhere from an ideal site's to a slow one's.
    """
    parameters = {}
    for (name, value), signal in zip(vars(stated).items(), signals_of(Site).values(), strict=True):
        draw = random.uniform()
        if value is None:
            parameters[name] = draw * getattr(SITES["slow"], name)
        else:
            parameters[name] = min(value * (1 + (2 * draw - 1) * error_pct / 100), signal.high)
    return Site(**parameters)


def _moved(plant: Plant, conditions: Mapping[str, float]) -> Plant:
    """The same machine in other conditions: a rated flow that the file leaves out must not follow."""
    rated = {name: value for name, value in parameters_of(plant).items() if "_flow_" in name}
    return plant.changed(rated | {f"conditions.{name}": v for name, v in conditions.items()})


def _run(plant: Plant, run: int, seed: int, conditions: Mapping[str, float], **drawn: float) -> Row:
    plant = _moved(plant, conditions)
    parameters = parameters_of(plant)
    changes = {
        n: parameters[n] * drawn[name] for name, each in _FACTORS.items() for n in each.parameters
    }
    site = Site(**{name: drawn[name] for name in signals_of(Site)})
    return trial(plant, plant.changed(changes), np.random.default_rng([seed, run, 1]), site)[0]


def trial(
    model: Plant, true: Plant, random: np.random.Generator, site: Site, poll_s: float | None = None
) -> tuple[Row, Outcome]:
    """Close the loop on a demand that the true plant can meet; then change that and the weather."""
    model, true = running_on(unswitched(model)), running_on(unswitched(true))
    after = {
        name: value + random.uniform(-2, 2)
        if name.endswith("_c")
        else value * random.uniform(0.85, 1.15)
        for name, value in vars(true.conditions).items()
        if name != "evaporator_dew_point_c" and name not in free_flows(model)
    }
    ranges = [
        demand_range(true, conditions_with(true, c), charge_is_free=False) for c in ({}, after)
    ]
    first, last = (low + random.uniform(0.1, 0.9) * (high - low) for low, high in ranges)

    heat = duty_of(model).heat
    stretch = max((poll_s or model.control.sample_time_s) / _LONGEST_POLL, 1)

    def script(time: float) -> tuple[Mapping[str, float], Mapping[str, float]]:
        changes, demand = (after, last) if time >= stretch * _CHANGE else ({}, first)
        return changes, {f"setpoint_{heat}": demand}

    simulation = Simulator(true, "smb", time_s=0.0, **default_inputs(model))
    run, kpis, statuses = outcome = close_loop(
        Controller(model),
        simulation,
        script,
        stretch * _END / 60,
        site=site,
        seed=int(random.integers(2**32)),
        poll_s=poll_s,
    )
    judged = run.time_s > stretch * _END - (_END - _JUDGED)
    band = _SETTLED if site == SITES["ideal"] else _SETTLED_ON_SITE
    best = optimum_at(true, last, "reachable", **after)
    # While a fixed-speed plant runs, it should give what its best cycle does.
    error = 100 * float(np.abs(getattr(run, heat)[judged] * best.run_fraction / last - 1).max())
    row = {name: asdict(kpis)[name] for name in _KPIS} | {
        f"first_{heat}": first,
        f"setpoint_{heat}": last,
        "settled": bool(error < band and run.superheat_k[judged].min() > 0),
        f"{model.duty}_error_pct": error,
        "controller_status": statuses[-1],
        "best_cop": best.cop,
        "final_system_cop": kpis.final_system_cop,
        "best_system_cop": best.system_cop,
        "charge_kg": true.charge_kg,
        "estimated_charge_kg": float(run.estimated_charge_kg[-1]),
    }
    return row, outcome


def summary(rows: Sequence[Row]) -> Row:
    """Count one plant's runs that settled, and give the worst of their KPIs."""
    ran = [row for row in rows if row["status"] == OK]
    error = next(
        f"{name}_error_pct" for name in DUTIES if ran[0].get(f"{name}_error_pct") is not None
    )
    return {
        "runs_settled": sum(1 for row in ran if row["settled"]),
        "runs_unsettled": sum(1 for row in ran if not row["settled"]),
        "runs_failed": len(rows) - len(ran),
        f"worst_{error}": max(row[error] for row in ran),
        "worst_cop_loss_pct": max(
            100 * (1 - row["final_system_cop"] / row["best_system_cop"]) for row in ran
        ),
        "least_superheat_k": min(row["least_superheat_k"] for row in ran),
        "most_time_outside_limits_s": max(row["time_outside_limits_s"] for row in ran),
    }
