"""Compressors in parallel, and a thermostatic valve."""

from dataclasses import replace

import numpy as np
import pytest

import coldloop
from coldloop.core.plants.stages import split
from validation.support import MEASURED, equipped, inputs, mostly_slow, pick

SHOWN = (*MEASURED, "cooling_w", "total_power_w", "discharge_temperature_c")
TANDEM = coldloop.load_plant("tandem-chiller")


def tandem(running, air_c=30.0):
    return coldloop.steady_cycle(
        TANDEM, compressor_speed_hz=50, compressors_running=running, condenser_secondary_in_c=air_c
    )


def test_two_halves_that_both_run_equal_one_whole_compressor():
    given = inputs(50, 45)
    whole = coldloop.steady_cycle(equipped(), **given)
    halves = coldloop.steady_cycle(split(equipped(), 2), compressors_running=2, **given)
    assert pick(halves, SHOWN) == pytest.approx(pick(whole, SHOWN), rel=1e-6)


@pytest.mark.parametrize("model", mostly_slow(["smb", "reduced"], ["smb"]))
def test_two_halves_also_move_as_one_whole_compressor(model):
    plant = coldloop.load_plant("water-chiller")
    rows = [{"time_s": 0, **inputs(40, 45)}, {"time_s": 20, **inputs(45, 45)}, {"time_s": 100}]
    whole, halves = (coldloop.simulate(rows, each, model) for each in (plant, split(plant, 2)))
    assert halves.cooling_w == pytest.approx(whole.cooling_w, rel=1e-6)


def test_a_count_of_one_is_the_plant_without_it():
    plant = coldloop.load_plant("water-chiller")
    assert plant.changed({"compressor.count": 1}) == plant


def test_one_of_two_compressors_gives_over_half_the_heat_at_a_better_cop():
    one, both = tandem(1), tandem(2)
    assert 0.5 < one.cooling_w / both.cooling_w < 0.7
    assert one.cop > both.cop


def test_the_valve_holds_its_superheat_until_the_head_is_too_low():
    warm, cold = tandem(2, air_c=35), tandem(2, air_c=-5)
    assert warm.superheat_k == pytest.approx(7, abs=0.01)
    assert cold.superheat_k > 10
    assert cold.valve_opening_pct == pytest.approx(100, abs=0.1)
    assert cold.evaporating_c < warm.evaporating_c - 3


def test_after_a_stage_the_valve_settles_at_the_steady_cycle():
    first = {"compressor_speed_hz": 50, "compressors_running": 1, "condenser_secondary_in_c": 30}
    rows = [{"time_s": 0, **first}, {"time_s": 10, "compressors_running": 2}, {"time_s": 1200}]
    run = coldloop.simulate(
        rows, replace(TANDEM.changed({"limits.load_c": None}), load=None), "smb"
    )
    assert np.max(run.superheat_k) > 8  # its bulb lags
    assert run.cooling_w[-1] == pytest.approx(tandem(2).cooling_w, rel=1e-3)


def test_more_compressors_than_the_plant_has_are_refused():
    with pytest.raises(coldloop.InputError, match=r"compressors_running = 3 .* 1 to 2"):
        tandem(3)
