"""The same job for coldloop and for a peer. Each race checks the answers, and then gives its times.

The two sides take turns over the same cases, so that a slow spell of the machine hits both.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import coldloop
from coldloop._studies.paper import FIGURE_3
from coldloop.core.control.measurements import TRACKED
from coldloop.core.models.simulation import Simulator
from coldloop.core.optimisation.warm_starts import in_series
from coldloop.core.plants.site import SITES
from validation.support import INPUTS, MEASURED, inputs, pick, plant
from validation.trials import transients

from .peers.dompc_controller import DoMpcController, stage_cost
from .peers.finite_volumes import FiniteVolumes
from .peers.slsqp_optimum import SlsqpOptimum
from .peers.tespy_cycle import TespyCycle
from .work import Clock, demands, steady_cases

_ROUNDS = 3
_SAME = 1e-4  # relative: about how far CoolProp's tables are from its equations
_SUBCOOLED = {"charge_kg": 0.5}  # with a two-phase outlet, IPOPT fails
_SWEPT = (730, 800)  # W


class Race(NamedTuple):
    ours: float
    theirs: float
    agreement: str
    least: float | None = None
    """The peer's time without the part that it might be spared."""


def _cycles(solve, peer_class, model, cases):
    cycles = [solve(model, **case) for case in cases]
    peer, ours, theirs, worst = peer_class(model, cycles[0]), Clock(), Clock(), 0.0
    for _ in range(_ROUNDS):
        for case in cases:
            with ours():
                solve(model, **case)
        for cycle in cycles:
            peer.pose(cycle)
            with theirs():
                found = peer.solve()
            expected = cycle.evaporator_pressure_bara, cycle.condenser_pressure_bara, cycle.cop
            worst = np.maximum(worst, np.abs(np.divide(found, expected) - 1).max())
    assert worst < _SAME, f"the answers differ by {worst:.2%}"
    return Race(ours.median, theirs.median, f"pressures and COP within {100 * worst:.1g} %")


def steady_cycle():
    return _cycles(coldloop.steady_cycle, TespyCycle, plant("chiller"), steady_cases(50))


def optimum():
    return _cycles(coldloop.optimize, SlsqpOptimum, plant(), demands(100))


def optimum_from_neighbour():
    """Up a sweep and down again, where the compressor is off its lowest speed."""
    rising = [{"cooling_w": each} for each in np.linspace(*_SWEPT, 50).tolist()]
    with in_series():
        return _cycles(coldloop.optimize, SlsqpOptimum, plant(), rising + rising[::-1])


def _closed_loop(model, goals, decide):
    """PNMPC's own cost, summed over what the plant did, and the inputs. Each goal holds for 150 s."""
    simulation, cost, moves = Simulator(model, "reduced", **inputs(38, 46)), 0.0, []
    for goal in (each for each in goals for _ in range(30)):
        before = np.array([*pick(simulation.sample(), INPUTS).values()])
        after = decide(simulation, before, goal)
        simulation.step(5, inputs(*after.tolist()))
        now = simulation.sample()
        cost += stage_cost(model, [*pick(now, TRACKED).values()], goal, after - before)
        moves.append(after)
    return cost, np.array(moves)


def control_step():
    """The references are steady cycles of this plant, so no fixed offset hides a gap in the cost."""
    model = replace(plant().changed(_SUBCOOLED), site=SITES["ideal"])  # as the peer has the state
    cycles = [coldloop.steady_cycle(model, **inputs(*at)) for at in ((33, 50), (44, 45), (38, 46))]
    goals = [[*pick(cycle, TRACKED).values()] for cycle in cycles]
    start = Simulator(model, "reduced", **inputs(38, 46)).state, (38, 46)
    controller, peer = coldloop.Controller(model), DoMpcController(model, start)
    ours, theirs = Clock(), Clock()

    def pnmpc(memory, simulation, _, goal):
        told = pick(simulation.sample(), (*MEASURED, *INPUTS)) | memory
        told |= {f"setpoint_{name}": value for name, value in zip(TRACKED, goal, strict=True)}
        with ours():
            move = controller.step(**told)
        assert move.valid, move.message
        memory["state"] = move.state
        return np.array([*pick(move, INPUTS).values()])

    def do_mpc(simulation, applied, goal):
        peer.aim(goal)
        with theirs():
            return peer.step(simulation.state, applied)

    for _ in range(_ROUNDS):
        cost, moves = _closed_loop(model, goals, partial(pnmpc, {}))
        their_cost, their_moves = _closed_loop(model, goals, do_mpc)
    gap, apart = cost / their_cost - 1, np.abs(moves / their_moves - 1).max()
    assert abs(gap) < 0.02, f"the closed-loop costs differ by {gap:.1%}"
    assert apart < 0.02, f"the inputs differ by {apart:.1%}"
    words = f"closed-loop cost {100 * gap:+.2f} %; inputs within {100 * apart:.1f} %"
    least = theirs.median * (1 - peer.evaluating / sum(theirs))
    return Race(ours.median, theirs.median, words, least)


def figure_3():
    """Finite volumes are given their steady start for nothing. They are timed on a coarse grid.

    That is too coarse to judge the transients by, so a converged one does so, untimed.
    """
    model, ours, theirs = transients.raced("seville"), Clock(), Clock()
    near = Simulator(model, "smb", **FIGURE_3[0]).sample()
    for _ in range(_ROUNDS):
        for _ in range(10):
            with ours():
                found = transients.by_smb(model, FIGURE_3)
        peer = FiniteVolumes(model, near)
        with theirs():
            expected = peer.run(FIGURE_3)
    worst = np.abs(found / expected - 1).max()
    assert worst < 0.05, f"the pressures differ by {worst:.1%}"
    coarse, moves = (
        transients.mismatch(found, expected, FIGURE_3),
        transients.schedule_of("seville"),
    )
    converged = transients.by_finite_volumes(model, moves, transients.CONVERGED)
    off = transients.mismatch(transients.by_smb(model, moves), converged, moves)
    assert off < transients.ALLOWED["seville"], f"the transients differ by {off:.0%}"
    words = f"pressures within {100 * worst:.1f} %; transients within {100 * off:.0f} %"
    words += f", or {100 * coarse:.0f} % on the timed grid"
    return Race(ours.median, theirs.median, words, theirs.median - peer.resting)
