"""A tandem chiller in closed loop, unlike its file and behind the ordinary site."""

import pytest

import coldloop
from coldloop.core.control.safety.flooding import DRYING
from validation.support import MEASURED, pick
from validation.trials import stages

TANDEM = coldloop.load_plant("tandem-chiller")


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"is_electronic": True}, marks=pytest.mark.slow),
        pytest.param({"is_variable": True}, marks=pytest.mark.long),
        pytest.param({"is_electronic": True, "is_variable": True}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_it_stages_within_the_timers_and_never_floods(options):
    day = stages.day(stages.variant(**options), hours=2)
    assert day.broken_timers == 0
    assert day.least_superheat_k > 1
    assert day.mean_load_c == pytest.approx(stages.SETPOINT, abs=0.5)
    assert day.fan_changes <= 2 * day.starts


def stepped(seconds, **fields):
    """The moves for one compressor's steady readings, with a load that stays too warm."""
    cycle = coldloop.steady_cycle(TANDEM, compressor_speed_hz=50, compressors_running=1)
    fields |= pick(cycle, (*MEASURED, "compressor_speed_hz", "condenser_secondary_flow_kg_s"))
    fields |= {"compressors_running": 1, "load_c": 16, "setpoint_load_c": 13, "elapsed_s": 30}
    controller, moves = coldloop.Controller(TANDEM), []
    for _ in range(seconds // 30):
        moves.append(controller.step(**fields, state=moves[-1].state if moves else ""))
    return moves


def test_with_no_past_the_second_compressor_waits_for_a_whole_interval_between_starts():
    wanted = [move.compressors_running for move in stepped(720, running=True)]
    assert 600 <= 30 * wanted.index(2) <= 660


def test_without_running_it_starts_no_compressor():
    assert {move.compressors_running for move in stepped(720)} == {1}


def test_a_staged_plant_must_say_how_many_run():
    with pytest.raises(coldloop.InputError, match="compressors_running is missing"):
        coldloop.Controller(TANDEM).step(compressor_speed_hz=50, setpoint_cooling_w=2e4)


def test_the_state_of_a_staged_plant_that_frosts_fits_a_string_point():
    plant = coldloop.load_plant("freezer").changed({"compressor.count": 2})
    inputs = {"compressor_speed_hz": 35, "valve_opening_pct": 50, "compressors_running": 1}
    cycle = coldloop.steady_cycle(plant, **inputs)
    fields = pick(cycle, MEASURED) | inputs | {"load_c": -18, "setpoint_load_c": -20}
    move = coldloop.Controller(plant).step(**fields, running=True, defrosting=False)
    flooding = (
        4 * DRYING.size / 3
    )  # characters. It has just started, so it has every other section.
    assert move.valid
    assert len(move.state) + flooding <= 255
