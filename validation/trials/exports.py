"""One plant's log with the habits and the defects of real exports, alone or combined."""

import csv
from datetime import datetime, timedelta
from functools import cache
from itertools import combinations

import numpy as np

import coldloop
from validation.support import INPUTS, MEASURED, inputs
from validation.trials.logs import noisy

START = coldloop.load_plant("water-chiller")
TRUE = START.changed(
    {
        "compressor.swept_volume_m3": 0.94 * START.compressor.swept_volume_m3,
        "compressor.isentropic_power_factor": 1.5,
        "evaporator.ua_two_phase_w_k": 0.83 * START.evaporator.ua_two_phase_w_k,
        "condenser.ua_two_phase_w_k": 1.12 * START.condenser.ua_two_phase_w_k,
    }
)
COLD = "evaporator_secondary_in_c"
HOT = "condenser_secondary_in_c"
POWER = "compressor_power_w"
LOGGED = (*INPUTS, HOT, COLD, *MEASURED, POWER)
MOTIONS = ("hunting-valve", "modulating-speed", "cycling")
NAMED = {"power-meter-reads-zero": POWER, "inlet-sensor-reads-zero": HOT}
"""A fit must name these columns."""
REFUSED = {"wrong-column": COLD, "gauge-as-absolute": "gauge"}
"""A refusal must have these words."""
CASES = (
    *("long-format", "file-per-point", "time-column-per-point", "change-of-value"),
    *("unaligned-15-minutes", "spreadsheet-serial-time", "units-in-cells", "thousands-marks"),
    *("footer-and-stray-rows", "speed-in-rps", *MOTIONS, *NAMED, *REFUSED),
)
PAIRS = [  # a long log, or a file for each point, has no second column of times
    pair
    for pair in combinations(CASES, 2)
    if not (pair[1] == "time-column-per-point" and pair[0] in CASES[:2])
]
FIRST = datetime(2026, 6, 1)
_MINUTES = 36 * 60
_UNITS = {"_hz": "Hz", "_pct": "%", "_c": "°C", "_bara": "bara", "_k": "K", "_w": "W"}


def error_pct(fitted, true=TRUE, **at):
    """The larger of its errors in cooling and in power, at the inputs of a mid-range cycle."""
    found, right = (coldloop.steady_cycle(each, **at or inputs(48, 40)) for each in (fitted, true))
    return 100 * max(abs(getattr(found, n) / getattr(right, n) - 1) for n in ("cooling_w", POWER))


@cache
def history(motions):
    """By the minute, with noise. The load and the water temperatures change every two hours."""
    random, minute = np.random.default_rng(5), np.arange(_MINUTES + 1)

    def steps(low, high):
        return random.uniform(low, high, len(minute) // 120 + 1)[minute // 120]

    speed, trim = steps(32, 62), steps(0.93, 1.03)
    if "modulating-speed" in motions:
        speed = 48 + 10 * np.sin(minute / 11) + 5 * np.sin(minute / 29)
    opening = (16.5 + 0.5 * speed) * trim
    if "hunting-valve" in motions:
        opening *= 1 + 0.07 * np.sin(minute * 0.9)
    on = minute % 25 < (15 if "cycling" in motions else 25)
    given = {**inputs(speed * on, opening * on), HOT: steps(27, 33), COLD: steps(11, 13)}
    table = np.column_stack([60.0 * minute, *given.values()])
    changes = np.diff(table[:, 1:], axis=0, prepend=np.nan).any(axis=1) | (minute == _MINUTES)
    rows = [dict(zip(("time_s", *given), row, strict=True)) for row in table[changes].tolist()]
    run = coldloop.simulate(rows, TRUE, "smb", step_s=60)
    return {name: noisy(run, name, random, kelvin=0.04, part=0.003) for name in LOGGED}


def _with_defects(columns, cases):
    columns = {name: values.copy() for name, values in columns.items()}
    if "power-meter-reads-zero" in cases:
        columns[POWER][650:1190] = 0
    if "wrong-column" in cases:
        columns[COLD] = columns[HOT] - 12
    if "inlet-sensor-reads-zero" in cases:
        columns[HOT][430:1300] = 0
    if "gauge-as-absolute" in cases:
        for name in MEASURED[:2]:
            columns[name] -= 1.013
    return columns


def _sampled(columns, cases):
    """Each point's minutes and values."""
    if {"cycling", "change-of-value"} & cases:
        period = 1
    elif set(MOTIONS) & cases:
        period = 2
    else:
        period = 5
    series = {}
    for place, (name, values) in enumerate(columns.items()):
        minutes = range(0, len(values), period)
        if "unaligned-15-minutes" in cases:
            minutes = range(place, len(values), 15)
        if "change-of-value" in cases:
            band = 0.2 if name.endswith(("_c", "_k")) else 0.015 * np.median(values[values != 0])
            kept = [minutes[0]]
            for minute in minutes:
                if abs(values[minute] - values[kept[-1]]) > band:
                    kept.append(minute)
            minutes = kept
        series[name] = {minute: values[minute] for minute in minutes}
    return series


def write_case(folder, *cases):
    """Gives the log's path, and its column map's or None."""
    cases = set(cases)
    series = _sampled(_with_defects(history(tuple(m for m in MOTIONS if m in cases)), cases), cases)
    headers = {name: name for name in series}
    settings = "hold_values = true\n" if "change-of-value" in cases else ""
    if "speed-in-rps" in cases:
        headers[INPUTS[0]] = "Compressor (rps)"
        settings += f'[columns]\n"Compressor (rps)" = "{INPUTS[0]}"\n'

    def stamp(minute, seconds=0):
        moment = FIRST + timedelta(minutes=minute, seconds=seconds)
        if "spreadsheet-serial-time" in cases:
            return f"{(moment - datetime(1899, 12, 30)).total_seconds() / 86400:.6f}"
        return str(moment)

    def cell(name, value):
        unit = next(unit for ending, unit in _UNITS.items() if name.endswith(ending))
        text = f"{value:,.2f}" if "thousands-marks" in cases else f"{value:.2f}"
        if "units-in-cells" not in cases:
            return text
        return f"{value / 1e3:.3f} kW" if name == POWER and value > 1300 else f"{text} {unit}"

    def save(path, header, rows):
        if "footer-and-stray-rows" in cases:
            half = len(rows) // 2
            rows = [*rows[:half], ["Data loss: panel offline"], header, *rows[half:], [], ["End"]]
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows])

    own = {
        name: [[stamp(minute, 2 * place), cell(name, value)] for minute, value in values.items()]
        for place, (name, values) in enumerate(series.items())
    }
    long = {name: [[time, headers[name], text] for time, text in own[name]] for name in own}
    log = folder / ("log" if "file-per-point" in cases else "log.csv")
    if "file-per-point" in cases:
        log.mkdir()
        for name in own:
            parts = (["Zeit", "Punkt", "Wert"], long[name])
            parts = parts if "long-format" in cases else (["Timestamp", "Value"], own[name])
            save(log / f"{headers[name]}.csv", *parts)
    elif "long-format" in cases:
        save(log, ["Zeit", "Punkt", "Wert"], sorted(row for rows in long.values() for row in rows))
    elif "time-column-per-point" in cases:
        most = max(map(len, own.values()))
        filled = [rows + [["", ""]] * (most - len(rows)) for rows in own.values()]
        header = [word for name in own for word in ("Time", headers[name])]
        save(log, header, [[c for pair in row for c in pair] for row in zip(*filled, strict=True)])
    else:
        rows = [
            [stamp(minute), *(cell(n, v[minute]) if minute in v else "" for n, v in series.items())]
            for minute in sorted(set().union(*series.values()))
        ]
        save(log, ["Timestamp", *headers.values()], rows)
    if settings:
        (folder / "columns.toml").write_text(settings)
    return log, folder / "columns.toml" if settings else None


def judge(folder, *cases):
    """What is wrong with the way in which these cases end, or else nothing. Also gives the error."""
    log, columns = write_case(folder, *cases)
    wanted = [REFUSED[each] for each in cases if each in REFUSED]
    try:
        result = coldloop.calibrate(log, START, columns=columns)
    except coldloop.ColdloopError as error:
        named = isinstance(error, coldloop.RefusedFitError) and any(w in str(error) for w in wanted)
        return "" if named else f"refused: {error}", 0.0
    error, notes = error_pct(result.plant), " ".join(result.notes)
    named = {signal for each in result.defects for signal in each.signals}
    if wanted or error > 1.5:
        return f"fitted, {error:.1f} % off", error
    if named != {NAMED[each] for each in cases if each in NAMED}:
        return f"named {[each.message for each in result.defects]}", error
    if "footer-and-stray-rows" in cases and "hold no data" not in notes:
        return "no count", error
    return "", error
