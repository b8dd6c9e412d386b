"""Time and memory to calibrate on one week and on ten: python -m benchmarks.calibration"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import coldloop
from validation.support import plant
from validation.trials.logs import trend, write

if __name__ == "__main__":
    week = trend(7)
    with tempfile.TemporaryDirectory() as folder:
        for weeks in (1, 10):
            columns = {name: np.tile(values, weeks) for name, values in week.items()}
            columns["time_s"] = 60.0 * np.arange(len(columns["time_s"]))
            log, started = write(columns, Path(folder, "log.csv")), time.perf_counter()
            coldloop.calibrate(log, plant("chiller"))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(f"{weeks} weeks: {time.perf_counter() - started:.1f} s, peak {peak:.0f} MB")
