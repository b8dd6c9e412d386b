"""The controller's `state` string: what it holds, and that those of every release still open."""

import copy
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coldloop
from coldloop.core.control.pnmpc.law import Pnmpc
from coldloop.core.control.state.format import StateFormat
from coldloop.core.control.state.quantisation import DITHERS, BitPacker, Quantiser
from coldloop.core.control.state.sections import Section
from coldloop.core.optimisation.optimum import default_inputs
from validation.support import (
    INPUTS,
    MEASURED,
    ROOT,
    conductances,
    ideal_loop,
    inputs,
    pick,
    plant,
    reading,
)

KINDS = ("pnmpc", "fbff", "pi")


def test_the_state_fits_a_bms_point_and_is_all_that_is_remembered():
    first = coldloop.Controller().step(**reading(), setpoint_cooling_w=600)
    assert re.fullmatch(r"[\w.-]{1,200}", first.state)
    one, other = (
        coldloop.Controller().step(**reading(), setpoint_cooling_w=600, state=first.state)
        for _ in range(2)
    )
    assert pick(one, (*INPUTS, "state")) == pick(other, (*INPUTS, "state"))
    assert one.status == "ok"


def test_replicas_agree_to_the_bit_whatever_each_has_done_before():
    simulation = coldloop.Simulation(plant(), **pick(coldloop.optimize(cooling_w=700), INPUTS))
    _, moves = ideal_loop(coldloop.Controller(), simulation, 4, setpoint_cooling_w=600)
    outlet = {"setpoint_evaporator_secondary_out_c": -22.5}
    pressures = {"setpoint_evaporator_pressure_bara": 1.1, "setpoint_condenser_pressure_bara": 15}
    requests = [
        reading() | target | {"state": state, "elapsed_s": elapsed}
        for target in ({"setpoint_cooling_w": 2000}, outlet, outlet | pressures)
        for state, elapsed in (("", 5), (moves[1].state, 40), (moves[3].state, 1000))
    ]

    def answer(controller, request):
        return pick(controller.step(**request), (*INPUTS, "state", "message"))

    shared, fresh = (
        coldloop.Controller(),
        [answer(coldloop.Controller(), each) for each in requests],
    )
    order = np.random.default_rng(0).integers(len(requests), size=60).tolist()
    with ThreadPoolExecutor(3) as threads:
        found = threads.map(lambda index: answer(shared, requests[index]), order)
    assert list(found) == [fresh[index] for index in order]


def test_behind_a_receiver_round_off_decides_nothing():
    controller, best = (
        coldloop.Controller("cold-room"),
        default_inputs(coldloop.load_plant("cold-room")),
    )
    cycle = coldloop.steady_cycle("cold-room", **best)
    told = pick(cycle, (*MEASURED, *INPUTS)) | {"setpoint_cooling_w": cycle.cooling_w}
    told |= {"state": controller.step(**told).state, "subcooling_k": 0.05}
    speeds = cycle.compressor_speed_hz * (1 + 1e-15 * np.arange(20))
    moves = [controller.step(**told | {"compressor_speed_hz": each}) for each in speeds]
    assert np.ptp([move.valve_opening_pct for move in moves]) < 1e-9


@given(st.integers(0, 180), st.characters())
def test_a_damaged_state_restarts_the_estimator_and_says_so(place, character):
    controller = coldloop.Controller()
    fresh = controller.step(**reading(), setpoint_cooling_w=600)
    damaged = fresh.state[:place] + character + fresh.state[place + 1 :]
    move = controller.step(**reading(), setpoint_cooling_w=600, state=damaged)
    if damaged.replace("+", "-").replace("/", "_") != fresh.state:
        assert (move.status, pick(move, INPUTS)) == ("restarted", pick(fresh, INPUTS))


def test_a_stored_state_of_version_1_opens_whole():
    stored = (
        "1.izkoyR8AAAAAAAAAAKDBwcqhPQAAoEEAAIA-AADIQbFXN0Fadw8_EsZbPXTYCj9OwqoT"
        "WE6gFLhuY0EGZC27AAAAgHex277av0A_I3o9lReUHr0YSYu3-giZOlZ1Grh5kFC35P1cMo"
        "ujAbgUO863ulCLOAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAWwMvB"
    )
    move = coldloop.Controller().step(
        **reading(), setpoint_cooling_w=600, state=stored, elapsed_s=0
    )
    assert (move.status, move.charge_kg) == ("ok", pytest.approx(0.377, rel=5e-3))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_that_an_earlier_release_ran_goes_on_without_a_bump(kind, version):
    """Each is from a settled loop on this plant, with the move that its release made next."""
    stored = json.loads((ROOT / f"validation/stored/states_{version}.json").read_text())[kind]
    true = plant().changed(conductances(plant(), 0.9, 1.1) | {"charge_kg": 0.45})
    simulation = coldloop.Simulation(true, **stored["applied"])
    samples, moves = ideal_loop(
        coldloop.Controller(kind=kind),
        simulation,
        60,
        state=stored["state"],
        setpoint_cooling_w=690,
    )
    assert {move.status for move in moves} == {stored["next"].pop("status")} == {"ok"}
    assert pick(moves[0], stored["next"]) == pytest.approx(stored["next"], rel=1e-3)
    assert moves[0].state.startswith("2.")
    assert [each.cooling_w for each in samples] == pytest.approx([690] * 60, rel=2e-3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
@pytest.mark.parametrize("settings", [{}, {"kind": "pi", "superheat_k": 7}])
def test_a_copy_of_a_running_loop_goes_on_as_the_loop_does(clone, settings):
    controller, simulation = coldloop.Controller(**settings), coldloop.Simulation(**inputs(38, 48))
    _, (*_, last) = ideal_loop(controller, simulation, 3, setpoint_cooling_w=600)
    runs = [
        ideal_loop(*pair, 3, setpoint_cooling_w=600, state=last.state)
        for pair in (clone((controller, simulation)), (controller, simulation))
    ]
    (copied, copied_moves), (own, own_moves) = runs
    assert copied == own
    assert [move.state for move in copied_moves] == [move.state for move in own_moves]


def test_optional_sections_fit_a_bms_point_and_an_unknown_one_is_skipped():
    law, timers = Pnmpc(plant()), Section(1, [Quantiser(0, 4000, 1)] * 16)
    later = Section(2, [Quantiser(-50, 50, 0.01)] * 12)
    none, one, both = (
        StateFormat(plant(), "pnmpc", law.quantisers, law.upgrade, known)
        for known in ([], [timers], [timers, later])
    )
    plain = coldloop.Controller().step(**reading(), setpoint_cooling_w=600).state
    assert both.encode(both.decode(plain)) == plain
    sections = {later: np.linspace(-11, 11, 12), timers: 200.0 * np.arange(16)}
    text = both.encode(both.decode(plain)._replace(sections=sections))
    assert 200 < len(text) <= 255
    assert both.decode(text).sections[later] == pytest.approx(sections[later], abs=0.01)
    assert {k: v.tolist() for k, v in one.decode(text).sections.items()} == {
        timers: [*sections[timers]]
    }
    assert none.encode(none.decode(text)) == plain
    assert (
        coldloop.Controller().step(**reading(), setpoint_cooling_w=600, state=text).status == "ok"
    )


@given(st.floats(-60, 60))
def test_a_stored_number_is_near_and_right_on_average(number):
    coder = BitPacker([Quantiser(-60, 60, 1e-3, 0.02)])
    kept = [coder.decode(coder.encode(np.array([number]), turn))[0] for turn in range(DITHERS)]
    step = np.hypot(1e-3, 0.02 * number)
    assert kept == pytest.approx([number] * DITHERS, abs=1.02 * step)
    assert np.mean(kept) == pytest.approx(number, abs=step / 30)
