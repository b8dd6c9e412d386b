"""Audits and savings. From the root:

python -m benchmarks.audits rp1043 FOLDER [LEVEL...]   the data/ of the repository BeJian/IFS-IEM
python -m benchmarks.audits nist TESTS.csv
python -m benchmarks.audits field FOLDER               altherma.csv and house.csv
python -m benchmarks.audits weeks|savings [COUNT]

None of those files is part of this repository.
"""

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from python_calamine import CalamineWorkbook

import coldloop
from coldloop.core.logs.reading import read_log
from coldloop.core.signals import ATMOSPHERE
from validation.trials import meters, other_chiller, weeks
from validation.trials.sensors import write

from . import nist as nist_tests
from .logs import each_of
from .meters import DAY, NAMEPLATES, columns_of
from .work import head, row

FIRST_SEED = 100  # the methods were tuned on lower ones
TEST_ENDS = [first + 30 * each for first in (47, 327, 607) for each in range(9)]  # minutes
FLOWS = ("evaporator_secondary_flow_kg_s", "condenser_secondary_flow_kg_s")
INLETS = ("evaporator_secondary_in_c", "condenser_secondary_in_c")


def steady_tests(path):
    """RP-1043's 27 tests, each as the mean of its last 8 minutes, in this project's units."""
    header, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()

    def means(name):
        values = np.array([each[header.index(name)] for each in rows], dtype=float)
        return np.array([values[6 * (end - 8) : 6 * end].mean() for end in TEST_ENDS])

    celsius = {
        "evaporator_secondary_in_c": "TEI",
        "evaporator_secondary_out_c": "TEO",
        "condenser_secondary_in_c": "TCI",
        "condenser_secondary_out_c": "TCO",
        "discharge_temperature_c": "TR_dis",
    }
    return {
        "time_s": 1800.0 * np.arange(len(TEST_ENDS)),
        **{name: (means(column) - 32) / 1.8 for name, column in celsius.items()},
        "evaporator_pressure_bara": means("PRE") / 14.504 + ATMOSPHERE,
        "condenser_pressure_bara": means("PRC") / 14.504 + ATMOSPHERE,
        "subcooling_k": means("TRC_sub") / 1.8,
        "superheat_k": means("Tsh_suc") / 1.8,
        "compressor_power_w": 1e3 * means("kW"),
        FLOWS[0]: 0.063 * means("FWE"),
        FLOWS[1]: 0.063 * means("FWC"),
    }


def by_simple_rules(sound, tests):
    """The signs of two residuals from a regression, each past the sound run's own scatter twice over."""

    def residual(name):
        def terms(run):
            cooling = run[FLOWS[0]] * (run[INLETS[0]] - run["evaporator_secondary_out_c"])
            return np.column_stack(
                [np.ones(len(cooling)), cooling, *(run[each] for each in INLETS)]
            )

        def feature(run):
            return np.log(run[name]) if name.endswith("_bara") else run[name]

        plane = np.linalg.lstsq(terms(sound), feature(sound))[0]
        scatter = np.std(feature(sound) - terms(sound) @ plane)
        shift = np.mean(feature(tests) - terms(tests) @ plane)
        return np.sign(shift) * (abs(shift) > 2 * scatter)

    subcooling, pressure = residual("subcooling_k"), residual("condenser_pressure_bara")
    if subcooling:
        return "overcharge" if subcooling > 0 else "undercharge"
    return "condenser_fouling" if pressure > 0 else "-"


def causes(columns, plant, folder):
    findings = coldloop.audit(write(columns, folder / "log.csv"), plant).findings
    return ", ".join(f"{each.cause} {each.signal}".strip() for each in findings) or "-"


def rp1043(data, *levels):
    start = coldloop.new_plant(
        refrigerant="R134a",
        cooling_w=316e3,
        evaporating_c=4,
        condensing_c=38,
        condenser_secondary="water",
        min_speed_hz=12,
    )
    sound = steady_tests(Path(data, "L1/normal.xls"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        plant = coldloop.calibrate(write(sound, folder / "log.csv"), start).plant
        head("run", "audit", "with the flows hidden", "simple rules")
        paths = [
            path for level in levels or "1234" for path in Path(data).glob(f"L{level}/*[0-9].xls")
        ]
        for path in sorted(paths, key=lambda each: each.name):
            tests = steady_tests(path)
            hidden = {name: values for name, values in tests.items() if name not in FLOWS}
            found = (causes(each, plant, folder) for each in (tests, hidden))
            row(path.stem, *found, by_simple_rules(sound, tests))
        print(
            "Every other sound test, against a fit to the rest:",
            *by_halves(sound, np.arange(len(TEST_ENDS)) % 2 == 0, start, folder),
        )


def by_halves(columns, is_first, start, folder):
    halves = [
        {name: values[rows] for name, values in columns.items()} for rows in (is_first, ~is_first)
    ]
    plants = [coldloop.calibrate(write(each, folder / "log.csv"), start).plant for each in halves]
    return [causes(half, plant, folder) for half, plant in zip(halves, plants[::-1], strict=True)]


def nist(path):
    start = nist_tests.nameplate()
    log = read_log(path, start, nist_tests.COLUMNS)
    columns = {
        name: values for name, values in log.columns.items() if name != "compressor_speed_hz"
    }
    tests = np.arange(len(log.times))
    with tempfile.TemporaryDirectory() as folder:
        for words, is_first in (
            ("Cool and warm indoors:", tests % 2 == 0),
            ("Wet and dry:", tests < 8),
            ("Mixed:", tests % 4 < 2),
        ):
            print(words, *by_halves({"time_s": log.times} | columns, is_first, start, Path(folder)))


def field(folder):
    """Each log's audit, its defrosts with their column hidden, and its saving where nothing changed."""
    for name, nameplate in NAMEPLATES.items():
        start, path = coldloop.new_plant(**nameplate), Path(folder, f"{name}.csv")
        marked = coldloop.audit(path, start, columns=columns_of(name))
        print(name, marked.meters, [each.evidence for each in marked.findings], sep="\n  ")
        with tempfile.TemporaryDirectory() as scratch:
            lines = Path(columns_of(name)).read_text(encoding="utf-8").splitlines()
            hidden = Path(scratch, "map.toml")
            hidden.write_text(
                "\n".join(each for each in lines if "defrosting" not in each), encoding="utf-8"
            )
            found = coldloop.audit(path, start, columns=hidden).defrosts
        meets = [
            [a.since <= b.until and b.since <= a.until for a in found] for b in marked.defrosts
        ]
        right = sum(map(any, meets))
        print(f"  {right} of {len(meets)} defrosts found, and {len(found) - right} more")
        log = read_log(path, start, columns_of(name))
        for time in np.arange(log.times[0] + 2 * DAY, log.times[-1] - DAY, 2 * DAY):
            saved = coldloop.savings(
                path, start, since=log.calendar.moment(time), columns=columns_of(name)
            )
            print(f"  {saved.saving_low_pct:.0f} to {saved.saving_high_pct:.0f} %", *saved.doubts)


def one_week(folder, seed, cause):
    start, sound, *week = other_chiller.week(seed, cause)
    fit = coldloop.calibrate(write(sound, folder / "sound.csv"), start, force=True)
    return *weeks.judge(folder, cause, fit.plant, *week), bool(fit.refusal)


def other_weeks(count="6", first=FIRST_SEED):
    """So many of each fault, and seven times as many sound ones."""
    listed = [*other_chiller.FULL_SIZES, *[None] * 7] * int(count)
    cases, right = list(enumerate(listed, start=int(first))), Counter()
    for (seed, cause), (good, found, refused) in zip(cases, each_of(one_week, cases), strict=True):
        right[cause] += bool(good)
        if refused or not good:
            print(f"  {seed}, {cause}, refused: {refused}: {[(f.cause, f.since) for f in found]}")
    for cause, weeks_of_it in Counter(listed).items():
        print(f"{cause or 'sound'}: {right[cause]} of {weeks_of_it} right")


def one_change(folder, seed):
    logging.disable(logging.WARNING)
    columns, true = meters.change(seed)
    since, start = meters.date(len(columns["time_s"]) // 48), meters.nameplate(meters.draw(seed))
    found = coldloop.savings(write(columns, folder / "log.csv"), start, since=since)
    is_held = found.saving_low_pct <= 100 * true <= found.saving_high_pct
    return found.saving_pct - 100 * true, is_held, bool(found.doubts)


def savings(count="200", first=FIRST_SEED):
    errors, held, doubted = np.transpose(
        each_of(one_change, [(int(first) + n,) for n in range(int(count))])
    )
    print(
        f"{np.mean(np.abs(errors) <= 1.5):.1%} are within 1.5 points, {errors.mean():+.2f} on average. "
        f"{held.mean():.1%} of the intervals hold the truth, and {doubted.mean():.1%} come with a doubt."
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    trial, *arguments = sys.argv[1:]
    trials = {
        "rp1043": rp1043,
        "nist": nist,
        "field": field,
        "weeks": other_weeks,
        "savings": savings,
    }
    trials[trial](*arguments)
