"""What every pythonfmu FMU shares: variables, FMI's order of calls, saved states, and errors."""

import copy
import ctypes
import json
import os
import sys
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar
from xml.etree.ElementTree import Element

from pythonfmu import Fmi2Slave
from pythonfmu.enums import Fmi2Status

from ..core.errors import ColdloopError, InputError
from ..core.models.simulation import STEP
from ..core.plants.plantfile import parse_plant
from .description import ERROR_CATEGORY, Identity, describe
from .variables import Variable

PLANT_FILE = "plant.toml"
SETTINGS_FILE = "settings.json"
_T = TypeVar("_T")


def keep_alive(*objects: object) -> None:
    """Add a reference to each, for one that pythonfmu's C++ is about to drop without owning it."""
    for each in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(each))


@cache
def _prevent_abort_at_exit(binary: Path) -> None:
    """On Linux, pythonfmu's library releases its interpreter twice as the process exits.

    The second time it touches freed memory, and the host may abort. If its own finaliser runs
    first, both find nothing to release.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # no library is loaded while the FMU is built
            library = ctypes.CDLL(str(binary), os.RTLD_NOLOAD | os.RTLD_NOW)
            ctypes.CDLL(None)["__cxa_atexit"](library.finalizePythonInterpreter, None, None)


class Slave(Fmi2Slave):  # type: ignore[misc]
    """The base of coldloop's pythonfmu FMUs.

    A subclass lists its variables, and fills in `values` as it starts and steps.
    """

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        resources = Path(self.resources)
        self.plant = parse_plant((resources / PLANT_FILE).read_text(encoding="utf-8-sig"))
        self.settings = json.loads((resources / SETTINGS_FILE).read_text())
        self.identity = Identity(*self.settings["identity"])
        self.modelName = self.identity.identifier
        _prevent_abort_at_exit(resources.parent / "binaries/linux64" / f"{self.modelName}.so")
        self.variables = self.list_variables()
        self.values = {v.name: v.start for v in self.variables if v.start is not None}
        self.phase = "instantiated"
        self.time = 0.0
        self.started = False

    @abstractmethod
    def list_variables(self) -> list[Variable]: ...

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def advance(self, step: float) -> None: ...

    @abstractmethod
    def hidden_state(self) -> Any:
        """Whatever is not in `values`, as JSON can hold it."""

    @abstractmethod
    def restore(self, hidden: Any) -> None: ...

    def to_xml(self, model_options: object = None) -> Element:
        return describe(self.identity, self.variables)

    def setup_experiment(self, start_time: float, *_: object) -> None:
        self._require("fmi2SetupExperiment", "instantiated")
        self.time = start_time

    def enter_initialization_mode(self) -> None:
        self._require("fmi2EnterInitializationMode", "instantiated")
        self.phase = "initialising"

    def exit_initialization_mode(self) -> None:
        self._require("fmi2ExitInitializationMode", "initialising")
        self._ensure_started()
        self.phase = "stepping"

    def terminate(self) -> None:
        self._require("fmi2Terminate", "stepping")
        self.phase = "terminated"

    def do_step(self, current_time: float, step_size: float) -> bool:
        """A step that fails is discarded, so that the host keeps its results so far."""
        try:
            if self.phase != "stepping":
                raise InputError(f"fmi2DoStep is not allowed while the FMU is {self.phase}")
            self.time = current_time
            self.advance(STEP.check(step_size, "the communication step"))
        except ColdloopError as error:
            self.log(self._announce(str(error)), Fmi2Status.error, ERROR_CATEGORY)
            return False
        return True

    def get_real(self, references: Sequence[int]) -> list[float]:
        return [float(self._get(reference, whole=False)) for reference in references]

    def get_integer(self, references: Sequence[int]) -> list[int]:
        return [int(self._get(reference, whole=True)) for reference in references]

    def set_real(self, references: Sequence[int], values: Sequence[float]) -> None:
        for reference, value in zip(references, values, strict=True):
            self._set(self._variable(reference, whole=False), value)

    def set_integer(self, references: Sequence[int], values: Sequence[int]) -> None:
        for reference, value in zip(references, values, strict=True):
            self._set(self._variable(reference, whole=True), value)

    def _none_of_this_type(self, references: Sequence[int], *_: object) -> list[Any]:
        if references:
            self._refuse(f"value reference {references[0]} is no variable of this type")
        return []

    get_boolean = get_string = set_boolean = set_string = _none_of_this_type

    def _get_fmu_state(self) -> dict[str, Any]:
        shown = {name: getattr(self, name) for name in ("values", "phase", "time", "started")}
        return copy.deepcopy({**shown, "guid": self.identity.guid, "hidden": self.hidden_state()})

    def _set_fmu_state(self, state: Any) -> None:
        if not isinstance(state, dict) or state.get("guid") != self.identity.guid:
            self._refuse("this state is damaged, or was saved by another FMU")
        for name in ("values", "phase", "time", "started"):
            setattr(self, name, copy.copy(state[name]))
        self._or_refuse(lambda: self.restore(state["hidden"]))

    @staticmethod
    def _fmu_state_from_bytes(state: bytes) -> Any:
        try:
            return json.loads(state)
        except ValueError:
            return {}  # refused when it is set, where there is an instance to say so

    def _variable(self, reference: int, *, whole: bool) -> Variable:
        if (
            not 0 <= reference < len(self.variables)
            or self.variables[reference].signal.whole != whole
        ):
            self._refuse(f"value reference {reference} is no variable of this type")
        return self.variables[reference]

    def _get(self, reference: int, *, whole: bool) -> float:
        variable = self._variable(reference, whole=whole)
        if variable.start is None:
            self._ensure_started()
        return self.values[variable.name]

    def _set(self, variable: Variable, value: float) -> None:
        if self.phase == "terminated":
            self._refuse(f"{variable.name} cannot be set while the FMU is terminated")
        early = self.phase in ("instantiated", "initialising")
        if variable.causality == "output":
            self._refuse(f"{variable.name} is an output, and cannot be set")
        if variable.variability == "fixed" and not early:
            self._refuse(f"{variable.name} cannot be set after initialisation")
        value = variable.without_round_off(value)
        if early and value != self.values[variable.name]:
            self.started = False
        self.values[variable.name] = value

    def _ensure_started(self) -> None:
        if not self.started:
            self._or_refuse(self.start)
            self.started = True

    def _require(self, call: str, phase: str) -> None:
        if self.phase != phase:
            self._refuse(f"{call} is not allowed while the FMU is {self.phase}")

    def _or_refuse(self, action: Callable[[], _T]) -> _T:
        try:
            return action()
        except ColdloopError as error:
            self._refuse(str(error))

    def _refuse(self, message: str) -> NoReturn:
        """Outside a step, pythonfmu can report nothing but an exception, as fmi2Fatal."""
        keep_alive(type(self), self, self.log_queue)  # it drops these now, and again when freed
        raise ValueError(self._announce(message))

    def _announce(self, message: str) -> str:
        """Also to stderr, as the host's logger hears pythonfmu only with debug logging on."""
        if sys.stderr is not None:
            print(f"{self.instance_name}: {message}", file=sys.stderr)
        return message.replace("%", "%%").replace("#", "##")  # FMI's logger gives both a meaning
