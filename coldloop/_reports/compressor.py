"""What a fit to a compressor map has to tell: as rows, and as a page with its errors drawn."""

from pathlib import Path

from matplotlib.figure import Figure

from ..core.calibration.compressor_fit import CompressorFit
from ..core.calibration.compressor_map import AXES
from ..core.signals import error_unit
from .page import Report
from .plots import COLOURS, GUIDE, label, save


def error_rows(result: CompressorFit) -> list[dict[str, object]]:
    return [
        {
            "signal": name,
            "rms_error": rms,
            "worst_error": result.worst_errors[name],
            "unit": error_unit(name),
        }
        for name, rms in result.rms_errors.items()
    ]


def parameter_rows(result: CompressorFit) -> list[dict[str, object]]:
    """A table's row for each of the fitted compressor's parameters."""
    parameters = vars(result.plant.compressor).items()
    return [{"figure": name, "value": value} for name, value in parameters if name != "envelope"]


def draw_errors(result: CompressorFit) -> Figure:
    """Each signal's error against each of the map's axes, where a pattern would show what is missing."""
    rated, names = result.rated, list(result.held_out)
    shown = [axis for axis in AXES if rated[axis].min() < rated[axis].max()]
    figure = Figure(figsize=(10, 0.5 + 2.5 * len(names)), layout="constrained")
    grid = figure.subplots(len(names), len(shown), sharex="col", sharey="row", squeeze=False)
    for name, row in zip(names, grid, strict=True):
        errors = result.held_out[name] - rated[name]
        if error_unit(name) != "K":
            errors = errors * (100 / rated[name])
        for axis, axes in zip(shown, row, strict=True):
            axes.axhline(0, **GUIDE)
            axes.plot(rated[axis], errors, "o", color=COLOURS[0], markersize=3, alpha=0.5)
        row[0].set_ylabel(f"{label(name).partition(' (')[0]} ({error_unit(name)})")
    for axis, axes in zip(shown, grid[-1], strict=True):
        axes.set_xlabel(label(axis))
    figure.suptitle("The fitted equations less the map, at points left out of the fit")
    return figure


def write_report(result: CompressorFit, path: Path) -> None:
    """Write the fit's page, with its picture and its CSV files beside it."""
    report = Report(f"The compressor of {result.plant.name}")
    figure = draw_errors(result)
    report.section("Errors", " ".join(["These are at points left out of the fit.", *result.notes]))
    report.table(f"{path.stem}_errors", error_rows(result))
    report.picture(figure, "Each error against the two dew points and the speed")
    report.section(
        "The parameters",
        "Together they reproduce the map. One alone need not be the machine's own dimension.",
    )
    report.table(f"{path.stem}_figures", parameter_rows(result))
    report.write(path)
    save(figure, path.with_suffix(".png"))
