"""What `release.py` runs in each of two trees, so it may use only names that both have."""

import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import coldloop
from benchmarks import native, service, work
from coldloop.core.models.dynamics import Dynamics

_CONVERGED = 1e-8  # a tolerance
_STARTS = {"seville": (38, 48), "chiller": (42, 40), "coldroom": (42, 48)}
_MOVES = {  # their spread in Hz and %, the steps for which each holds, and the length of those
    "small moves every 5 s": (0.05, 1, 5),
    "large moves every 5 s": (1, 1, 5),
    "a step every 100 s": (3, 20, 5),
    "a move every 2 s, sampled at 0.2 s": (1, 10, 0.2),
    "a step every 60 s, sampled then": (3, 1, 60),
}


def median(job, cases):
    clock = work.Clock()
    for case in cases:
        with clock():
            job(case)
    return clock.median


def command(words):
    subprocess.run(
        [sys.executable, "-m", "coldloop", *words.split()], check=True, capture_output=True
    )


def day(model):
    error = work.control_from_demand(work.DAY, work.Clock(), model)
    assert error < 0.01, f"the loop missed its demands by {error:.1%}"


def native_step():
    walk = np.cumsum(np.random.default_rng(0).normal(0, 0.05, (2880, 2)), axis=0) + np.array(
        [38, 48]
    )
    steps = [(5.0, *move) for move in walk.tolist()]
    with tempfile.TemporaryDirectory() as name:
        host, folder = native.build_host(Path(name)), Path(name, "smb")
        fmu = coldloop.export_fmu(folder / "plant.fmu", model="smb", native=True)
        return np.median([native.run_host([host], fmu, steps, folder)[1] for _ in range(3)]) / len(
            steps
        )


def served_step(others):
    """The service keeps this process's core, and the callers move to the others."""
    bodies, own = service.real_requests(), os.sched_getaffinity(0)
    with service.local_service() as (url, *_):
        os.sched_setaffinity(0, others or own)
        service.fire(url, bodies, 1000, 4)
        rate, _, codes = service.fire(url, bodies, 5000, 4)
    os.sched_setaffinity(0, own)
    assert set(codes) == {200}
    return 1 / rate


def control_step():
    work.control_from_demand(3000, steps := work.Clock())
    return steps.median


def jobs(others):
    """Each by its title: how many turns it gets, and what gives its seconds."""
    chiller, seville = work.plant("chiller"), work.plant()
    return {
        "a steady cycle": (
            9,
            lambda: median(
                lambda at: coldloop.steady_cycle(chiller, **at), work.steady_cases(1000)
            ),
        ),
        "the optimum": (
            9,
            lambda: median(lambda at: coldloop.optimize(seville, **at), work.demands(300)),
        ),
        "a PNMPC step from a demand": (9, control_step),
        "figure 3 on the SMB model": (
            9,
            lambda: median(
                lambda model: coldloop.simulate(work.FIGURE_3, model=model), ["smb"] * 5
            ),
        ),
        "a month on an SMB plant, from one day": (3, lambda: 30 * median(day, ["smb"])),
        "a 5 s step of the native SMB FMU, with a move": (3, native_step),
        "a step of the service, on one core": (5, lambda: served_step(others)),
        "`coldloop --help`": (5, lambda: median(command, ["--help"] * 3)),
        "`coldloop optimize`": (5, lambda: median(command, ["optimize --cooling-w 600"])),
    }


def pressures(name, model, spread, held, length):
    moves = np.random.default_rng(0).normal(0, spread, (60 // held, 2)) * [1, 0.7]
    first, *rest = (
        dict(zip(work.INPUTS, (move + _STARTS[name]).tolist(), strict=True))
        for move in np.vstack([[0, 0], np.repeat(moves, held, axis=0)])
    )
    simulation = coldloop.Simulation(work.plant(name), model, **first)
    samples = [simulation.step(length, **move) for move in rest]
    return np.log(
        [(each.evaporator_pressure_bara, each.condenser_pressure_bara) for each in samples]
    )


def errors():
    """The worst relative error in a pressure, against the same tree with a far finer tolerance."""
    usual, found = dict(Dynamics.advance.__kwdefaults__), dict.fromkeys(_MOVES, 0.0)
    for (title, moves), name, model in product(_MOVES.items(), _STARTS, ("reduced", "smb")):
        runs = []
        for changes in ({}, {"tolerance": _CONVERGED, "ticks": 1e8}):
            Dynamics.advance.__kwdefaults__ = usual | changes
            runs.append(pressures(name, model, *moves))
        found[title] = max(found[title], np.abs(runs[0] - runs[1]).max())
    return found


def main():
    """Warm up and say what jobs there are. Then answer each line, which names one or "errors"."""
    own, *others = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {own})
    work.warm_up()
    known = jobs(others)
    print(json.dumps({title: turns for title, (turns, _) in known.items()}), flush=True)
    for title in map(str.strip, sys.stdin):
        print(json.dumps(errors() if title == "errors" else known[title][1]()), flush=True)


if __name__ == "__main__":
    main()
