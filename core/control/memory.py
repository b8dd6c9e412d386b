"""All that a controller remembers between steps, as a string that fits a BMS point.

Version 1 is `1.` and then, in URL-safe base64: the plant's tag (4 bytes), flags (1), the
estimate as little-endian 32-bit floats, and a CRC-32 of all that.
"""

import base64
import struct
import zlib
from typing import NamedTuple

import numpy as np

from ..models.circuit import STATE_SIZE
from ..plant import Plant
from .estimator import Estimate
from .linear import UNCERTAIN
from .request import MEASURED

MAX_LENGTH = 200
_PREFIX = "1."
_SIZES = (STATE_SIZE, len(UNCERTAIN), len(MEASURED))
_BODY = struct.Struct(f"<IB{sum(_SIZES)}f")
_CHECK = struct.Struct("<I")


class Memory(NamedTuple):
    estimate: Estimate
    relaxed: bool = False


class UnusableStateError(Exception):
    """Its text completes 'The state ...'."""


def _tag(plant: Plant) -> int:
    """Name and refrigerant only, so that a state outlives a retuned or refitted plant file."""
    return zlib.crc32(f"{plant.name}\n{plant.refrigerant}".encode())


def encode(plant: Plant, memory: Memory) -> str:
    body = _BODY.pack(_tag(plant), memory.relaxed, *np.concatenate(memory.estimate))
    packed = body + _CHECK.pack(zlib.crc32(body))
    return _PREFIX + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def decode(plant: Plant, text: str) -> Memory:
    try:
        packed = base64.urlsafe_b64decode(text.removeprefix(_PREFIX) + "==")
        body, check = packed[: -_CHECK.size], packed[-_CHECK.size :]
        tag, relaxed, *numbers = _BODY.unpack(body)
    except (ValueError, struct.error):
        raise UnusableStateError("was damaged") from None
    whole = text.startswith(_PREFIX) and check == _CHECK.pack(zlib.crc32(body))
    if not (whole and np.isfinite(numbers).all()):
        raise UnusableStateError("was damaged")
    if tag != _tag(plant):
        raise UnusableStateError("came from another plant")
    return Memory(Estimate(*np.split(np.array(numbers), np.cumsum(_SIZES)[:-1])), bool(relaxed))
