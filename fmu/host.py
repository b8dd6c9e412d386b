"""Step a plant's FMU with fmpy."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import fmpy
from fmpy.fmi1 import FMICallException

from ..core.errors import InputError, NoSolutionError, shown, suggest
from ..core.signals import INPUTS, OUTPUTS, SIGNALS


class HostedPlant:
    """An initialised FMU. Its signals are read and written by name."""

    def __init__(self, instance: Any, variables: Mapping[str, Any], log: list[str]) -> None:
        self._instance, self._variables, self._log = instance, variables, log
        self._time = 0.0

    def read(self) -> dict[str, float]:
        values = {"time_s": self._time}
        for kind, get in (("Real", self._instance.getReal), ("Integer", self._instance.getInteger)):
            known = [v for v in self._variables.values() if v.name in SIGNALS and v.type == kind]
            numbers = get([each.valueReference for each in known])
            values.update(zip((each.name for each in known), numbers, strict=True))
        return values

    def step(self, step_s: float, changes: Mapping[str, float]) -> None:
        with self._explained(NoSolutionError):
            self._set(changes)
            self._instance.doStep(self._time, step_s)
        self._time += step_s

    def initialise(self, start: Mapping[str, float]) -> None:
        with self._explained(InputError):
            self._set(start)
            self._instance.setupExperiment(startTime=0.0)
            self._instance.enterInitializationMode()
            self._instance.exitInitializationMode()

    def _set(self, values: Mapping[str, float]) -> None:
        settable = [n for n, v in self._variables.items() if v.causality in ("input", "parameter")]
        for name in values:
            if name not in settable:
                raise InputError(
                    f"{shown(name)} cannot be set in this FMU: {suggest(name, settable)}"
                )
        references = [self._variables[name].valueReference for name in values]
        self._instance.setReal(references, list(values.values()))

    @contextmanager
    def _explained(self, kind: type[Exception]) -> Iterator[None]:
        try:
            yield
        except FMICallException as error:
            reason = " ".join(self._log[-1].split()) if self._log else error
            raise kind(f"the FMU stopped: {reason}") from None


@contextmanager
def hosted(path: Path, start: Mapping[str, float]) -> Iterator[HostedPlant]:
    """Load an FMU, and initialise it with these inputs and parameters."""
    log: list[str] = []

    def logger(*arguments: Any) -> None:
        log.append(arguments[-1].decode(errors="replace"))

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        try:
            description = fmpy.read_model_description(path)
            variables = {each.name: each for each in description.modelVariables}
            if missing := [name for name in (*INPUTS, *OUTPUTS) if name not in variables]:
                raise ValueError(f"it has no variable {missing[0]}")
            fmpy.extract(path, folder)
            instance = fmpy.instantiate_fmu(
                folder, description, "CoSimulation", debug_logging=True, logger=logger
            )
        except Exception as error:  # fmpy raises bare Exceptions
            raise InputError(f"{path} cannot be run as a plant's FMU: {error}") from None
        stack.callback(instance.freeInstance)
        plant = HostedPlant(instance, variables, log)
        plant.initialise(start)
        yield plant
