"""What `connect` says of a points file at the start."""

from collections.abc import Sequence

from ..core.control.request import DEFROSTING
from ..core.plants.frost import DEFROST
from ..core.plants.limits import SPEED
from ..core.tables.units import absolute_note, leaves_gauge_open
from .advisers import Adviser, ControlAdviser, ThermostatAdviser
from .point_names import ENABLE, HEARTBEAT, RUN
from .points_file import PointsFile
from .write_budget import DAY, MOST_IN_A_DAY


def file_warnings(points: PointsFile, read_back: Sequence[str], adviser: Adviser) -> list[str]:
    """`read_back` are the inputs that are read from where they are written."""
    found = []
    for name in read_back:
        warning = (
            f"{name} is read back from where it is written, so it may not be what the plant does."
        )
        if name == SPEED:
            warning += " A stop will not be seen at once."
        found.append(f"{warning} Add it to [read].")
    found += [
        f"{point} is also where it is written, so it may show only the last command."
        for name, point in points.read.items()
        if point.topic and name in points.write and point.place == points.write[name].place
    ]
    found += [
        absolute_note(str(point), point.unit)
        for point in points.read.values()
        if leaves_gauge_open(point.unit)
    ]
    if points.mode == "watch":
        return found
    if HEARTBEAT not in points.write:
        found.append(
            "There is no heartbeat under [write], so the plant cannot tell when coldloop is gone, "
            "and coldloop cannot tell if another program writes too."
        )
    if ENABLE not in points.read:
        unseen = "an alarm" if DEFROSTING in points.read else "a defrost or an alarm"
        found.append(f"There is no enable point under [read], so {unseen} takes no control away.")
    if points.fallback.get(DEFROST):
        found.append("[fallback] has defrost = 1, so a hand-back begins a defrost.")
    if points.fallback.get(RUN):
        found.append("[fallback] has run = 1, so a hand-back may start the compressor.")
    reads_superheat = "superheat_k" in points.read or "suction_temperature_c" in points.read
    if isinstance(adviser, ControlAdviser) and not reads_superheat:
        found.append("There is no superheat under [read], so only the model keeps it up.")
    return found


def write_rates(points: PointsFile, advisers: Sequence[Adviser], cycle_s: float) -> list[str]:
    if points.mode != "supervise":
        return []
    rates = {HEARTBEAT: f"every {cycle_s:g} s, which is {DAY / cycle_s:,.0f} times a day"}
    for adviser in advisers:
        often = "up to 4 times an hour, which is 96 times a day"
        if isinstance(adviser, ThermostatAdviser):
            often = f"whenever the plan moves it by {adviser.least_shift:g} K"
        rates |= dict.fromkeys(adviser.bounds, f"{often}, and at each takeover and hand-back")
    found = []
    for name, point in points.write.items():
        if name in rates and point.is_persistent:
            found.append(
                f"{point} is written only on a change, at most {MOST_IN_A_DAY} times a day."
            )
        elif name in rates:
            advice = "It must not be" if name == HEARTBEAT else "Mark it persistent if it is"
            found.append(f"{point} is written {rates[name]}. {advice} in EEPROM.")
    return found
