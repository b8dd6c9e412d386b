"""A compressor's envelope: a convex polygon of (evaporating, condensing) dew points, in °C."""

import math
from functools import lru_cache

from ..errors import InputError, shown
from ..numerics.symbolic import Expr
from ..signals import SIGNALS

Envelope = tuple[tuple[float, float], ...]
_NAME = "compressor.envelope"
_MOST_CORNERS = 20  # makers draw about six
_STRAIGHT = 1e-6  # K by which a corner may stand outside another's edge


def depths(envelope: Envelope, evaporating: Expr, condensing: Expr) -> list[Expr]:
    """How far a point is inside each edge, in K."""
    return [a * evaporating + b * condensing + c for a, b, c in _edges(envelope)]


@lru_cache(maxsize=256)
def _edges(envelope: Envelope) -> list[tuple[float, float, float]]:
    """Whichever way round the corners go. A corner that is repeated makes no edge."""
    pairs = [(p, q) for p, q in zip(envelope, (*envelope[1:], envelope[0]), strict=True) if p != q]
    way = math.copysign(1, sum(p[0] * q[1] - q[0] * p[1] for p, q in pairs))
    edges = []
    for p, q in pairs:
        scale = way / math.dist(p, q)
        a, b = scale * (p[1] - q[1]), scale * (q[0] - p[0])
        edges.append((a, b, -a * p[0] - b * p[1]))
    return edges


def check_envelope(envelope: object) -> None:
    """Refuse what is not a convex polygon of dew points."""
    if not (
        isinstance(envelope, tuple)
        and 3 <= len(envelope) <= _MOST_CORNERS
        and all(isinstance(corner, tuple) and len(corner) == 2 for corner in envelope)
    ):
        raise InputError(
            f"{_NAME} = {shown(envelope)} is not allowed: expected 3 to {_MOST_CORNERS} corners, "
            "each [evaporating_c, condensing_c]"
        )
    for corner in envelope:
        for name, value in zip(("evaporating_c", "condensing_c"), corner, strict=True):
            SIGNALS[name].check(value, f"{_NAME}: {name}")
        if corner[0] > corner[1]:
            raise InputError(
                f"{_NAME}: the corner {list(corner)} evaporates above where it condenses: "
                "expected [evaporating_c, condensing_c]"
            )
    found = {corner: depths(envelope, *corner) for corner in envelope}
    if max((depth for each in found.values() for depth in each), default=0) < 1:
        raise InputError(f"{_NAME} has no inside: expected corners that are not on one line")
    for corner, each in found.items():
        if min(each) < -_STRAIGHT:
            raise InputError(
                f"{_NAME} is not convex, as {list(corner)} lies outside one of its edges: list the "
                "corners in order, and leave out any that point inwards"
            )
