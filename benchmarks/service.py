"""The service under load, and through a day of faults. From the repository's root, on Linux:

python -m benchmarks.service load [CALLS] | faults
"""

import http.client
import json
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

import coldloop
from coldloop._runs.local_service import local_service
from coldloop.core.numerics.kernel import compile_all
from validation.support import INPUTS, MEASURED, PLANT_FILES, WALLS, inputs, pick
from validation.trials.faults import suffer


def real_requests(count=2000):
    """From closed loops with noise, each with its own charge, weather and changing demand."""
    random, controller, bodies = np.random.default_rng(0), coldloop.Controller(), []
    while len(bodies) < count:
        air = {"condenser_secondary_in_c": random.uniform(20, 30)}
        plant = coldloop.Simulation(charge_kg=random.uniform(0.38, 0.6), **inputs(36, 48), **air)
        now, state = plant.sample(), ""
        for index in range(200):
            demand = (
                random.uniform(500, 750) if index % 100 == 0 else bodies[-1]["setpoint_cooling_w"]
            )
            told = {n: getattr(now, n) * (1 + 0.002 * random.standard_normal()) for n in MEASURED}
            bodies.append(
                told | pick(now, INPUTS) | air | {"setpoint_cooling_w": demand, "state": state}
            )
            move = controller.step(**bodies[-1])
            now, state = plant.step(5, **pick(move, INPUTS)), move.state
    coldloop.optimize(cooling_w=600)
    compile_all(wait=True)
    return [json.dumps(body).encode() for body in bodies]


def fire(url, bodies, calls, connections, rate=None):
    """Calls a second, each call's seconds, and the codes. At a `rate`, calls arrive at random."""
    gaps = np.random.default_rng(0).exponential(1 / rate, calls) if rate else np.zeros(calls)
    due = time.perf_counter() + np.cumsum(gaps)

    def client(first):
        connection, found = http.client.HTTPConnection(url.removeprefix("http://")), []
        for index in range(first, calls, connections):
            time.sleep(max(0, due[index] - time.perf_counter()))
            sent = due[index] if rate else time.perf_counter()
            connection.request("POST", "/pnmpc-step", bodies[index % len(bodies)])
            response = connection.getresponse()
            response.read()
            found.append((time.perf_counter() - sent, response.status))
        return found

    started = time.perf_counter()
    with ThreadPoolExecutor(connections) as pool:
        seconds, codes = np.concatenate(list(pool.map(client, range(connections)))).T
    return calls / (time.perf_counter() - started), seconds, codes


def megabytes(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096 / 1e6


def load(calls=100_000):
    bodies, (own, *others) = real_requests(), sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {own})  # the service inherits this one core
    with local_service() as (url, process, _):
        os.sched_setaffinity(0, others or {own})
        fire(url, bodies, 1000, 4)
        _, seconds, _ = fire(url, bodies, 2000, 16, rate=100)
        print(
            "At 100 a second: median {:.1f} ms, 99th percentile {:.1f} ms".format(
                *1e3 * np.percentile(seconds, [50, 99])
            )
        )
        _, seconds, codes = fire(url, bodies, 1500, 150)
        print(
            f"150 callers at once: {Counter(codes.tolist())}; a 503 took "
            f"{1e3 * np.median(seconds[codes == 503]):.0f} ms"
        )
        for title, body in (("100 MB", b" " * 100_000_000), ("10,000 deep", b"[" * 10_000)):
            before, (_, seconds, codes) = megabytes(process), fire(url, [body], 1, 1)
            print(
                f"{title}: {codes[0]:.0f} in {seconds[0]:.2f} s, memory "
                f"{megabytes(process) - before:+.1f} MB"
            )
        for _ in range(5):
            rate, _, codes = fire(url, bodies, int(calls) // 5, 4)
            print(
                f"{rate:.0f} steps a second, {Counter(codes.tolist())}, {megabytes(process):.1f} MB"
            )


def faults():
    with (
        tempfile.TemporaryDirectory() as folder,
        local_service(["--plant", "seville", "--plant", str(PLANT_FILES["chiller"])]) as service,
        httpx.Client(base_url=service.url, trust_env=False) as client,
    ):
        fmu = coldloop.export_fmu(Path(folder, "plant.fmu"), model="smb")
        for title, changes, pause in (
            ("the plant file's plant", {}, 4300),
            ("unknown walls", WALLS, 60),
        ):
            recoveries, end = suffer(client, fmu, changes, pause)
            print(
                f"{title}, {end / 3600:.1f} h; seconds to recover:",
                {k: int(v) for k, v in recoveries.items()},
            )


if __name__ == "__main__":
    {"load": load, "faults": faults}[sys.argv[1]](*sys.argv[2:])
