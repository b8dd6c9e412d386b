"""modelDescription.xml, for both kinds of FMU."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from .variables import Variable

ERROR_CATEGORY = "logStatusError"


class Identity(NamedTuple):
    """What an FMU says of itself."""

    identifier: str
    """The name of the binary."""
    guid: str
    description: str
    step: float


def describe(
    identity: Identity, variables: Sequence[Variable], sources: Sequence[str] = ()
) -> Element:
    """Build the root of modelDescription.xml.

    `sources` are the C files of a native FMU. Without any, it is one that needs Python.
    """
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=identity.identifier,
        guid=identity.guid,
        description=identity.description,
        generationTool="coldloop" if sources else "coldloop, with PythonFMU",
        variableNamingConvention="structured",
    )
    interface = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identity.identifier,
        needsExecutionTool="false",  # Python runs inside the host, and is no tool beside it
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
        canSerializeFMUstate="true",
    )
    if sources:
        files = SubElement(interface, "SourceFiles")
        for name in sources:
            SubElement(files, "File", name=name)

    definitions = SubElement(root, "UnitDefinitions")
    for name, unit in {v.signal.unit.fmi_name: v.signal.unit for v in variables}.items():
        scale = {"factor": repr(unit.factor), "offset": repr(unit.offset)}
        powers = {base: str(power) for base, power in unit.base.items()}
        SubElement(SubElement(definitions, "Unit", name=name), "BaseUnit", powers | scale)
    categories = SubElement(root, "LogCategories")
    SubElement(categories, "Category", name=ERROR_CATEGORY, description="Why a call failed")
    SubElement(
        root, "DefaultExperiment", startTime="0", stopTime="600", stepSize=repr(identity.step)
    )

    listed = SubElement(root, "ModelVariables")
    for reference, variable in enumerate(variables):
        _add_variable(listed, reference, variable)

    structure = SubElement(root, "ModelStructure")
    outputs, initial = SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")
    for index, variable in enumerate(variables, start=1):
        if variable.causality == "output":
            # An input acts from the next step on, so a host sees no algebraic loop.
            SubElement(outputs, "Unknown", index=str(index), dependencies="")
            if variable.start is None:
                first = SubElement(initial, "Unknown", index=str(index))
                if variable.first_from is not None:
                    known = (i for i, v in enumerate(variables, 1) if v.name in variable.first_from)
                    first.set("dependencies", " ".join(map(str, known)))
    if not len(initial):
        structure.remove(initial)
    return root


def _add_variable(parent: Element, reference: int, variable: Variable) -> None:
    signal = variable.signal
    element = SubElement(
        parent,
        "ScalarVariable",
        name=signal.name,
        valueReference=str(reference),
        description=signal.description,
        causality=variable.causality,
        variability=variable.variability,
    )
    if variable.causality != "input":
        element.set("initial", "calculated" if variable.start is None else "exact")
    numbers = {"min": signal.low, "max": signal.high, "start": variable.start}
    kind = int if signal.whole else float
    attributes = {
        k: repr(kind(v)) for k, v in numbers.items() if v is not None and math.isfinite(v)
    }
    if signal.whole:
        SubElement(element, "Integer", attributes)
    else:
        SubElement(element, "Real", attributes, unit=signal.unit.fmi_name)
