"""Named records as flat vectors, which is how kernels and the controller's state take them."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, Generic

import casadi as ca
import numpy as np

from .symbolic import Array, Expr, Record, column


def _is_record(value: object) -> bool:
    return hasattr(value, "_fields")


def _leaves(record: Any) -> list[Any]:
    return [leaf for field in record for leaf in (_leaves(field) if _is_record(field) else [field])]


def _mapped(record: Any, change: Any) -> Any:
    return type(record)(*(_mapped(f, change) if _is_record(f) else change(f) for f in record))


def writer(vector: Array) -> Callable[..., None]:
    """A function that fills a vector with its arguments, several times as fast as NumPy would."""
    return partial(struct.Struct(f"{len(vector)}d").pack_into, vector.data, 0)


class Packing(Generic[Record]):
    """Where the fields of a record, and of the records in it, lie in one vector.

    In the `template`, a list stands for a vector of its length, and anything else for one number.
    """

    def __init__(self, template: Record) -> None:
        self.template = template
        self.items: list[Any] = []
        """What the template holds for each number."""
        self.at: Record = _mapped(template, self._place)
        """An index for each number, and a slice for each vector."""

    def _place(self, field: Any) -> int | slice:
        start = len(self.items)
        self.items += field if isinstance(field, list) else [field]
        return slice(start, len(self.items)) if isinstance(field, list) else start

    def unpack(self, vector: Expr) -> Record:
        record: Record = _mapped(self.at, vector.__getitem__)
        return record

    def pack(self, record: Record) -> Array:
        """One number may stand for a whole vector."""
        vector = np.empty(len(self.items))
        for place, value in zip(_leaves(self.at), _leaves(record), strict=True):
            vector[place] = value
        return vector

    def symbols(self, name: str) -> tuple[Expr, Record]:
        """A vector of new symbols, and the same as a record."""
        vector = ca.SX.sym(name, len(self.items))
        return vector, self.unpack(vector)

    def column(self, record: Record) -> Expr:
        """`pack`, for expressions."""
        vector = column(_leaves(record))
        assert vector.numel() == len(self.items), "a field has the wrong length"
        return vector
