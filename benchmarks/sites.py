"""The controller on real sites, as Markdown. The tests run a part. From the root:

python -m benchmarks.sites held | baseline | finite-volume | harsh | weather | days | margins
"""

import sys
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

import coldloop
from coldloop.core.plants.site import SITES
from validation.trials import sites
from validation.trials.sites import PLANTS, WITH_HEAT_PUMP

from .control import each
from .work import head, row

POLLS = (5, 30, 60)
_DOUBLED = ("temperature_noise_k", "pressure_noise_bar", "valve_backlash_pct", "valve_lag_s")


def doubled(site):
    return replace(site, **{name: 2 * getattr(site, name) for name in _DOUBLED})


HARSH = {
    "`ordinary`, doubled": doubled(SITES["ordinary"]),
    "`slow`, doubled": doubled(SITES["slow"]),
    "`slow` with no delay": replace(SITES["slow"], delay_s=0),
    "`slow` with no lag": replace(SITES["slow"], temperature_lag_s=0),
    "`ideal` with a `slow` one's lag": replace(SITES["ideal"], temperature_lag_s=60),
    "`ideal` with 2 % of backlash": replace(SITES["ideal"], valve_backlash_pct=2),
    "150 s of lag, 60 s of delay": replace(SITES["ordinary"], temperature_lag_s=150, delay_s=60),
}


def _called(work):
    return work()


def table(title, rows, cell, names=PLANTS):
    """`rows` has each row's trial, which takes a plant's name."""
    found = iter(each(_called, [partial(t, name) for t in rows.values() for name in names]))
    head(title, *names)
    for words in rows:
        row(words, *(cell(next(found)) for _ in names))
    print()


def three_parts(site, poll=5, **options):
    return partial(sites.three_parts, site=site, poll=poll, **options)


def late(held):
    status = held.outcome.statuses[-1]
    notes = [f"{held.late_error:.2f} %"]
    if held.wet_s > 0:
        notes.append(f"wet for {held.wet_s:.0f} s")
    if status != "ok":
        notes.append(status)
    return ", ".join(notes)


def held():
    rows = {f"`{site}`, {poll} s": three_parts(site, poll) for site, poll in product(SITES, POLLS)}
    table("late error", rows, late, WITH_HEAT_PUMP)


def baseline():
    def cell(found):
        return (
            f"{found.mean_error:.2f} %; {late(found)}; {-found.under_limit_k:+.1f} K; "
            f"{found.cop_loss:.2f} %"
        )

    rows = {
        f"`{site}`, `{kind}`{', told' if told else ''}": three_parts(site, kind=kind, told=told)
        for site, kind, told in product(SITES, ("pnmpc", "pi"), (False, True))
    }
    table(
        "mean error; late error; least superheat over its limit; COP lost",
        rows,
        cell,
        WITH_HEAT_PUMP,
    )


def finite_volume():
    rows = {
        f"`{site}`, {poll} s": three_parts(site, poll, running=sites.finite_volumes)
        for site, poll in product(SITES, POLLS)
    }

    def cell(found):
        return late(found) + ("" if found.outcome.run.subcooling_k.min() else ", two-phase outlet")

    table("late error", rows, cell, sites.SUBCOOLED)


def harsh():
    rows = {
        f"{words}, {poll} s": three_parts(site, poll)
        for (words, site), poll in product(HARSH.items(), POLLS[:2])
    }
    table("late error", rows, late)


def weather():
    def cell(found):
        back = "out of reach" if found.back_s is None else f"{found.back_s:.0f} s"
        return f"{found.wet_s:.0f} s; {back}"

    rows = {
        f"{change:+} K {'over 15 minutes' if seconds else 'at once'}, `{kind}`": partial(
            sites.weather, change=change, seconds=seconds, kind=kind
        )
        for seconds, change, kind in product((900, 0), (15, -15), ("pnmpc", "pi"))
    }
    table("wet; back within 2 % after", rows, cell)


def _two_days(name, site):
    run, _, statuses = sites.steady_hours(name, 48, site)
    later = run.time_s > 1200
    error = 100 * abs(run.cooling_w[later] / sites.demand_at(name, 0.55) - 1).max()
    travel = abs(np.diff(run.valve_opening_pct[later])).sum() / 48
    return (
        f"{error:.1f} %; {travel:.1f} %; {100 * statuses.count('degraded') / len(statuses):.1f} %"
    )


def days():
    rows = {f"`{site}`": partial(_two_days, site=site) for site in ("ordinary", "slow")}
    table("worst error; valve's travel in an hour; time `degraded`", rows, str)


def margins():
    head("plant", "longest lag, s", "longest delay, s")
    for name, found in zip(PLANTS, each(coldloop.loop_margins, PLANTS), strict=True):
        row(name, *(f"{value:g}" for value in vars(found).values()))


if __name__ == "__main__":
    checks = {
        "held": held,
        "baseline": baseline,
        "finite-volume": finite_volume,
        "harsh": harsh,
        "weather": weather,
        "days": days,
        "margins": margins,
    }
    checks[sys.argv[1]]()
