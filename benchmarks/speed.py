"""Times in process, warm and compiled. From the repository's root: python -m benchmarks.speed"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import coldloop
from coldloop._paper import FIGURE_3, INITIAL_POINTS
from coldloop._simulate import simulate_to_files
from coldloop.core.kernel import compile_in_background

TOLD = (
    "evaporator_pressure_bara",
    "condenser_pressure_bara",
    "evaporator_secondary_out_c",
    "superheat_k",
    "subcooling_k",
    "compressor_speed_hz",
    "valve_opening_pct",
)


def timed(work, *arguments, **keywords):
    started = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - started


def report(title, seconds):
    median, high = 1e3 * np.percentile(seconds, [50, 95])
    print(f"{title}: median {median:.2f} ms, 95th percentile {high:.2f} ms")


def optimisations(plant, count):
    random = np.random.default_rng(0)
    return [
        timed(
            coldloop.optimize,
            plant,
            cooling_w=random.uniform(450, 700),
            condenser_secondary_in_c=random.uniform(17, 25),
        )
        for _ in range(count)
    ]


def control_steps(plant, count):
    """The demand changes every five minutes."""
    controller, simulation = (
        coldloop.Controller(plant),
        coldloop.Simulation(**INITIAL_POINTS["IP1"]),
    )
    now, state, seconds = simulation.sample(), "", []
    for index in range(count):
        told = {name: getattr(now, name) for name in TOLD}
        move = controller.step(
            **told, state=state, setpoint_cooling_w=(600, 540, 640)[index // 60 % 3]
        )
        now, state = (
            simulation.step(5, **{name: getattr(move, name) for name in TOLD[-2:]}),
            move.state,
        )
        seconds.append(move.solve_ms / 1e3)
    return seconds


def figure_3(model, **options):
    return min(timed(coldloop.simulate, FIGURE_3, model=model, **options) for _ in range(3))


def streamed(repeats):
    """Seconds and peak memory for figure 3's steps, over and over, written to a file."""
    with tempfile.TemporaryDirectory() as folder:
        lines = [",".join(FIGURE_3[0])] + [
            ",".join(map(str, (row | {"time_s": row["time_s"] + 14400 * index}).values()))
            for index in range(repeats)
            for row in FIGURE_3
        ]
        (table := Path(folder, "in.csv")).write_text("\n".join(lines))
        arguments = table, "seville", "smb", None, Path(folder, "out.csv"), None, lambda _: None
        seconds = timed(simulate_to_files, *arguments)
        tracemalloc.start()
        simulate_to_files(*arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def main():
    plant = coldloop.load_plant()
    optimisations(plant, 1), control_steps(plant, 2), coldloop.simulate(FIGURE_3[:2], model="smb")
    compile_in_background().join()

    report("The optimum at a new demand and conditions", optimisations(plant, 200))
    report("A PNMPC step, with its estimator and target", control_steps(plant, 720))
    for title, options in (("every 5 s", {}), ("only at the steps", {"step_s": 14400})):
        full, reduced = figure_3("smb", **options), figure_3("reduced", **options)
        print(
            f"Figure 3, results {title}: SMB {full:.3f} s, reduced {reduced:.3f} s ({reduced / full:.0%})"
        )
    for repeats in (1, 10):
        seconds, peak = streamed(repeats)
        print(
            f"{4 * repeats} h on the SMB model, to a file: {seconds:.2f} s, peak {peak / 1e6:.2f} MB"
        )


if __name__ == "__main__":
    main()
