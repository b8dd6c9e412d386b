"""All that the supervisor remembers between calls, and its `state` string.

That is "s1." and then bytes, sealed as a controller's are. To change a quantiser is to make a new
version. A new number goes in an optional section.
"""

from typing import Any, NamedTuple

import numpy as np

from ..control.state.quantisation import DITHERS, FLAG, BitPacker, Quantiser
from ..control.state.sealing import plant_tag, sealed, unsealed
from ..control.state.sections import Section, decode_sections, encode_sections
from ..numerics.packing import Packing, map_fields
from ..numerics.symbolic import Array
from ..plants.limits import FLOWS
from ..plants.plant import Plant
from .search import SUPERHEAT
from .snapshot import FACTORS
from .window import EMPTY_WINDOW, WINDOW_QUANTISERS, Window

CHOSEN = (SUPERHEAT, *FLOWS)
"""What it chooses. The dew points follow from these."""
WRITTEN = (*CHOSEN, "condensing_c", "evaporating_c")
BARRIER_TIME = 86400.0  # s
CYCLING_TIME = 1800.0
"""Seconds of running after a stop, for which a plant is taken to be one that cycles."""
_PREFIX = "s1."


class Trial(NamedTuple):
    """The plant just before a change that has not been judged yet."""

    open: Any
    to_save: Any
    """Or else it was made for a limit or for the demand, and may cost power."""
    chosen: Any
    setpoint: Any
    """Of the superheat."""
    power_ratio: Any
    """Its total power over the model's."""


class Barrier(NamedTuple):
    """Each of CHOSEN may not go past a value again, in the way that made things worse."""

    values: Any
    ways: Any
    """+1 for up, -1 for down, and 0 for no barrier."""
    time_left: Any


class Memory(NamedTuple):
    window: Window
    log_factors: Any
    exponents: Any
    written: Any
    has_written: Any
    wait: Any
    """Seconds until it may make another change."""
    trial: Trial
    trial_age: Any
    barrier: Barrier
    dips: Any
    """The recent count of readings with far too little superheat."""
    dither_index: Any


_DEW_POINT = Quantiser(-150, 250, 0.01)
_FLOW = Quantiser(0, 1e4, 1e-7, 3e-4)
_CHOSEN = [Quantiser(0, 160, 0.01), *[_FLOW] * len(FLOWS)]
_QUANTISERS = Memory(
    window=WINDOW_QUANTISERS,
    log_factors=[Quantiser(-1.4, 1.4, 2e-4)] * len(FACTORS),
    exponents=[Quantiser(-1, 1, 2e-3)] * len(FLOWS),
    written=[*_CHOSEN, _DEW_POINT, _DEW_POINT],
    has_written=FLAG,
    wait=Quantiser(0, 4095, 1),
    trial=Trial(FLAG, FLAG, _CHOSEN, _CHOSEN[0], Quantiser(0, 100, 1e-4, 2e-4)),
    trial_age=Quantiser(0, 8191, 1),
    barrier=Barrier(_CHOSEN, [Quantiser(-1, 1, 1)] * len(CHOSEN), Quantiser(0, BARRIER_TIME, 1)),
    dips=Quantiser(0, 2.5, 0.01),
    dither_index=Quantiser(0, DITHERS - 1, 1),
)
_MEMORY = Packing(_QUANTISERS)
_PACKER = BitPacker(_MEMORY.items(_QUANTISERS))
_RUN_TIME = Section(1, [Quantiser(0, CYCLING_TIME, 1)])


def _unpacked(numbers: Array) -> Memory:
    memory: Memory = map_fields(_MEMORY.unpack(numbers), lambda field: np.asarray(field).tolist())
    return memory


FIRST_MEMORY = _unpacked(np.zeros(_MEMORY.size))._replace(window=EMPTY_WINDOW)


def encode(plant: Plant, memory: Memory, run_time: float) -> str:
    """`run_time` is the seconds since the compressor was last seen to stand."""
    dither_index = int(memory.dither_index + 1) % DITHERS
    body = _PACKER.encode(_MEMORY.pack(memory._replace(dither_index=dither_index)), dither_index)
    if run_time < CYCLING_TIME:
        body += encode_sections({_RUN_TIME: np.array([run_time])}, dither_index)
    return sealed(_PREFIX, plant_tag(plant, "supervisor"), body)


def decode(plant: Plant, text: str) -> tuple[Memory, float]:
    """The memory, and the run time."""
    body = unsealed(text, _PREFIX, plant_tag(plant, "supervisor"), _PACKER.size)
    sections = decode_sections(body[_PACKER.size :], [_RUN_TIME])
    run_time = sections[_RUN_TIME].item() if sections else CYCLING_TIME
    return _unpacked(_PACKER.decode(body).round(12)), run_time
