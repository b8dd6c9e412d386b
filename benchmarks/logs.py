"""The trials of calibration and audits: python -m benchmarks.logs [exports|sensors|weeks|year]..."""

import resource
import sys
import tempfile
import time
from collections import Counter
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import coldloop
from validation.trials import exports, sensors, weeks

FIRST_SEED = 6000  # the methods were tuned on lower ones
LOGS = 200  # each calibrated as it is, and with a bad sensor
WEEKS_OF_EACH = 16  # audited for each entry in the list of faults
SOUND_WEEKS = 40  # audited with no fault, to count false alarms


def in_folder(work, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return work(Path(folder), *arguments)


def each_of(work, cases):
    with get_context("spawn").Pool() as pool:
        return pool.starmap(in_folder, [(work, *case) for case in cases], chunksize=2)


def run_exports():
    for name, cases in (("cases", [(each,) for each in exports.CASES]), ("pairs", exports.PAIRS)):
        found = each_of(exports.judge, cases)
        for case, (wrong, _) in zip(cases, found, strict=True):
            if wrong:
                print(f"  {case}: {wrong}")
        right = sum(1 for wrong, _ in found if not wrong)
        worst = max(error for _, error in found)
        print(f"{right} of {len(cases)} {name} end as wanted; the worst fit is {worst:.2f} % off")


def both_logs(folder, seed):
    start, true, columns = sensors.sound_log(seed)
    spoilt, how = sensors.spoil(columns, seed)
    return how, *(sensors.outcome(start, true, each, folder) for each in (columns, spoilt))


def run_sensors(count=LOGS):
    hows, *outcomes = zip(
        *each_of(both_logs, [(FIRST_SEED + n,) for n in range(count)]), strict=True
    )
    for kind, found in zip(("sound", "spoilt"), outcomes, strict=True):
        for seed, (error, message) in enumerate(found):
            if (error or 0) > 3 or (kind == "sound" and error is None):
                how = hows[seed] if kind == "spoilt" else kind
                print(f"  {FIRST_SEED + seed}, {how}: {error} {message}")
        errors = [error for error, _ in found if error is not None]
        named = sum(1 for error, message in found if error is not None and message)
        print(
            f"{kind}: {len(errors)} of {count} fit for control, {named} with readings left out; "
            f"{sum(1 for e in errors if e > 3)} are over 3 % off, and the worst is {max(errors):.2f} %"
        )


def one_week(folder, seed, cause):
    return weeks.judge(folder, cause, *weeks.week(seed, cause))


def run_weeks():
    causes = [cause for cause in (*weeks.FAULTS, "sensor") for _ in range(WEEKS_OF_EACH)]
    causes += [None] * SOUND_WEEKS
    cases = list(enumerate(causes, start=FIRST_SEED))
    right = Counter()
    for (seed, cause), (good, found) in zip(cases, each_of(one_week, cases), strict=True):
        if good:
            right[cause] += 1
        else:
            print(f"  {seed}, {cause}: {[(f.since, f.evidence) for f in found]}")
    for cause, count in Counter(causes).items():
        print(f"{cause or 'sound'}: {right[cause]} of {count} right")


def timed_audit(log, plant):
    shown, started = [], time.perf_counter()
    found = coldloop.audit(
        log, plant, out=log.parent, progress=lambda _: shown.append(time.perf_counter())
    )
    ended = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    pause = np.diff([started, *shown, ended]).max()
    return (
        f"{ended - started:.1f} s, peak {peak:.0f} MB, at most {pause:.1f} s "
        f"between reports of progress; {[(each.cause, each.since) for each in found.findings]}"
    )


def run_year():
    """One-minute data, whose last third has a fouled condenser. Each audit is a new process."""
    random = np.random.default_rng(0)
    plant, sound, *_ = weeks.week(0, period_s=60)
    fouled = weeks.week(0, "condenser_fouling", period_s=60, onset=-weeks.DAY)[1]
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 10, 52.2):
            parts = [sound if 3 * at < 2 * count else fouled for at in range(int(np.ceil(count)))]
            columns = {
                n: np.concatenate([p[n] for p in parts])[: int(10080 * count)] for n in sound
            }
            columns["time_s"] = 60.0 * np.arange(len(columns["time_s"]))
            columns[exports.POWER] += random.standard_normal(len(columns["time_s"]))  # no two alike
            log = sensors.write(columns, Path(folder, "log.csv"))
            with get_context("spawn").Pool(1) as pool:
                print(
                    f"{count} weeks, {log.stat().st_size / 1e6:.0f} MB:",
                    pool.apply(timed_audit, (log, plant)),
                )


if __name__ == "__main__":
    trials = {"exports": run_exports, "sensors": run_sensors, "weeks": run_weeks, "year": run_year}
    for name in sys.argv[1:] or trials:
        trials[name]()
