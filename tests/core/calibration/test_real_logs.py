"""Logs with the habits and the defects of real sites. `benchmarks/logs.py` has the full trials."""

import json
from dataclasses import replace

import numpy as np
import pytest

import coldloop
from coldloop.core.models.simulation import Simulator
from coldloop.core.plants.site import SITES
from coldloop.core.sites.simulated_site import SimulatedSite
from validation.support import INPUTS, MEASURED, cli, inputs, mostly_long
from validation.trials import exports, sensors
from validation.trials.exports import COLD, HOT, POWER, START, TRUE, error_pct
from validation.trials.weeks import hourly

PAIRS = [
    "unaligned-15-minutes+cycling",
    "long-format+change-of-value",
    "units-in-cells+thousands-marks",
    "file-per-point+power-meter-reads-zero",
    "wrong-column+gauge-as-absolute",
]
NO_WALLS = "The walls were not fitted: that needs a log with the valve's signal"
QUICK = ("long-format", "units-in-cells", "inlet-sensor-reads-zero")


@pytest.mark.parametrize("case", mostly_long([*exports.CASES, *PAIRS], QUICK))
def test_an_export_fits_rightly_or_is_refused_for_its_cause(tmp_path, case):
    assert exports.judge(tmp_path, *case.split("+"))[0] == ""


def clean(**changes):
    """Every fifth minute of the exports' log, with these columns changed."""
    columns = {name: values[::5].copy() for name, values in exports.history(()).items()}
    columns = {"time_s": 300.0 * np.arange(len(columns[POWER]))} | columns
    return columns | {name: change(columns) for name, change in changes.items()}


def during(name, first, last, change):
    def changed(columns):
        rows = np.arange(len(columns[name]))
        return np.where((rows >= first) & (rows < last), change(columns), columns[name])

    return {name: changed}


LOW, HIGH, OUTLET, SUPERHEAT, _ = MEASURED
FOR_A_TIME = {
    "is stuck at": during(LOW, 100, 220, lambda c: c[LOW][100]),
    "are swapped": during(LOW, 100, 220, lambda c: c[HIGH])
    | during(HIGH, 100, 220, lambda c: c[LOW]),
    "is in °F": during(OUTLET, 100, 220, lambda c: 1.8 * c[OUTLET] + 32),
    "disagrees with the other sensors": during(POWER, 100, 220, lambda c: 1.2 * c[POWER]),
}


@pytest.mark.parametrize("words", mostly_long(FOR_A_TIME, ("is stuck at",)))
def test_a_sensor_that_is_wrong_for_a_time_is_named_and_left_out(tmp_path, words):
    result = coldloop.calibrate(
        sensors.write(clean(**FOR_A_TIME[words]), tmp_path / "a.csv"), START
    )
    (defect,) = result.defects
    assert words in defect.message
    assert set(FOR_A_TIME[words]) <= set(defect.signals)
    hours = (np.array([defect.start_s, defect.end_s]) - defect.start_s // 86400 * 86400) / 3600
    assert hours == pytest.approx([100 / 12, 220 / 12], abs=0.6)
    assert error_pct(result.plant) < 0.5


THROUGHOUT = {
    f"{COLD} reads (1|0.9.) K too high": {COLD: lambda c: c[COLD] + 1},
    "isentropic efficiency": {POWER: lambda c: c[POWER] / 3},
    "plant's limits are": {INPUTS[0]: lambda c: 2 * c[INPUTS[0]]},
    "seem to be swapped": {
        SUPERHEAT: lambda c: c["subcooling_k"],
        "subcooling_k": lambda c: c[SUPERHEAT],
    },
    "holds no value": {POWER: lambda c: 0 * c[POWER] - 999},
    "reads nothing": {POWER: lambda c: 0 * c[POWER]},
    "right before or after": during(POWER, 150, 999, lambda c: 1.15 * c[POWER]),
    "cannot close": {
        "cooling_w": lambda c: 20 * c[POWER],
        "evaporator_secondary_flow_kg_s": lambda c: (
            0 * c[POWER] + START.conditions.evaporator_secondary_flow_kg_s
        ),
    },
}


@pytest.mark.parametrize(
    "words", mostly_long(THROUGHOUT, ("reads nothing", "right before or after"))
)
def test_a_fit_that_could_be_wrong_is_refused(tmp_path, words):
    with pytest.raises(coldloop.RefusedFitError, match=words) as caught:
        coldloop.calibrate(sensors.write(clean(**THROUGHOUT[words]), tmp_path / "a.csv"), START)
    assert NO_WALLS not in " ".join(caught.value.result.notes)  # the log's steps are not to blame


@pytest.mark.parametrize("lost", mostly_long([0.1, 0.2], [0.1], pytest.mark.slow))
def test_a_leak_half_way_gives_no_plant(lost, tmp_path):
    columns, _ = hourly([TRUE, TRUE.changed({"charge_kg": (1 - lost) * TRUE.charge_kg})])
    with pytest.raises(
        coldloop.RefusedFitError, match="changes at about 2026-06-02 00:00: its charge falls"
    ):
        coldloop.calibrate(sensors.write(columns, tmp_path / "a.csv"), START)


def test_a_log_with_no_valve_says_why_it_gives_no_walls(tmp_path):
    columns = {name: values for name, values in clean().items() if name != INPUTS[1]}
    result = coldloop.calibrate(sensors.write(columns, tmp_path / "a.csv"), START)
    assert NO_WALLS in " ".join(result.notes)


def test_a_dead_meter_may_be_ignored_and_the_fit_then_says_so(tmp_path):
    (tmp_path / "map.toml").write_text(f'ignore = ["{POWER}"]')
    log = sensors.write(clean(**THROUGHOUT["reads nothing"]), tmp_path / "a.csv")
    result = coldloop.calibrate(log, START, columns=tmp_path / "map.toml")
    assert "Nothing in the log measures the power" in " ".join(result.notes)
    assert not result.estimates["compressor.isentropic_power_factor"].determined


@pytest.mark.long
def test_a_refused_fit_leaves_a_report_and_no_plant_unless_it_is_forced(tmp_path):
    log = sensors.write(clean(**THROUGHOUT["isentropic efficiency"]), tmp_path / "a.csv")
    command = ("calibrate", log, "--plant", "water-chiller", "-o", output := tmp_path / "out.toml")
    done = cli(*command, "--json")
    assert (done.returncode, output.exists(), json.loads(done.stdout)["valid"]) == (1, False, False)
    assert POWER in done.stderr
    assert "This fit is refused" in output.with_suffix(".html").read_text()
    assert cli(*command, "--force").returncode == 0
    assert output.read_text().startswith("# REFUSED")
    assert "--force" in coldloop.optimize(output, cooling_w=4e4).warnings[0]


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "suspect", "is_refused"),
    [
        (0, "evaporator_secondary_out_c", False),
        (3027, "subcooling_k", False),
        (3163, "compressor_speed_hz", True),
        *((seed, "condenser_secondary_in_c", True) for seed in (1137, 2070, 3118, 4107, 5115)),
    ],
)
def test_a_plant_unlike_the_model_fits_and_a_bad_sensor_is_left_out_or_refused(
    tmp_path, seed, suspect, is_refused
):
    start, true, columns = sensors.sound_log(seed)
    error, message = sensors.outcome(start, true, columns, tmp_path)
    assert error is not None and error < 1.5, message
    error, message = sensors.outcome(start, true, sensors.spoil(columns, seed)[0], tmp_path)
    assert suspect in message
    if is_refused:
        assert error is None
    else:
        assert error < 1.5


@pytest.mark.long
def test_runs_too_short_to_settle_are_fitted_with_the_dynamic_model(tmp_path):
    """Four minutes on and four off, with heavy walls. Averages alone would give a wrong plant."""
    true = TRUE.changed(
        {f"{side}.wall_heat_capacity_j_k": 3e5 for side in ("evaporator", "condenser")}
    )
    random, rows = np.random.default_rng(1), []
    for run in range(30):
        speed = random.uniform(34, 60)
        rows += [
            {"time_s": 480 * run, **inputs(speed, 15 + 0.5 * speed), HOT: random.uniform(27, 33)}
        ]
        rows += [{"time_s": 480 * run + 240, **inputs(0, 0)}]
    run = coldloop.simulate(rows, true, "smb", step_s=30)
    columns = {name: getattr(run, name) for name in ("time_s", *exports.LOGGED)}
    fitted = coldloop.calibrate(sensors.write(columns, tmp_path / "a.csv"), START).plant
    assert error_pct(fitted) < 0.5
    assert fitted.evaporator.wall_heat_capacity_j_k == pytest.approx(3e5, rel=0.05)
    del columns[INPUTS[1]]
    with pytest.raises(coldloop.RefusedFitError, match="only averaged"):
        coldloop.calibrate(sensors.write(columns, tmp_path / "a.csv"), START)


@pytest.mark.long
@pytest.mark.parametrize("lag", [25.0, 60.0])
def test_a_fast_log_shows_the_probes_lag_and_resolution(tmp_path, lag):
    site, random = replace(SITES["ordinary"], temperature_lag_s=lag), np.random.default_rng(2)
    behind = SimulatedSite(Simulator(TRUE, "smb", **inputs(48, 40)), site, TRUE.refrigerant)
    rows, told = [], inputs(48, 40)
    for time in range(0, 4 * 3600, 10):
        if time % 1800 == 1790:
            speed = 48 + (-1) ** (time // 1800) * random.uniform(4, 13)
            told = inputs(speed, 16 + 0.5 * speed)
        rows.append({"time_s": time, POWER: behind.truth[POWER]} | behind.readings() | told)
        behind.step(10, told)
    columns = {n: np.array([row[n] for row in rows]) for n in ("time_s", *exports.LOGGED)}
    found = coldloop.calibrate(sensors.write(columns, tmp_path / "a.csv"), START).plant.site
    assert found.temperature_lag_s == pytest.approx(lag, rel=0.25)
    assert (found.temperature_resolution_k, found.pressure_resolution_bar) == (0.1, 0.01)
