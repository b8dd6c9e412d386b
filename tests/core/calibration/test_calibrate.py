import json

import pytest

import coldloop
from coldloop.core.plants.plant import parameters_of
from validation.support import INPUTS, PLANT_FILES, cli, pick, plant
from validation.trials.logs import HIDDEN, TRUE, trend, write

REFRIGERANT_SIDE = (
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "superheat_k",
    "subcooling_k",
)


@pytest.fixture(scope="module")
def week():
    return trend(7)


@pytest.mark.long
def test_hidden_figures_come_back_from_a_noisy_week_with_spikes(week, tmp_path):
    spiked = week | {"condenser_pressure_bara": week["condenser_pressure_bara"].copy()}
    spiked["condenser_pressure_bara"][::37] = 30
    spiked["condenser_pressure_bara"][3000:3300] *= 1.2  # five hours of a wrong reading
    log, output = write(spiked, tmp_path / "week.csv"), tmp_path / "fitted.toml"
    done = cli("calibrate", log, "--plant", PLANT_FILES["chiller"], "-o", output, "--json")
    estimates, fitted = json.loads(done.stdout)["estimates"], coldloop.load_plant(output)
    for name, hidden in HIDDEN.items():
        assert parameters_of(fitted)[name] == pytest.approx(
            hidden, rel=0.1 if "wall" in name else 0.03
        ), name
    assert not estimates["condenser.flow_exponent"]["determined"]  # that flow never changed
    assert fitted.condenser.flow_exponent == 0
    assert fitted.calibration.charge_determined
    assert "data:image/png" in output.with_suffix(".html").read_text()

    advised = coldloop.optimize(fitted, cooling_w=6000, goal="reachable")
    applied = coldloop.steady_cycle(TRUE, **pick(advised, INPUTS))
    best = coldloop.optimize(TRUE, cooling_w=applied.cooling_w, goal="reachable")
    assert (applied.cooling_w, applied.cop) == pytest.approx((6000, best.cop), rel=0.01)
    warm = coldloop.optimize(fitted, cooling_w=6000, condenser_secondary_in_c=40)
    assert "condenser_secondary_in_c" in warm.outside_calibration
    assert "condenser_secondary_in_c" not in advised.outside_calibration


@pytest.mark.long
@pytest.mark.parametrize(
    ("absent", "untouched"),
    [
        (("valve_opening_pct",), "valve.open_area_m2"),
        (("superheat_k", "subcooling_k"), "compressor.friction_per_turn_j"),
    ],
)
def test_it_works_with_the_sensors_that_there_are(week, tmp_path, absent, untouched):
    log = write(
        {name: v[:3000] for name, v in week.items() if name not in absent}, tmp_path / "log.csv"
    )
    result = coldloop.calibrate(log, plant("chiller"))
    assert parameters_of(result.plant)[untouched] == parameters_of(plant("chiller"))[untouched]
    assert result.held_out_errors["evaporator_pressure_bara"] < 1
    assert result.plant.evaporator.ua_two_phase_w_k == pytest.approx(740, rel=0.05)


def test_a_failed_run_leaves_the_output_and_proposes_a_map(tmp_path):
    (tmp_path / "log.csv").write_text(
        "Time,Comp Speed (Hz),Suction Pressure (psi),Pump\n1/13/24 0:00,40,30,On\n"
    )
    (output := tmp_path / "fitted.toml").write_text("old")
    done = cli("calibrate", tmp_path / "log.csv", "-o", output)
    assert (done.returncode, output.read_text()) == (2, "old")
    assert '"Comp Speed (Hz)" = { signal = "compressor_speed_hz", unit = "Hz" }' in done.stderr
    (tmp_path / "map.toml").write_text(done.stderr[done.stderr.index("[columns]") :])
    done = cli("calibrate", tmp_path / "log.csv", "--columns", tmp_path / "map.toml", "-o", output)
    assert "'Suction Pressure (psi)': is 'psi?' gauge or absolute" in done.stderr


@pytest.mark.long
def test_with_no_sensor_on_the_refrigerants_side_nothing_is_advised_on_the_charge(week, tmp_path):
    log = write(
        {n: v[:3000] for n, v in week.items() if n not in REFRIGERANT_SIDE}, tmp_path / "l.csv"
    )
    result = coldloop.calibrate(log, plant("chiller"))
    assert not result.estimates["charge_kg"].determined
    assert all(each.low <= each.value <= each.high for each in result.estimates.values())
    coldloop.save_plant(result.plant, file := tmp_path / "fitted.toml")
    as_released = result.plant.changed({"calibration.charge_determined": None})
    for fitted in (file, as_released):
        best = coldloop.optimize(fitted, cooling_w=6000, goal="reachable")
        assert best.global_charge_kg == best.charge_kg == pytest.approx(plant("chiller").charge_kg)
        assert "Do not change the charge" in coldloop.optimize(fitted, cooling_w=6000).warnings[-1]
        with pytest.raises(coldloop.NoSolutionError, match="did not show its charge"):
            coldloop.charge_advice([{"cooling_w": 6000}], fitted)
