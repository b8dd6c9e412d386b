"""Run a study for the command line: print what it found, and end with the right status."""

import signal
import sys
from collections import Counter
from contextlib import closing, suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any, NamedTuple

from typer import Exit

from ..core.errors import BAD_INPUT, INFEASIBLE
from .common import DEFAULT_PLANT, Settings, errors_as_json, settings

if TYPE_CHECKING:
    from .._parallel.work import Row
    from .._studies.fleet import Kind
    from ..core.plants.plant import Plant

_SHOWN_FAILURES = 5
_TITLES = {  # for one plant, its rows are printed too
    "sweep": {
        "cooling_w": "cooling W",
        "cop": "COP",
        "compressor_speed_hz": "Hz",
        "valve_opening_pct": "valve %",
        "superheat_k": "superheat K",
        "charge_kg": "charge kg",
        "least_superheat_cop": "COP at least superheat",
        "saving_w": "saving W",
        "active_limits": "active limits",
    },
    "charge": {
        "charge_kg": "charge kg",
        "is_present": "",
        "is_best": "",
        "energy_kwh": "kWh in the hours met",
        "saving_kwh": "saving kWh",
        "hours_not_met": "hours not met",
        "unmet_hours": "which",
    },
}
_FOR_HEATING = {
    "cooling_w": ("heating_w", "heating W"),
    "cop": ("heating_cop", "heating COP"),
    "least_superheat_cop": ("least_superheat_heating_cop", "at least superheat"),
}
_NOTES = {"sweep": "A dash: no cycle meets that demand at the least superheat.\n\n"}
_MARKS = {"is_present": "present", "is_best": "best"}
_PICTURES = {"sweep": ("sweep.png", "cycles.png"), "profile": ("profile.png",)}
_COMPARED = ("_compared", "_kwh", "_cost")  # of a profile's summary, for a fleet
_OF_POLICIES = {"energy_kwh": "kWh", "seasonal_cop": "seasonal COP", "cost": "cost"}


class Options(NamedTuple):
    """The options that all study commands share."""

    plants: list[str] | None
    changes: Settings
    out: Path | None
    workers: int | None
    scheduler: str | None
    as_json: bool


class _Tally:
    """What is kept of the rows as they pass."""

    def __init__(self) -> None:
        self.summaries: list[Row] = []
        self.rows: list[Row] = []
        self.failures: list[Row] = []
        self.warned = 0
        self.first_warning = ""
        self.statuses: Counter[str] = Counter()

    def add(self, summary: "Row", rows: list["Row"], *, keep_all: bool) -> None:
        self.summaries.append(summary)
        if not keep_all:
            self.rows.clear()
        self.rows += rows
        self.statuses.update(row["status"] for row in rows)
        self.failures += [row for row in rows if row["status"] not in ("ok", INFEASIBLE)]
        del self.failures[_SHOWN_FAILURES:]
        warnings = [row["message"] for row in rows if row["status"] == "ok" and row["message"]]
        self.warned += len(warnings)
        self.first_warning = self.first_warning or next(iter(warnings), "")


def run_study(kind: "Kind", options: Options, **own: Any) -> None:
    """Run a study, and print its results. `own` has the options that only this kind takes."""
    from .._studies.fleet import study, summary, table_path
    from ..core.plants.plant import check_conditions
    from .console import print_json, progress_bar

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the workers stop too
    tally = _Tally()
    plants = options.plants or [DEFAULT_PLANT]
    out = options.out
    with errors_as_json(options.as_json), progress_bar(kind.capitalize()) as progress:
        own |= check_conditions(settings(options.changes))
        where: dict[str, Any] = {"workers": options.workers, "scheduler": options.scheduler}
        rows: Any = study(kind, plants, out=out, progress=progress, **where, **own)
        try:
            with closing(rows):
                for _, group in groupby(rows, itemgetter("plant")):
                    found = list(group)
                    tally.add(summary(kind, found), found, keep_all=options.as_json)
        except KeyboardInterrupt:
            advice = "Run it again to go on." if out else "With --out DIR it could have gone on."
            print(f"coldloop: the study was stopped. {advice}", file=sys.stderr)
            raise Exit(130) from None

    names = list(dict.fromkeys(name for each in tally.summaries for name in each))
    summaries = [{name: each.get(name) for name in names} for each in tally.summaries]
    with errors_as_json(options.as_json):
        drawn = _draw(kind, plants, tally, out) if out else ()
    if options.as_json:
        print_json({"plants": summaries, "rows": tally.rows})
    elif tally.statuses["ok"] or len(summaries) > 1:
        _print(kind, plants, summaries, tally.rows)
        if tally.warned:
            print(f"\n{tally.warned} rows have a warning. The first: {tally.first_warning}")
        if out:
            beside = f", beside {' and '.join(drawn)}" if drawn else ""
            print(f"\nThe rows are in {table_path(kind, out)}{beside}")
        else:
            print("\nWith --out DIR, every row goes to a file.")
    _end(tally)


def _print(kind: "Kind", plants: list[str], summaries: list["Row"], rows: list["Row"]) -> None:
    from .console import print_table

    def cell(row: "Row", key: str) -> object:
        if key in _MARKS:
            return _MARKS[key] if row[key] else ""
        return shorten(row[key], 40, placeholder=" ...") if key == "unmet_hours" else row[key]

    names = [name for name in summaries[0] if name != "message"]
    first = names.index("hours_compared") if "hours_compared" in names else len(names)
    totals = names[:first]
    policies = [name for name in names[first:] if name.endswith(_COMPARED)]
    if len(summaries) > 1:
        print_table(totals, ([each[name] for name in totals] for each in summaries))
        if policies := [name for name in policies if any(each[name] for each in summaries)]:
            print()
            columns = ["plant", *policies]
            print_table(columns, ([each[name] for name in columns] for each in summaries))
        return
    if titles := _TITLES.get(kind):
        if _only(plants).duty == "heating":
            titles = dict(_FOR_HEATING.get(key, (key, title)) for key, title in titles.items())
        print_table(list(titles.values()), ([cell(row, key) for key in titles] for row in rows))
        print(f"\n{_NOTES.get(kind, '')}", end="")
    print_table(("", ""), ((name, summaries[0][name]) for name in totals[2:]))
    if kind == "profile":
        _print_policies(summaries[0])
    if kind == "profile" and (unmet := [row for row in rows if row["status"] != "ok"]):
        print(
            f"\nThe energies leave out the hours not met. The first is hour {unmet[0]['hour']:g}:"
        )
        print(f"{unmet[0]['message']}.\n`coldloop charge` tells if another charge would meet more.")


def _only(plants: list[str]) -> "Plant":
    from .._studies.fleet import find_plants
    from ..core.plants.plantfile import load_plant

    (plant,) = map(load_plant, find_plants(plants).values())
    return plant


def _draw(kind: "Kind", plants: list[str], tally: _Tally, out: Path) -> tuple[str, ...]:
    """Draw a study of one plant, and give the pictures' names. A study of several has none."""
    names = _PICTURES.get(kind, ())
    found = [row for row in tally.rows if row["status"] == "ok"]
    for name in names:  # an earlier study's
        with suppress(OSError):
            (out / name).unlink()
    if not (
        names
        and found
        and len(tally.summaries) == 1
        and tally.summaries[0].get("hours_compared", 1)
    ):
        return ()
    from .._reports.plots import save
    from .._reports.policy_plots import draw_months
    from .._reports.sweep_plots import draw_cycles, draw_sweep, some_cycles
    from .._studies.policies import compared
    from ..core.plants.plant import duty_of

    plant = _only(plants)
    if kind == "profile":
        figures = [draw_months(plant.name, compared(found))]
    else:
        figures = [
            draw_sweep(plant, found),
            draw_cycles(plant, some_cycles(found, duty_of(plant).heat)),
        ]
    for figure, name in zip(figures, names, strict=True):
        save(figure, out / name)
    return names


def _print_policies(summary: "Row") -> None:
    from .console import print_table

    if not summary["hours_compared"]:
        print("\nOrdinary practice meets none of these hours, so there is nothing to compare.")
        return
    shown = {
        key: title for key, title in _OF_POLICIES.items() if summary[f"optimum_{key}"] is not None
    }
    fixed, approach = summary["fixed_condensing_c"], summary["floating_approach_k"]
    titles = {"fixed_head": "ordinary practice"}
    if approach:
        titles = {
            "fixed_head": f"a fixed head, at {fixed:g} °C",
            "floating_head": f"a floating head, {approach:g} K over the coolant",
        }
    rows = []
    for policy in (*titles, "optimum"):
        saving = 100 * (1 - summary["optimum_energy_kwh"] / summary[f"{policy}_energy_kwh"])
        values = (summary[f"{policy}_{key}"] for key in shown)
        rows.append((titles.get(policy, "the optimum"), *values, round(saving, 1)))
    print(
        f"\nIn the {summary['hours_compared']} hours that ordinary practice meets too, with "
        f"{summary['usual_superheat_k']:g} K of superheat:"
    )
    print_table(("", *shown.values(), "the optimum saves, %"), rows)


def _end(tally: _Tally) -> None:
    """Report the failed cases, and exit with their status.

    A demand that cannot be met is an answer, unless it is the only kind.
    """
    statuses = tally.statuses
    failures = tally.failures or ([] if statuses["ok"] else tally.rows[:1])
    if not failures:
        return
    for row in failures:
        print(f"coldloop: {row['plant']}: {row['message']}", file=sys.stderr)
    if statuses.total() > 1:
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        print(f"coldloop: the study ran to its end; its cases are {counts}", file=sys.stderr)
    raise Exit(2 if set(statuses) == {BAD_INPUT} else 1)
