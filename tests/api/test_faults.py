import pytest

import coldloop
from validation.support import INPUTS, MEASURED, ideal_loop, inputs, pick, plant
from validation.trials.faults import RECOVERY, suffer


@pytest.mark.long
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


def disturbed(name, before, after, steps=40, **conditions):
    """From the optimum for one demand: the first sample, the later ones, and the moves."""
    best, controller = (
        coldloop.optimize(name, cooling_w=before, goal="reachable"),
        coldloop.Controller(name),
    )
    simulation = coldloop.Simulation(name, "smb", **pick(best, INPUTS))
    _, moves = ideal_loop(controller, simulation, 3, setpoint_cooling_w=before)
    simulation.step(0, **conditions)
    told = {"setpoint_cooling_w": after, "state": moves[-1].state} | conditions
    return best, *ideal_loop(controller, simulation, steps, **told)


@pytest.mark.parametrize(
    ("after", "conditions"), [(2000, {}), (4000, {"evaporator_secondary_flow_kg_s": 0.03})]
)
def test_neither_less_demand_nor_a_failed_fan_speeds_the_compressor_up(after, conditions):
    best, samples, _ = disturbed("cold-room", 4000, after, **conditions)
    assert max(each.compressor_speed_hz for each in samples) <= best.compressor_speed_hz + 0.1


def test_lost_superheat_is_never_reported_as_ok():
    _, samples, moves = disturbed("water-chiller", 45000, 45000, 16, evaporator_secondary_in_c=6)
    statuses = {
        move.status for now, move in zip(samples, moves[1:], strict=False) if now.superheat_k < 2
    }
    assert statuses == {"saturated"}


def test_a_shut_valve_leaves_the_estimate_alone():
    controller, request = coldloop.Controller(plant("chiller")), told("chiller", 42, 47)
    first = controller.step(**request)
    move = controller.step(**request | {"valve_opening_pct": 0}, state=first.state)
    assert (move.status, pick(move, INPUTS)) == ("saturated", inputs(42, 10))
    assert move.charge_kg == pytest.approx(first.charge_kg)
