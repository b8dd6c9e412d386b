"""Bytes as a `state` string: its version, and then URL-safe base64 that ends in a CRC-32."""

import base64
import struct
import zlib

from ...errors import InputError, shown
from ...plants.plant import Plant

_TAG = struct.Struct("<H")
_CHECK = struct.Struct("<I")


class UnusableStateError(Exception):
    """Its text completes 'The state ...'."""


def given_state(state: object) -> str:
    """Empty if there is none."""
    if not (state is None or isinstance(state, str)):
        raise InputError(f"state = {shown(state)} is not allowed: expected the last reply's text")
    return (state or "").strip()


def plant_tag(plant: Plant, owner: str) -> int:
    """Of the plant's name, refrigerant and duty only, so that a state outlives a retuned plant file."""
    owner += "" if plant.duty == "cooling" else f" {plant.duty}"
    return zlib.crc32(f"{plant.name}\n{plant.refrigerant}\n{owner}".encode())


def sealed(prefix: str, tag: int, body: bytes) -> str:
    """With the tag's low 2 bytes in front. The CRC covers the prefix too."""
    tagged = _TAG.pack(tag & 0xFFFF) + body
    packed = tagged + _CHECK.pack(zlib.crc32(prefix.encode() + tagged))
    return prefix + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def unsealed(text: str, prefix: str, tag: int, least_size: int) -> bytes:
    """The body that was `sealed`."""
    tagged = checked(text.removeprefix(prefix), text[: len(prefix)].encode(errors="replace"))
    if not tagged.startswith(_TAG.pack(tag & 0xFFFF)):
        raise UnusableStateError("came from another plant, or another duty")
    if len(tagged) < _TAG.size + least_size:
        raise UnusableStateError("was damaged")
    return tagged[_TAG.size :]


def checked(text: str, covered: bytes) -> bytes:
    """The bytes before the CRC, if that is right for `covered` and those."""
    try:
        packed = base64.urlsafe_b64decode(text + "==")
    except ValueError:
        packed = b""
    body, check = packed[: -_CHECK.size], packed[-_CHECK.size :]
    if not body or check != _CHECK.pack(zlib.crc32(covered + body)):
        raise UnusableStateError("was damaged")
    return body
