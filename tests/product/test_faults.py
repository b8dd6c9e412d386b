import pytest

import coldloop
from tests.reference.faults import RECOVERY, suffer
from tests.support import INPUTS, MEASURED, inputs, pick, plant


def test_control_is_back_within_five_minutes_of_every_fault(http, fmus):
    recoveries, _ = suffer(http, fmus["smb"], {})
    assert {name: time for name, time in recoveries.items() if time > RECOVERY} == {}


def told(name, speed, opening):
    cycle = coldloop.steady_cycle(plant(name), **inputs(speed, opening))
    return pick(cycle, (*MEASURED, *INPUTS)) | {"setpoint_cooling_w": cycle.cooling_w}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: {n: r[n] - 1.013 for n in MEASURED[:2]}, "gauge"),
        (lambda r: {n: r[n] * 14.5 for n in MEASURED[:2]}, "psi"),
        (lambda r: {"evaporator_secondary_out_c": 44.6}, "Fahrenheit"),
        (
            lambda r: {"evaporator_secondary_out_c": 44.6, "evaporator_secondary_in_c": 53.6},
            "Fahrenheit",
        ),
        (lambda r: {"condenser_secondary_in_c": 86}, "Fahrenheit"),
        (lambda r: {"condenser_pressure_bara": None}, "condenser_pressure_bara is missing"),
    ],
)
def test_on_a_chiller_plausible_looking_mistakes_are_caught_on_the_first_call(change, words):
    request = told("chiller", 42, 47)
    with pytest.raises(coldloop.InputError, match=words):
        coldloop.Controller(plant("chiller")).step(**request | change(request))


def test_a_starved_evaporator_is_not_taken_for_gauge_pressure():
    starved = coldloop.steady_cycle(plant("chiller"), **inputs(42, 47), charge_kg=0.8)
    move = coldloop.Controller(plant("chiller")).step(
        **pick(starved, (*MEASURED, *INPUTS)), setpoint_cooling_w=4000
    )
    assert move.valid


def test_a_lost_sensor_is_bridged_for_a_minute_and_then_refused():
    controller, request = coldloop.Controller(), told("seville", 36, 46)
    moves = [controller.step(**request)]
    for _ in range(14):
        moves.append(controller.step(**request | {"superheat_k": None}, state=moves[-1].state))
    assert [move.status for move in moves[1:]] == ["degraded"] * 12 + ["no_data"] * 2
    assert (moves[-1].valid, pick(moves[-1], INPUTS)) == (False, inputs(36, 46))
    assert controller.step(**request, state=moves[-1].state).status == "ok"
