"""Stops, starts, and holding a load's temperature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coldloop
from coldloop._runs.day import measure_day
from coldloop.core.control.sequencing import sequencer
from coldloop.core.plants.sections import Cycling
from validation.support import INPUTS, MEASURED, inputs, mostly_long, pick, reading
from validation.trials import days

WARM = {"setpoint_load_c": -20.0, "load_c": -17.0}
COLD = {"setpoint_load_c": -20.0, "load_c": -21.5}
AT_REST = inputs(0, 0)


@given(
    on=st.floats(0, 900),
    off=st.floats(0, 900),
    starts=st.integers(1, 20),
    seed=st.integers(0, 999),
)
def test_no_calls_polls_or_lost_states_break_a_timer(on, off, starts, seed):
    timers = Cycling(min_on_s=on, min_off_s=off, max_starts_per_hour=starts)
    random, now, is_running = np.random.default_rng(seed), 0.0, False
    sequence, changes = sequencer.first_sequence(is_running=False), []
    for elapsed in random.uniform(1, 90, 1500):
        now += elapsed
        sequence = sequencer.observed(sequence, elapsed, is_running=is_running, is_harmed=False)
        if random.uniform() < 0.003:
            sequence = sequencer.first_sequence(is_running=is_running)
        sequence = sequencer.decided(sequence, timers, is_called=random.uniform() < 0.6)
        if sequence.phase.should_run != is_running:
            is_running = not is_running
            changes.append(now)
    lengths = np.diff(changes)
    assert len(changes) > 8
    assert lengths[::2].min() >= on
    assert lengths[1::2].min() >= off
    assert np.diff(changes[::2]).min() >= 3600 / starts


def calls(requests, state=""):
    controller, moves = coldloop.Controller(), []
    for request in requests:
        moves.append(controller.step(state=state, **request))
        state = moves[-1].state
    return moves


def polled(count, state="", **request):
    return calls([request | {"elapsed_s": 60}] * count, state)


def test_with_no_state_it_waits_as_if_the_compressor_had_just_started_and_stopped():
    *waiting, start = polled(11, **AT_REST, **WARM, running=False)
    assert {(m.run, m.status, m.compressor_speed_hz) for m in waiting} == {(False, "off", 0)}
    assert "keep it off for 60 s more" in waiting[-1].message
    assert (start.run, start.valid, start.compressor_speed_hz) == (True, True, 30)
    assert 10 < start.valve_opening_pct < 60


def test_without_running_it_only_advises():
    last = polled(12, **AT_REST, **WARM)[-1]
    assert (last.run, last.status, last.compressor_speed_hz) == (True, "off", 0)
    last = polled(5, **reading(), **COLD)[-1]
    assert not last.run
    assert last.compressor_speed_hz >= 30


@pytest.mark.parametrize(
    "demand", [COLD, {"setpoint_cooling_w": 0}, {"setpoint_evaporator_secondary_out_c": -20.5}]
)
def test_with_nothing_to_do_it_stops_after_its_shortest_run(demand):
    moves = polled(4, **reading(), **demand, running=True)
    assert [move.run for move in moves] == [True, True, True, False]
    assert pick(moves[-1], INPUTS) == AT_REST
    assert max(len(move.state) for move in moves) <= 255


def test_a_plant_that_stays_wet_is_stopped_and_left_to_rest():
    *_, trip = polled(3, **reading() | {"superheat_k": 0.0}, **WARM, running=True)
    assert (trip.run, trip.status) == (False, "saturated")
    assert "superheat_k = 0 is past its limit" in trip.message
    rest = polled(16, trip.state, **AT_REST, **WARM, running=False)
    assert [move.run for move in rest] == [False] * 15 + [True]


def test_a_damaged_state_begins_the_timers_again_and_says_so():
    state = polled(9, **AT_REST, **WARM, running=False)[-1].state
    moves = polled(3, state[:-2], **AT_REST, **WARM, running=False)
    assert moves[0].status == "restarted"
    assert not any(move.run for move in moves)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"setpoint_load_c": 2}, "load_c has no value"),
        (WARM | {"setpoint_cooling_w": 600}, "leave out setpoint_cooling_w"),
        (WARM | {"running": 2}, "running = 2 is not allowed: expected true or false"),
    ],
)
def test_bad_requests_are_refused(fields, words):
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.Controller().step(**reading(), **fields)


@pytest.mark.parametrize("seed", mostly_long([0, 1], [1]))
def test_a_load_unlike_its_file_is_held_dry_and_within_the_timers(seed):
    case = days.draw(seed)
    run = days.run(case, seconds=2 * 3600)
    last_hour = run.load_c[run.time_s > 3600]
    assert np.abs(last_hour - case.setpoint).max() < 1.5
    assert measure_day(run, case.model).starts >= 1
    assert days.broken_timers(run, case.model.cycling) == 0
    assert days.wet_after_first_minute(run) == 0


@pytest.mark.parametrize("word", [False, 0, "false", " Off "])
def test_over_http_running_may_come_as_a_bms_has_it(http, word):
    body = pick(coldloop.steady_cycle(**inputs(38, 45)), MEASURED) | AT_REST | WARM
    reply = http.post("/pnmpc-step", json=body | {"running": word}).json()
    reply = http.post(
        "/pnmpc-step", json=body | {"running": word, "state": reply["state"], "elapsed_s": 600}
    ).json()
    assert (reply["run"], reply["compressor_speed_hz"]) == (True, 30)


def test_a_start_that_gets_no_flow_is_given_up():
    no_flow = {"evaporator_secondary_flow_kg_s": 0}
    start = polled(11, **AT_REST, **WARM, **no_flow, running=False)[-1]
    moves = calls([reading() | WARM | no_flow | {"running": True}] * 20, start.state)
    assert [start.run, *(move.run for move in moves)] == [True] * 6 + [False] * 15


def test_a_stop_is_not_taken_back_while_running_may_only_lag_and_nor_is_the_valve_left_shut():
    stop = polled(4, **reading(), **COLD, running=True)[-1]
    moves = calls([reading() | WARM | {"running": True}] * 24, stop.state)
    assert [move.run for move in moves] == [False] * 23 + [True]
    assert [move.valve_opening_pct > 10 for move in moves] == [False] * 4 + [True] * 20


def test_a_start_by_the_plant_itself_is_treated_alike_for_a_load_and_for_watts():
    rest = polled(12, **AT_REST, **WARM)[-1].state
    ran = calls([reading() | WARM, AT_REST | WARM], rest)[-1].state
    assert "evaporator fills" in calls([reading() | {"setpoint_cooling_w": 600}], ran)[0].message
    (move,) = calls([reading() | WARM], ran)
    assert move.compressor_speed_hz == pytest.approx(reading()["compressor_speed_hz"])
