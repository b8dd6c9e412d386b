"""The native FMUs in a C host, at 5 s steps. From the repository's root: python -m benchmarks.native"""

import tempfile
from pathlib import Path

import numpy as np

import coldloop
from validation.importers.hosts import FIGURE_3_STEPS, build_host, run_host

if __name__ == "__main__":
    wander = np.cumsum(np.random.default_rng(0).normal(0, 0.05, (2880, 2)), axis=0) + np.array(
        [38, 48]
    )
    cases = {
        "figure 3": FIGURE_3_STEPS,
        "a move in every step": [(5.0, *m) for m in wander.tolist()],
    }
    with tempfile.TemporaryDirectory() as scratch:
        host = build_host(Path(scratch))
        for model in ("reduced", "smb"):
            folder = Path(scratch, model)
            fmu = coldloop.export_fmu(folder / "plant.fmu", model=model, native=True)
            for title, steps in cases.items():
                seconds = min(run_host([host], fmu, steps, folder)[1] for _ in range(3))
                print(f"{model}, {title}: {5 * len(steps) / seconds:,.0f} times real time")
