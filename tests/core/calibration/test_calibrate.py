import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import coldloop
from coldloop.core.calibration.calibrate import read_log
from coldloop.core.plants.plant import parameters_of
from validation.support import INPUTS, PLANT_FILES, cli, pick, plant
from validation.trials.logs import HIDDEN, TRUE, trend, write


@pytest.fixture(scope="module")
def week():
    return trend(7)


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
    assert "data:image/png" in output.with_suffix(".html").read_text()

    advised = coldloop.optimize(fitted, cooling_w=6000, goal="reachable")
    applied = coldloop.steady_cycle(TRUE, **pick(advised, INPUTS))
    best = coldloop.optimize(TRUE, cooling_w=applied.cooling_w, goal="reachable")
    assert (applied.cooling_w, applied.cop) == pytest.approx((6000, best.cop), rel=0.01)
    warm = coldloop.optimize(fitted, cooling_w=6000, condenser_secondary_in_c=40)
    assert "condenser_secondary_in_c" in warm.outside_calibration
    assert "condenser_secondary_in_c" not in advised.outside_calibration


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


# One small log, in SI, and then as others would save it. It crosses the end of summer time.
MINUTES = np.arange(0, 240, 20)
CLEAN = {
    "time_s": 60.0 * MINUTES,
    "compressor_speed_hz": 40 + MINUTES / 8,
    "evaporator_pressure_bara": 2.5 + MINUTES / 400,
    "evaporator_secondary_out_c": 7.25 - MINUTES / 80,
    "superheat_k": 5.5 + MINUTES / 40,
    "compressor_power_w": 1500.0 + MINUTES,
    "refrigerant_flow_kg_s": 0.04 + MINUTES / 1e4,
}
US = {
    "Speed (rpm)": ("compressor_speed_hz", lambda x: 60 * x),
    "Suction (psig)": ("evaporator_pressure_bara", lambda x: (x - 1.01325) / 0.0689475729),
    "CHW out (°F)": ("evaporator_secondary_out_c", lambda x: 1.8 * x + 32),
    "SH (°F)": ("superheat_k", lambda x: 1.8 * x),
    "Power (Btu/h)": ("compressor_power_w", lambda x: x / 0.29307107),
    "Flow (lb/h)": ("refrigerant_flow_kg_s", lambda x: x * 3600 / 0.45359237),
}
METRIC = {
    "Speed (Hz)": ("compressor_speed_hz", lambda x: x),
    "Suction (kPa)": ("evaporator_pressure_bara", lambda x: 100 * x),
    "CHW out (K)": ("evaporator_secondary_out_c", lambda x: x + 273.15),
    "SH (K)": ("superheat_k", lambda x: x),
    "Power (kW)": ("compressor_power_w", lambda x: x / 1e3),
    "Flow (g/s)": ("refrigerant_flow_kg_s", lambda x: 1e3 * x),
}


def clock(minute, pattern, day=27):
    winter = minute >= 180
    moment = datetime(2024, 10, day) + timedelta(minutes=int(minute - 60 * winter))
    return moment.strftime(pattern.replace("%Z", "CET" if winter else "CEST"))


def table(units, pattern):
    values = [convert(CLEAN[name]) for name, convert in units.values()]
    rows = [
        [clock(minute, pattern), *(f"{v[i]:.8f}" for v in values)]
        for i, minute in enumerate(MINUTES)
    ]
    return [["Timestamp", *units], *rows]


def read(path, units, top=""):
    lines = [f'"{header}" = "{name}"' for header, (name, _) in units.items()]
    (path.parent / "map.toml").write_text("\n".join([top, "[columns]", *lines]), encoding="utf-8")
    return read_log(path, plant("chiller"), path.parent / "map.toml").columns


@pytest.mark.parametrize(
    ("units", "pattern", "delimiter", "mark", "encoding"),
    [
        (US, "%m/%d/%y %I:%M:%S %p %Z", ",", ".", "cp1252"),
        (US, "%b %d %Y %I:%M %p", "\t", ".", "utf-16"),
        (METRIC, "%d.%m.%Y %H:%M", ";", ",", "utf-8-sig"),
        (METRIC, "%Y-%m-%dT%H:%M:%S", ",", ".", "utf-8"),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(
    tmp_path, units, pattern, delimiter, mark, encoding
):
    header, *rows = table(units, pattern)
    rows = [[row[0], *(cell.replace(".", mark) for cell in row[1:])] for row in rows]
    lines = [["Plant 3 trend"], [], header, *rows[:5], [""] * len(header), *rows[5:]]
    (path := tmp_path / "log.csv").write_bytes(
        "\r\n".join(map(delimiter.join, lines)).encode(encoding)
    )
    assert read(path, units) == {
        name: pytest.approx(values, rel=1e-6) for name, values in CLEAN.items()
    }


def test_a_workbook_with_a_units_row_and_bad_cells(tmp_path):
    header, *rows = table(METRIC, "%Y-%m-%d %H:%M")
    book = openpyxl.Workbook()
    book.active.append([name.split(" (")[0] for name in header])
    book.active.append([None, *(name.split("(")[1][:-1] for name in header[1:])])
    for time, *cells in rows:
        book.active.append([datetime.fromisoformat(time), *map(float, cells)])
    book.active["C4"], book.active["C5"], book.active["C6"] = "Bad", "NaN", -999
    book.save(path := tmp_path / "log.xlsx")
    expected = CLEAN | {
        "evaporator_pressure_bara": np.where(
            np.isin(MINUTES, (20, 40, 60)), np.nan, CLEAN["evaporator_pressure_bara"]
        )
    }
    found = read(path, {name.split(" (")[0]: entry for name, entry in METRIC.items()})
    assert found == {name: pytest.approx(values, nan_ok=True) for name, values in expected.items()}


def test_day_or_month_is_asked_and_never_guessed(tmp_path):
    header, *rows = table(METRIC, "01/02/2024 %H:%M")
    rows[-1][0] = "02/02/2024 00:00"
    (path := tmp_path / "log.csv").write_text("\n".join(map(",".join, [header, *rows])))
    with pytest.raises(coldloop.InputError, match=r"column 'Timestamp'.*day or the month"):
        read(path, METRIC)
    days = [
        read(path, METRIC, f"day_first = {word}")["time_s"][-1] // 86400
        for word in ("true", "false")
    ]
    assert days == [1, 31]
