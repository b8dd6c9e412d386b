"""Step a plant's FMU with fmpy."""

import math
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import fmpy
from fmpy.fmi1 import FMICallException

from ..core.errors import InputError, NoSolutionError, shown, suggest
from ..core.plants.duty import COOLING, Duty
from ..core.plants.limits import MANIPULATED
from .names import Link, Links, link
from .platforms import binary_path, this_platform


class HostedPlant:
    """An initialised FMU. Its signals are read and written by their names, and in their units."""

    def __init__(
        self, instance: Any, variables: Mapping[str, Any], links: Links, log: list[str]
    ) -> None:
        self._instance = instance
        self._links = links
        self._log = log
        self._time = 0.0
        every = {name: Link(each) for name, each in variables.items()} | links.by_signal
        self._settable = {
            name: each
            for name, each in every.items()
            if each.variable.causality in ("input", "parameter") and each.variable.type == "Real"
        }

    def read(self) -> dict[str, float]:
        """Every signal now. Raises `NoSolutionError` for one that is not finite."""
        values = {"time_s": self._time, **self._links.constants}
        for kind, get in (("Real", self._instance.getReal), ("Integer", self._instance.getInteger)):
            known = {
                n: each for n, each in self._links.by_signal.items() if each.variable.type == kind
            }
            with self._explained(NoSolutionError):
                numbers = get([each.variable.valueReference for each in known.values()])
            for (name, each), number in zip(known.items(), numbers, strict=True):
                if not math.isfinite(number):
                    raise NoSolutionError(
                        f"at time_s = {self._time:g}, the FMU's {name} is {number}"
                    )
                values[name] = each.factor * number + each.offset
        return values

    def step(self, step_s: float, changes: Mapping[str, float]) -> None:
        """Set the changed inputs, and do one communication step."""
        with self._explained(NoSolutionError):
            self._set(changes)
            self._instance.doStep(self._time, step_s)
        self._time += step_s

    def initialise(self, start: Mapping[str, float]) -> None:
        """Set the first inputs and the parameters, and go through FMI's initialisation."""
        with self._explained(InputError):
            self._set(start)
            self._instance.setupExperiment(startTime=0.0)
            self._instance.enterInitializationMode()
            self._instance.exitInitializationMode()

    def _set(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if name not in self._settable:
                hint = suggest(name, self._settable)
                raise InputError(f"{shown(name)} cannot be set in this FMU: {hint}")
            variable, factor, offset = self._settable[name]
            self._instance.setReal([variable.valueReference], [(value - offset) / factor])

    @contextmanager
    def _explained(self, kind: type[Exception]) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            reason = " ".join(self._log[-1].split()) if self._log else error
            raise kind(f"the FMU stopped: {reason}") from None


@contextmanager
def hosted(
    path: Path,
    start: Mapping[str, float],
    names: Path | None = None,
    duty: Duty = COOLING,
    moved: Collection[str] = MANIPULATED,
) -> Iterator[HostedPlant]:
    """Load an FMU, and initialise it with these inputs and parameters. `names` maps its variables."""
    log: list[str] = []

    def logger(*arguments: Any) -> None:
        log.append(arguments[-1].decode(errors="replace"))

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        with _as_input_error(path):
            description = fmpy.read_model_description(path)
            if description.fmiVersion != "2.0" or not description.coSimulation:
                raise ValueError("it must be for FMI 2.0 co-simulation")
        variables = {each.name: each for each in description.modelVariables}
        links = link(variables, names, duty, moved)
        with _as_input_error(path):
            fmpy.extract(path, folder)
            # On Arm, fmpy looks only in the folder for x86-64.
            own = Path(
                folder, binary_path(description.coSimulation.modelIdentifier, this_platform())
            )
            instance = fmpy.instantiate_fmu(
                folder,
                description,
                "CoSimulation",
                debug_logging=True,
                logger=logger,
                library_path=str(own) if own.exists() else None,
            )
        stack.callback(instance.freeInstance)
        plant = HostedPlant(instance, variables, links, log)
        plant.initialise(start)
        yield plant


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # fmpy raises bare Exceptions
        raise InputError(f"{path} cannot be run as a plant's FMU: {error}") from None
