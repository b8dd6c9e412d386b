"""The trials of connect: python -m benchmarks.field [NAME]...

The names are hold, faults, calm, cuts, lossy, month, supervised-days, memory-modbus and memory-bacnet.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from coldloop._runs.local_service import free_port
from validation.trials import eeprom, plans
from validation.trials.field import FAULTS, PROTOCOLS, TRANSPORTS, Rig, through_a_fault

PLANTS = ("seville", "water-chiller", "air-chiller", "propane-chiller")
JUDGED = ("total_power_w", "cooling_w")
CYCLES = {"modbus": 100_000, "bacnet": 20_000}  # a BACnet cycle takes five times as long


@contextmanager
def rig(*arguments, **options):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder), *arguments, **options)) as made,
    ):
        yield made


def run_hold():
    for protocol in PROTOCOLS:
        for plant in PLANTS:
            with rig(protocol, plant) as one:
                one.start("control")
                one.run(1200)
                error = one.error_pct()
            with rig(protocol, plant) as other:
                other.run(1800)
                before = np.array([other.mean(name, 240) for name in JUDGED])
                other.start("supervise", ("period_s = 5", "period_s = 10"))
                other.run(2 * 3600)
                power, heat = 100 * ([other.mean(name, 120) for name in JUDGED] / before - 1)
                lapses = other.connection.authority.hand_backs
            print(
                f"{protocol}, {plant}: control within {error:.2f} %; supervised, "
                f"power {power:+.1f} % and cooling {heat:+.1f} %, with {lapses} hand-backs"
            )


def run_faults():
    for protocol, plant in zip(PROTOCOLS * 2, PLANTS, strict=True):
        for turn, fault in enumerate(FAULTS):
            with rig(protocol, plant) as one:
                one.start("control", ("[fallback]\n", "#") if protocol == "modbus" else ("", ""))
                one.run(300)
                up = plant != "seville" and turn % 2
                away, back = through_a_fault(one, fault, factor=1.15 if up else 0.85)
                one.run(60)
                print(
                    f"{protocol}, {plant}, {fault}: local after {away:.0f} s, remote again after "
                    f"{back:.0f} s, {len(one.broken_limits())} limits broken"
                )


def run_calm():
    """Sound sensors, while the demand and the weather wander. Nothing should be handed back."""
    for seed, plant in enumerate(PLANTS * 2):
        mode = "control" if seed < len(PLANTS) else "supervise"
        site = "slow" if seed % 2 else "ordinary"
        random = np.random.default_rng(seed)
        with rig("modbus", plant, seed, site) as one:
            one.start(mode)
            demand, hot = one.demand, one.plant.site.truth["condenser_secondary_in_c"]
            for _ in range(12):
                one.set(one.plant.demand, demand * random.uniform(0.9, 1.1))
                one.plant.change(condenser_secondary_in_c=hot + random.uniform(-3, 3))
                one.run(1200)
            statuses = Counter(row["report"].status for row in one.rows)
            lapses = one.connection.authority.hand_backs
            print(f"{plant}, {site}, {mode}: {lapses} hand-backs, {dict(statuses)}")


def run_cuts():
    for transport in TRANSPORTS:
        with rig(transport) as one:
            one.start("control")
            one.run(100)
            away, back = through_a_fault(one, "cut")
            print(f"{transport}: local after {away:.0f} s, remote again after {back:.0f} s")


def run_lossy():
    """A day behind a gateway that loses 5 % of the replies, and closes after each."""
    random, lost = np.random.default_rng(0), []
    with rig("modbus") as one:
        one.wire.closes = True
        one.wire.drops = lambda: lost.append(random.random() < 0.05) or lost[-1]
        one.start("control", ("timeout_s = 0.5", "timeout_s = 0.05"))
        one.run(eeprom.DAY)
        statuses = Counter(row["report"].status for row in one.rows)
        lapses = one.connection.authority.hand_backs
        print(f"{sum(lost)} of {len(lost)} replies lost: {lapses} hand-backs, {dict(statuses)}")


def run_month():
    """And three days each with no budget and with no plan, for their cost."""
    for title, days, options in (
        ("persistent", 30, {}),
        ("persistent", 3, {}),
        ("not persistent", 3, {"is_persistent": False}),
        ("no plan", 3, {"follows": False}),
    ):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["COLDLOOP_STATE"] = folder
            found = eeprom.run(Path(folder), days, **options)
        print(
            f"{title}, {days} days, {found.restarts} restarts: {len(found.writes)} writes, at most "
            f"{eeprom.most_in_a_day(found.writes)} in 24 hours; cost {found.cost:.2f}"
        )


def run_supervised_days():
    """The supervisor's setpoints and a plan's, all persistent, with a restart every five hours."""
    with rig("modbus", "tank-chiller", load_gain_w=12e3) as one:
        os.environ["COLDLOOP_STATE"] = str(one.path.parent)
        one.make_setpoints_persistent()
        forecast = plans.written(eeprom.forecast(2), one.path.with_name("forecast.csv"))
        for _ in range(10):
            one.start("supervise", ("period_s = 5", "period_s = 10"), forecast=forecast)
            one.run(5 * 3600)
        for name in one.connection.points.fallback.keys() - {"heartbeat"}:
            times = [time for time, written, _ in one.written if written == name]
            print(f"{name}: {len(times)} writes, at most {eeprom.most_in_a_day(times)} in 24 hours")


def memory(protocol):
    """Both commands as real processes, with the log and the live view. Linux only."""
    with tempfile.TemporaryDirectory() as folder:
        points, log = Path(folder, "points.toml"), Path(folder, "log.csv")
        run = [sys.executable, "-m", "coldloop"]
        speed = {"modbus": "600", "bacnet": "200"}[protocol]
        device = [*run, "emulate", "--protocol", protocol, "--port", str(free_port())]
        device += ["--plant", "air-chiller", "--points", points, "--clock-speed", speed]
        client = [
            *run,
            "connect",
            points,
            "--mode",
            "control",
            "--steps",
            str(CYCLES[protocol]),
            "--json",
        ]
        client += ["--log", log, "--view-port", str(free_port())]
        with subprocess.Popen(device, stdout=subprocess.PIPE) as emulator:
            emulator.stdout.readline()
            os.set_blocking(emulator.stdout.fileno(), False)
            with subprocess.Popen(client, stderr=subprocess.DEVNULL) as process:
                rows, at, sizes = 0, 0, {}
                while process.poll() is None:
                    emulator.stdout.read()
                    if log.exists():
                        with log.open("rb") as file:
                            file.seek(at)
                            rows, at = rows + file.read().count(b"\n"), file.tell()
                    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                    if pages and rows < CYCLES[protocol]:
                        sizes[10 * rows // CYCLES[protocol]] = (
                            pages * os.sysconf("SC_PAGESIZE") / 1e6
                        )
                    time.sleep(1)
            emulator.terminate()
    print(
        f"{protocol}, MB after each tenth of the cycles:",
        *(f"{each:.1f}" for each in sizes.values()),
    )


TRIALS = {"hold": run_hold, "faults": run_faults, "calm": run_calm, "cuts": run_cuts}
TRIALS |= {"lossy": run_lossy, "month": run_month, "supervised-days": run_supervised_days}
TRIALS |= {f"memory-{each}": lambda each=each: memory(each) for each in PROTOCOLS}

if __name__ == "__main__":
    for name in sys.argv[1:] or TRIALS:
        TRIALS[name]()
