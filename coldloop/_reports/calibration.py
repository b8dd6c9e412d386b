"""What a calibration has to tell: as rows, and as a page with parity plots."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..core.calibration.lost_readings import POWER_SIGNALS
from ..core.calibration.result import Calibrated
from ..core.signals import error_unit
from .page import Report
from .plots import COLOURS, GUIDE, label


def parameter_rows(result: Calibrated) -> list[dict[str, object]]:
    """A table's row for each parameter: its start, its estimate and its interval."""
    verdicts = {
        (True, True): "determined",
        (True, False): "determined, and no different from its start",
        (False, True): "fitted, but only loosely determined",
        (False, False): "not determined: left as it was",
    }
    return [
        {
            "figure": name,
            "start": each.start,
            "value": each.value,
            "low": each.low,
            "high": each.high,
        }
        | {"verdict": verdicts[each.determined, each.fitted]}
        for name, each in result.estimates.items()
    ]


def error_rows(result: Calibrated) -> list[dict[str, object]]:
    return [
        {"signal": name, "rms_error": error, "unit": error_unit(name)}
        for name, error in result.held_out_errors.items()
    ]


def draw_parity(result: Calibrated) -> Figure:
    """Plot each signal's held-out predictions against its measurements."""
    names = list(result.held_out_errors)
    rows = (len(names) + 2) // 3
    columns = min(len(names), 3)
    figure = Figure(figsize=(1 + 3 * columns, 3.1 * rows), layout="constrained")
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        ends = [np.nanmin(result.measured[name]), np.nanmax(result.measured[name])]
        axes.plot(ends, ends, **GUIDE)
        axes.plot(
            result.measured[name],
            result.held_out[name],
            "o",
            color=COLOURS[0],
            markersize=4,
            alpha=0.7,
        )
        axes.set_title(label(name), loc="left", fontsize=10)
        axes.set(xlabel="measured", ylabel="predicted")
    return figure


def verdict(result: Calibrated) -> tuple[str, str]:
    """A headline, and its grounds."""
    if result.refusal:
        return "This fit is refused", f"{result.refusal} Do not control a plant with it."
    errors = {n: error for n, error in result.held_out_errors.items() if n in POWER_SIGNALS}
    grounds = "The log has no power with which to judge it."
    if errors:
        grounds = (
            f"Its power is typically {max(errors.values()):.1f} % off, at points it did not see."
        )
    if result.plant.calibration.use == "energy":
        return "This plant may predict energy, but must not control", grounds
    return "This plant may predict energy, and control", grounds


def next_step(result: Calibrated) -> str:
    if result.refusal:
        return (
            "Check what is named above, and fit again. If a sensor is wrong, leave its column out."
        )
    if result.plant.calibration.use == "energy":
        return (
            "Get its seasonal figure with coldloop rate. To control it, fit it to a log that has the "
            "compressor's speed and both pressures."
        )
    mend = "Have the sensors under 'The data' looked at. " if result.defects else ""
    return (
        f"{mend}Run coldloop check on the fitted file. Then let coldloop connect watch the plant for a "
        "few days, before it writes anything."
    )


def write_report(result: Calibrated, path: Path) -> None:
    """Write the calibration's page, with a CSV file beside it for each table."""
    report = Report(f"Calibration of {result.plant.name}")
    report.section(*verdict(result))
    report.section("What to do next", next_step(result))
    report.section(
        "The data", " ".join([f"{result.points} operating points were used.", *result.notes])
    )
    if not result.held_out_errors:
        report.write(path)
        return
    report.section("Held-out points", "Each point is predicted by a fit that did not see it.")
    report.table(f"{path.stem}_errors", error_rows(result))
    report.picture(draw_parity(result), "Predicted against measured, for each signal")
    report.section(
        "The parameters",
        "Each interval holds the true value with about 95 %. It allows for the other parameters, and "
        "for an error in the model's form as large as the scatter, but not for a wrong sensor.",
    )
    report.table(f"{path.stem}_figures", parameter_rows(result))
    report.write(path)
