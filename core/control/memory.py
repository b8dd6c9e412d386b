"""All that a controller remembers between steps, as a string that fits a BMS point.

Version 1 is `1.` and then, in URL-safe base64 and little-endian: a tag of the plant and the law
(4 bytes), three bytes of flags, 32-bit floats, and a CRC-32 of all that. The floats are the time
without a sensor, the five conditions, and then the law's own numbers.
"""

import base64
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..plant import Plant
from ..signals import CONDITIONS, Conditions
from ..symbolic import Array, Flags
from .request import MEASURED

_PREFIX = "1."
_HEAD, _CHECK = struct.Struct("<I3B"), struct.Struct("<I")
_FLOAT = np.dtype("<f4")
_UNPACKED = np.arange(256)[:, None] >> np.arange(len(MEASURED)) & 1 > 0
_UNPACKED.flags.writeable = False


class Notes(NamedTuple):
    """What a control law keeps."""

    numbers: Array
    doubted: Flags = np.zeros(len(MEASURED), dtype=bool)
    """The sensors whose last reading was a surprise."""
    relaxed: bool = False


class Memory(NamedTuple):
    notes: Notes
    conditions: Conditions
    fitted: Flags
    """The sensors that have ever given a value."""
    blind_time: float = 0.0
    """For how long one of them has given none."""
    stopped: bool = False


class UnusableStateError(Exception):
    """Its text completes 'The state ...'."""


def _tag(plant: Plant, law: str) -> int:
    """Of the plant's name and refrigerant only, so that a state outlives a retuned plant file."""
    return zlib.crc32(f"{plant.name}\n{plant.refrigerant}\n{law}".encode())


def _packed(flags: Flags) -> int:
    return sum(flag << place for place, flag in enumerate(flags.tolist()))


def encode(plant: Plant, law: str, memory: Memory) -> str:
    notes = memory.notes
    flags = _packed(memory.fitted), _packed(notes.doubted), notes.relaxed + 2 * memory.stopped
    numbers = [memory.blind_time, *vars(memory.conditions).values(), *notes.numbers.tolist()]
    body = _HEAD.pack(_tag(plant, law), *flags) + np.array(numbers, dtype=_FLOAT).tobytes()
    packed = body + _CHECK.pack(zlib.crc32(body))
    return _PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def decode(plant: Plant, law: str, size: int, text: str) -> Memory:
    """`size` is how many numbers the law keeps."""
    try:
        packed = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
        body, check = packed[: -_CHECK.size], packed[-_CHECK.size :]
        tag, fitted, doubted, flags = _HEAD.unpack_from(body)
        numbers = np.frombuffer(body, _FLOAT, offset=_HEAD.size).tolist()
    except (ValueError, struct.error):
        raise UnusableStateError("was damaged") from None
    if not (text.startswith(_PREFIX) and check == _CHECK.pack(zlib.crc32(body))):
        raise UnusableStateError("was damaged")
    if tag != _tag(plant, law):
        raise UnusableStateError("came from another plant")
    first = 1 + len(CONDITIONS)
    if len(numbers) != first + size or not math.isfinite(sum(numbers)):
        raise UnusableStateError("was damaged")
    notes = Notes(np.array(numbers[first:]), _UNPACKED[doubted], bool(flags & 1))
    conditions = Conditions(*numbers[1:first])
    return Memory(notes, conditions, _UNPACKED[fitted], numbers[0], bool(flags & 2))
