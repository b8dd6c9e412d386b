"""Small pieces of Modelica text, which the plant's blocks and the controller's share."""

from typing import NamedTuple

from ..core.signals import Signal

_HALF_CONNECTOR = 4  # on an icon that runs from -100 to 100


class Edge(NamedTuple):
    """A side of a block's icon."""

    causality: str
    x: int


LEFT = Edge("Input", -104)
RIGHT = Edge("Output", 104)


def height(index: int, count: int) -> int:
    """Of one of so many connectors, which are spread evenly down an edge."""
    return round(100 - 200 * (index + 0.5) / count)


def connector(signal: Signal, edge: Edge, index: int, count: int, condition: str = "") -> str:
    x, y, half = edge.x, height(index, count), _HALF_CONNECTOR
    typed = f"Real{edge.causality} {declared(signal)}"
    if signal.is_flag:
        typed = f"Boolean{edge.causality} {signal.name}"
    return (
        f'Modelica.Blocks.Interfaces.{typed}{condition} "{quoted(signal.description)}"\n'
        "        annotation (Placement(transformation("
        f"extent={{{{{x - half},{y - half}}},{{{x + half},{y + half}}}}})));"
    )


def declared(signal: Signal) -> str:
    return f'{signal.name}(unit="{signal.unit.fmi_name}")'


def group(name: str, more: str = "") -> str:
    return f'annotation ({more}Dialog(group="{name}"))'


def quoted(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"')


def lines(*each: str) -> str:
    return "\n".join(f"      {line}" for line in each)
