"""Free flows and the supervisor, as Markdown. The tests run a part. From the root:

python -m benchmarks.fans optimum | time | held | day | week
"""

import sys
from itertools import product

import numpy as np

import coldloop
from coldloop.core.numerics.kernel import compile_all
from validation.references.brute_force import least_power
from validation.trials import fans
from validation.trials.fans import AIR, PLANTS, demand_for, off_file, with_fan

from .control import each
from .work import Clock, head, row, shown

CASES = list(product((0.5, 0.6, 0.7, 0.85), (10, 15, 20, 25, 30)))


def _loads(name):
    return [
        {"cooling_w": demand_for(with_fan(name), part, **{AIR: air}), AIR: air}
        for part, air in CASES
    ]


def _excess(name, load):
    plant = with_fan(name)
    best = coldloop.optimize(plant, goal="reachable", **load).total_power_w
    return best / least_power(plant, {"cooling_w": load["cooling_w"]}, **{AIR: load[AIR]}) - 1


def _call(case):
    return case[0](*case[1:])


def optimum():
    head("plant", "over brute force: least, most")
    for name in PLANTS:
        found = each(_call, [(_excess, name, load) for load in _loads(name)])
        row(name, f"{min(found):+.4%}, {max(found):+.4%}")


def timed():
    """Beside the same plant with no limits on its fan, which is as every plant was before."""
    head("plant", "goal", "a free fan", "none", "ratio")
    for name, goal in product(PLANTS, ("global", "reachable")):
        plants = (
            with_fan(name),
            with_fan(name).changed({"limits.condenser_secondary_flow_kg_s": None}),
        )
        loads, clocks = _loads(name), (Clock(), Clock())
        for plant in plants:
            coldloop.optimize(plant, **loads[-1])
        compile_all(wait=True)
        for load, (plant, clock) in product(loads * 10, list(zip(plants, clocks, strict=True))):
            with clock():
                coldloop.optimize(plant, goal=goal, **load)
        free, held = (clock.median for clock in clocks)
        row(name, goal, shown(free), shown(held), f"{free / held:.2f}")


def _held(name, errors, head_control):
    model, weather = with_fan(name), {AIR: 20}
    true = off_file(model, *errors)
    case = model, true, demand_for(true, 0.7, **weather), weather
    end = (
        fans.supervised(*case, head=head_control, hours=3)
        if head_control
        else fans.predictive(*case)
    )
    return f"{end.excess:.2f} %; {end.error:+.1f} %"


def held():
    errors = [(0.75, 0.75, 0.9), (1.25, 1.25, 1.1), (0.75, 1.25, 1.1), (1.25, 0.75, 0.9)]
    head("excess power; error in cooling", *map(str, errors))
    for name, head_control in zip(
        PLANTS * 2, (None, None, None, "fixed", "floating", "flow"), strict=True
    ):
        found = each(_call, [(_held, name, off, head_control) for off in errors])
        row(f"{name}, {f'supervised, {head_control}' if head_control else 'PNMPC'}", *found)


def _day(head_control, period):
    model = with_fan("air-chiller")
    true = off_file(model, 0.75, 0.75, 0.9)
    script = fans.daily(demand_for(true, 0.65), days_of_weather=1)
    run, replies = fans.supervised_run(model, true, script, 30, head_control, period)
    late = sum(1 for reply in replies[int(25 * 3600 / period) :] if reply["changed"])
    counts = (
        sum(1 for reply in replies if reply["changed"]),
        fans.most_changes_in_an_hour(replies, period),
        late,
    )
    rows = range(480, 5760, 60)
    least = sum(
        coldloop.optimize(
            true, cooling_w=run.cooling_w[i], goal="reachable", **{AIR: getattr(run, AIR)[i]}
        ).total_power_w
        for i in rows
    )
    return (
        f"{head_control}, {period} s",
        *map(str, counts),
        f"{run.total_power_w[rows].sum() / least - 1:.2%}",
    )


def day():
    head(
        "head, period",
        "changes",
        "most in an hour",
        "from an hour after the weather rests",
        "excess",
    )
    for cells in each(_call, [(_day, "fixed", 60), (_day, "floating", 900), (_day, "flow", 300)]):
        row(*cells)


def _week(days_of_weather):
    model = with_fan("air-chiller")
    true = off_file(model, 0.75, 1.25, 1.1)
    script = fans.daily(demand_for(true, 0.65), days_of_weather)
    _, replies = fans.supervised_run(model, true, script, 7 * 24, kind="reduced")
    days = np.array(
        [[r["setpoint_superheat_k"], r["condenser_flow_pct"], r["changed"]] for r in replies]
    )
    days = days.reshape(7, -1, 3)
    cells = (
        f"{sh:.2f} K; {fan:.1f} %; {count * len(days[0]):.0f}"
        for sh, fan, count in days.mean(axis=1)
    )
    return "daily weather" if days_of_weather else "none", *cells


def week():
    head("mean superheat; mean fan; changes", *(f"day {n}" for n in range(1, 8)))
    for cells in each(_week, [7, 0]):
        row(*cells)


if __name__ == "__main__":
    checks = {
        "optimum": optimum,
        "time": timed,
        "held": held,
        "day": day,
        "week": week,
    }
    checks[sys.argv[1]]()
