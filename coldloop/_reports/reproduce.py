"""The paper's tables, figures and claims, each beside ours."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._runs.closed_loop import Outcome, close_loop, references
from .._runs.run import Progress, Run
from .._runs.simulate import simulate
from .._studies import paper
from .._studies.sweeps import row_of, sweep
from ..core.control.controllability import controllability
from ..core.control.controller import Controller, Kind
from ..core.control.measurements import TRACKED
from ..core.control.request import WEIGHTS
from ..core.models.balances import Model
from ..core.models.simulation import Simulator
from ..core.models.steady import steady_cycle
from ..core.optimisation.optimum import optimize
from ..core.plants.plantfile import load_plant
from ..core.plants.site import SITES
from .page import Report, Rows
from .phase_portrait import draw_portrait
from .run_plots import PANELS, draw_runs
from .sweep_plots import draw_cycles, draw_sweep

_LOW, _HIGH, _OUTLET = TRACKED
_FLOW = "refrigerant_flow_kg_s"
_LOOP_PANELS = (*PANELS[:-1], _FLOW)
_OPEN_MINUTES = 5  # at the initial point, before the loop is closed
_MINUTES = 15  # of a whole run, which leaves the loop time to come to rest


def reproduce(out: str | os.PathLike[str] = "out", *, progress: Progress | None = None) -> Path:
    """Write `report.html` and its CSV files to a folder, and give the page's path."""
    report = Report("The paper's results, reproduced by coldloop")
    report.section(
        "How to read this",
        "The paper is Bejarano, Ortega, Normey-Rico and Rubio, ISA Transactions, 2020, "
        "doi:10.1016/j.isatra.2020.07.041. It prints no plant parameters, so ours were fitted to its "
        "Tables I and II and its two closed-loop COPs. Agreement in a row marked 'fitted' validates "
        "little; a row marked 'prediction' was not used in the fit. Shaded rows disagree with the "
        "paper. Its pictures are not copied here: our pictures stand beside its numbers and claims.",
    )
    parts = (_tables, _figure_3, _figure_6, _controllability, _controllers, _tunings)
    for done, part in enumerate(parts, start=1):
        part(report)
        if progress:
            progress(done / len(parts))
    report.write(path := Path(out, "report.html"))
    return path


def _number(what: str, printed: float, ours: float, basis: str, within: float) -> dict[str, object]:
    difference = ours / printed - 1
    return {
        "quantity": what,
        "paper": printed,
        "ours": ours,
        "difference_pct": round(100 * difference, 2),
        "basis": basis,
        "agrees": "yes" if abs(difference) <= within else "no",
    }


def _claim(what: str, ours: str, holds: object) -> dict[str, object]:
    return {"claim": what, "ours": ours, "basis": "prediction", "agrees": "yes" if holds else "no"}


def _series(runs: Mapping[str, Run]) -> Rows:
    return [
        {"run": name, "time_s": float(run.time_s[index])}
        | {signal: float(getattr(run, signal)[index]) for signal in (*PANELS, _FLOW)}
        for name, run in runs.items()
        for index in range(len(run))
    ]


def _tables(report: Report) -> None:
    best = optimize(cooling_w=paper.DEMAND_W)
    cycles = {"optimum": best} | {
        n: steady_cycle("seville", **p) for n, p in paper.INITIAL_POINTS.items()
    }

    def rows(*names: str) -> Rows:
        return [
            _number(f"{name}: {signal}", printed, getattr(cycles[name], signal), "fitted", within)
            for name in names
            for signal, printed in paper.CYCLES[name].items()
            for within in [{"superheat_k": 0.7 / printed, "cop": 0.01}.get(signal, 0.02)]
        ]

    report.section(
        "Table I and figure 4", "The optimum at 600 W. Agreement is 2 %, or 0.7 K, or 1 % in COP."
    )
    report.table("table_1", rows("optimum"))
    report.picture(
        draw_cycles(load_plant(), {"the optimum at 600 W": vars(best)}), "The optimal cycle"
    )
    report.section(
        "Table II", "The two initial points, from their inputs and a fitted charge each."
    )
    report.table("table_2", rows("IP1", "IP2"))


def _figure_3(report: Report) -> None:
    def seconds(model: Model) -> float:
        started = time.perf_counter()
        simulate(paper.FIGURE_3, model=model, step_s=1e6)
        return time.perf_counter() - started

    models: tuple[Model, ...] = ("smb", "reduced")
    runs: dict[str, Run] = {model: simulate(paper.FIGURE_3, model=model) for model in models}
    full, reduced = runs.values()
    since = full.time_s[:, None] - [row["time_s"] for row in paper.FIGURE_3[1:]]
    later = ~((since > 0) & (since < 30)).any(axis=1)
    steady = (since == 0).any(axis=1)
    gap = np.max(
        [np.abs(getattr(reduced, n) / getattr(full, n) - 1) for n in (_LOW, _HIGH)], axis=0
    )
    outlet = np.abs(reduced.evaporator_secondary_out_c - full.evaporator_secondary_out_c)[
        later
    ].max()
    slow, quick = (min(seconds(model) for _ in range(3)) for model in models)
    ratio = quick / slow
    report.section("Figure 3", "Both models in open loop. The sizes of the steps are our choice.")
    report.picture(draw_runs(runs, "Figure 3")[0], "Both models under four steps")
    claims = [
        _claim(
            "The steady states agree",
            f"pressures within {gap[steady].max():.1e}",
            gap[steady].max() < 3e-3,
        ),
        _claim(
            "The models differ only just after a step",
            f"from 30 s on, pressures within {gap[later].max():.2%} and the outlet within {outlet:.3f} K",
            gap[later].max() < 0.02 and outlet < 0.05,
        ),
        _claim(
            "The reduced model takes about 2 % of the SMB model's time",
            f"{ratio:.0%} at one tolerance: our implicit steps pass over the SMB model's fast states",
            ratio < 0.04,
        ),
    ]
    report.table("figure_3_claims", claims)
    report.data("figure_3", _series(runs))


def _figure_6(report: Report) -> None:
    plant = load_plant()
    points = sweep(plant, points=40)
    cycles = [point.optimum for point in points]
    slow = [c for c in cycles if c.compressor_speed_hz == plant.limits.compressor_speed_hz[0]]
    fast = [c for c in cycles if c.cooling_w > slow[-1].cooling_w]
    bound = [c.cooling_w for c in cycles if "condenser_pressure_bara" in c.active_limits]
    medium = min(c.superheat_k for c in cycles if c.cooling_w <= paper.DEMAND_W)
    saving = max(point.saving_w or 0.0 for point in points)
    low = [c.evaporator_pressure_bara for c in fast]
    report.section(
        "Figure 6", "The optimum over the feasible demands, each with the charge that suits it."
    )
    rows = [row_of(plant, point) for point in points]
    report.picture(draw_sweep(plant, rows), "The optimum against the demand")
    claims = [
        _claim(
            "Speed stays on its minimum at low and medium demand",
            f"up to {slow[-1].cooling_w:.0f} W",
            slow[-1].cooling_w > paper.DEMAND_W,
        ),
        _claim(
            "There, superheat is well above 2 K", f"at least {medium:.1f} K up to 600 W", medium > 5
        ),
        _claim("Holding the least superheat costs energy", f"up to {saving:.0f} W", saving > 10),
        _claim(
            "Then speed rises, and COP and evaporating pressure fall",
            f"COP from {fast[0].cop:.3f} to {fast[-1].cop:.3f}",
            (np.diff([[-c.compressor_speed_hz, c.cop] for c in fast], axis=0) < 0).all()
            and low[-1] < low[0],
        ),
        _claim(
            "The lowest condensing pressure binds at the low end",
            f"from {min(bound, default=0):.0f} to {max(bound, default=0):.0f} W",
            bound and max(bound) < paper.DEMAND_W,
        ),
        _claim(
            "Condensing pressure rises with the demand throughout",
            f"below {min(bound, default=0):.0f} W it rises again, with the charge needed there",
            (np.diff([c.condenser_pressure_bara for c in cycles]) > -1e-6).all(),
        ),
    ]
    report.table("figure_6_claims", claims)
    report.data("figure_6", rows)


def _controllability(report: Report) -> None:
    study = controllability(cooling_w=paper.DEMAND_W)
    report.section(
        "Appendix A and figure B.2",
        f"At the optimum's inputs, with {study.charge_kg:.2f} kg so that there is a liquid zone. The "
        f"direction that no input moves lies {study.angle_deg:.1e}° from the gradient of the charge.",
    )
    report.picture(draw_portrait(study), "The phase portrait")
    values = ", ".join(f"{value:.1e}" for value in study.singular_values)
    between = study.slope_spread_between_points
    claims = [
        _claim("The rank is 2 of 3", f"{study.rank}; singular values {values}", study.rank == 2),
        _claim(
            "At one point, slopes spread by under 0.5 %",
            f"{study.slope_spread:.2%}",
            study.slope_spread < paper.SLOPE_SPREAD,
        ),
        _claim(
            "The lines are nearly parallel",
            f"slopes spread by {between:.1%} between points",
            between < 0.1,
        ),
    ]
    report.table("controllability_claims", claims)
    report.data("figure_b2", [vars(line) for line in study.lines])


def papers_loop(point: str, kind: Kind, tuning: str | None = None) -> Outcome:
    """From an initial point to the optimum's three references, on the reduced model.

    The paper's sensors are exact, and its controller counts on that. So this one is told so.
    """
    target = references(optimize(cooling_w=paper.DEMAND_W))
    target |= dict(zip(WEIGHTS, paper.TUNINGS[tuning] if tuning else (), strict=False))
    simulation = Simulator("seville", "reduced", **paper.INITIAL_POINTS[point])
    return close_loop(
        Controller(replace(load_plant(), site=SITES["ideal"]), kind),
        simulation,
        lambda _: ({}, target),
        _MINUTES,
        open_minutes=_OPEN_MINUTES,
    )


def coming_to_rest(run: Run, names: tuple[str, ...], band: float = 0.05) -> float:
    """Seconds until these signals stay within a part of their largest distance from where they end."""
    distances = np.abs([getattr(run, name) - getattr(run, name)[-1] for name in names])
    moving = (distances > band * distances.max(axis=1, keepdims=True)).any(axis=0)
    return float(run.time_s[np.flatnonzero(moving)[-1] + 1] - 60 * _OPEN_MINUTES)


def _draw_loops(report: Report, number: int, point: str, outcomes: Mapping[str, Outcome]) -> None:
    runs = {name: outcome.run for name, outcome in outcomes.items()}
    figure, axes = draw_runs(
        runs, f"Figure {number}: from {point}; dotted, the optimum", _LOOP_PANELS
    )
    best = optimize(cooling_w=paper.DEMAND_W)
    for name, each in axes.items():
        each.axhline(getattr(best, name), color="0.35", linestyle=":", linewidth=1)
    report.picture(figure, f"Closed loops from {point}")
    report.data(f"figure_{number}", _series(runs))


def _controllers(report: Report) -> None:
    report.section(
        "Figures 8 and 9",
        "PNMPC and FB+FF on the optimum's three references, closed at 5 min. As in the paper, the "
        "sensors are exact, and the controller knows it. The paper does not print the model behind "
        "its LQR gain, so FB+FF has our own design. Coming to rest means staying "
        "within 5 % of the largest distance from the final value.",
    )
    best = optimize(cooling_w=paper.DEMAND_W).cop
    numbers, claims = [], []
    for number, point in enumerate(paper.INITIAL_POINTS, start=8):
        outcomes = {"PNMPC": papers_loop(point, "pnmpc"), "FB+FF": papers_loop(point, "fbff")}
        _draw_loops(report, number, point, outcomes)
        cops = {name: float(outcome.run.cop[-1]) for name, outcome in outcomes.items()}
        numbers += [
            _number(f"{point}, {name}: COP", paper.FINAL_COPS[point], cop, "fitted", 0.025)
            for name, cop in cops.items()
        ]
        ours, theirs = (coming_to_rest(o.run, (_OUTLET, _LOW)) for o in outcomes.values())
        short = outcomes["PNMPC"].run.cooling_w[-1] / paper.DEMAND_W - 1
        claims += [
            _claim(
                f"{point}: both end short of the optimum",
                f"{max(cops.values()):.4f} against {best:.4f}",
                max(cops.values()) < best,
            ),
            _claim(
                f"{point}: PNMPC settles sooner",
                f"outlet and evaporating pressure at rest in {ours:.0f} s against {theirs:.0f} s",
                ours < theirs,
            ),
            _claim(
                f"{point}: PNMPC meets the outlet's reference",
                f"cooling ends {short:+.2%} off",
                abs(short) < 1e-3,
            ),
        ]
    report.table("final_cops", numbers)
    report.table("controller_claims", claims)


def _tunings(report: Report) -> None:
    report.section(
        "Table III, and figures 10 and 11", "PNMPC with the paper's three error weights."
    )
    numbers, claims = [], []
    for number, point in enumerate(paper.INITIAL_POINTS, start=10):
        outcomes = {tuning: papers_loop(point, "pnmpc", tuning) for tuning in paper.TUNINGS}
        _draw_loops(report, number, point, outcomes)
        cops = {tuning: float(outcome.run.cop[-1]) for tuning, outcome in outcomes.items()}
        numbers += [
            _number(
                f"{point}, {tuning}: COP", paper.TABLE_3[point][tuning], cop, "prediction", 0.025
            )
            for tuning, cop in cops.items()
        ]
        spread = max(cops.values()) / min(cops.values()) - 1
        times = {t: coming_to_rest(outcome.run, (_OUTLET,)) for t, outcome in outcomes.items()}
        listed = ", ".join(f"{tuning} {seconds:.0f} s" for tuning, seconds in times.items())
        claims += [
            _claim(
                f"{point}: the weights hardly change the COP", f"within {spread:.1%}", spread < 0.01
            ),
            _claim(
                f"{point}: Q3 settles the outlet soonest",
                listed,
                times["Q3"] < min(times["Q1"], times["Q2"]),
            ),
        ]
    report.table("table_3", numbers)
    report.table("tuning_claims", claims)
