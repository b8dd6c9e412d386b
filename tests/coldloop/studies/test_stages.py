"""The studies and the loop, on a plant that switches."""

import numpy as np
import pytest

import coldloop
from coldloop._runs.local_service import local_service
from coldloop.core.plants.stages import unswitched
from validation.support import UNCOMPILED, needs_compiler

pytestmark = pytest.mark.slow

TANDEM = coldloop.load_plant("tandem-chiller")
HOURS = [
    {"cooling_w": 10e3, "condenser_secondary_in_c": 15},
    {"cooling_w": 35e3, "condenser_secondary_in_c": 32},
]


def test_a_profile_stages_ordinary_practice_too_and_counts_both_stages_compressors():
    rows = list(coldloop.study("profile", TANDEM, profile=HOURS, workers=1))
    for row in rows:
        assert row["floating_head_power_w"] == pytest.approx(row["total_power_w"], rel=0.04)
        assert (
            0 < row["total_power_w"] - row["compressor_power_w"] <= 1700.1
        )  # the fans and the pump


def test_a_sweep_runs_with_a_thermostatic_valve():
    points = coldloop.sweep(TANDEM, points=2)
    assert [each.optimum.compressors_running for each in points] == [1, 2]


@pytest.mark.long
def test_the_charges_energy_is_that_of_the_best_stages():
    best = sum(coldloop.optimize(TANDEM, goal="reachable", **each).mean_power_w for each in HOURS)
    assert coldloop.charge_advice(HOURS, TANDEM).present.energy_kwh == pytest.approx(best / 1e3)


def test_a_robustness_run_has_all_compressors_as_one():
    whole, both = (
        coldloop.steady_cycle(each, compressor_speed_hz=50) for each in (unswitched(TANDEM), TANDEM)
    )
    assert whole.cooling_w == pytest.approx(both.cooling_w)
    (row,) = coldloop.study("robustness", TANDEM, runs=1, workers=1)
    assert (row["status"], row["settled"]) == ("ok", True)


@needs_compiler
def test_the_service_stages_the_native_fmu_which_takes_no_half_compressor(tmp_path):
    path = coldloop.export_fmu(tmp_path / "t.fmu", TANDEM, model="smb", native=True)
    with local_service(["--plant", "tandem-chiller"], UNCOMPILED) as (url, *_):
        start = {"load_gain_w": 36e3, "outdoor_c": 20}
        run = coldloop.loop(path, url, load_c=13, minutes=40, start=start, poll_s=15).run
        with pytest.raises(coldloop.ColdloopError, match="whole number"):
            coldloop.loop(path, url, load_c=13, minutes=1, start={"compressors_running": 1.5})
    assert {1, 2} <= {*run.compressors_running}
    assert np.abs(run.load_c - 13).max() < 2
