"""Time at the usual size and at ten times that, as Markdown. From the repository's root:

python -m benchmarks.scaling
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import coldloop
from coldloop._reports.run_files import simulate_to_files
from coldloop._runs.csv_files import write_csv
from coldloop._studies.paper import FIGURE_3
from validation.support import plant

from .work import Clock, control_from_demand, head, row, shown, warm_up


def seconds(work, *arguments, repeats=1):
    clock = Clock()
    for _ in range(repeats):
        with clock():
            work(*arguments)
    return clock.median


def control_step(keys, factor):
    changes = {f"control.{key}": factor * getattr(plant().control, key) for key in keys}
    clock = Clock()
    assert control_from_demand(720, clock, served=plant().changed(changes)) < 0.01
    return clock.median


def sweeps(workers, factor):
    """Each plant has a charge and a condenser of its own. Starting the workers is timed too."""
    base, count = plant(), 100 * factor
    fleet = [
        base.changed(
            {
                "name": f"plant-{index}",
                "charge_kg": base.charge_kg * (1 + index / count / 4),
                "condenser.ua_two_phase_w_k": base.condenser.ua_two_phase_w_k
                * (1 + index % 7 / 50),
            }
        )
        for index in range(count)
    ]
    rows = []
    taken = seconds(lambda: rows.extend(coldloop.study("sweep", fleet, workers=workers)))
    assert [each["status"] for each in rows] == ["ok"] * 25 * count
    return taken


def streamed(factor, measure):
    """Figure 3's steps over and over, from a file to a file."""
    with tempfile.TemporaryDirectory() as folder:
        inputs, length = Path(folder, "in.csv"), FIGURE_3[-1]["time_s"] + 5
        write_csv(
            inputs,
            (r | {"time_s": r["time_s"] + length * n} for n in range(factor) for r in FIGURE_3),
        )
        output = Path(folder, "out.csv")
        return measure(
            simulate_to_files, inputs, plant(), "smb", None, output, None, lambda _: None
        )


def peak(work, *arguments):
    tracemalloc.start()
    work(*arguments)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def grown(work, usual, measure, show=shown):
    small, large = measure(1), measure(10)
    row(work, usual, show(small), show(large), f"{large / small:.1f}×")


def main():
    warm_up()
    print()
    head("work", "usual size", "takes", "at ten times the size", "growth")
    horizons = ["prediction_horizon", "control_horizon"]
    grown("a PNMPC step", "10 samples ahead", partial(control_step, horizons[:1]))
    grown("a PNMPC step", "10 samples and 3 moves", partial(control_step, horizons))
    grown("sweeps, on one core", "100 plants, 2,500 cases", partial(sweeps, 1))
    grown("sweeps, on every core", "100 plants, 2,500 cases", partial(sweeps, None))
    grown("`simulate smb` to a file", "4 h", partial(streamed, measure=seconds))
    grown("its peak memory", "4 h", partial(streamed, measure=peak), lambda n: f"{n / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
