"""Named records as flat vectors, which is how kernels and the controller's state take them."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, Generic

import casadi as ca
import numpy as np

from .symbolic import Array, Expr, Record, column


def _is_record(value: object) -> bool:
    return hasattr(value, "_fields")


def _flattener(places: Any) -> Callable[[Any], list[Any]]:
    """Gives a record's leaves. Its shape is looked at once, as every control step needs them."""
    inner = [(i, _flattener(field)) for i, field in enumerate(places) if _is_record(field)][::-1]

    def leaves(record: Any) -> list[Any]:
        found = list(record)
        for index, flatten in inner:
            found[index : index + 1] = flatten(found[index])
        return found

    return leaves


def _reader(places: Any) -> Callable[[Any], Any]:
    """Gives the record in a vector, likewise."""
    kind = type(places)
    fields = [_reader(field) if _is_record(field) else itemgetter(field) for field in places]
    return lambda vector: tuple.__new__(kind, [read(vector) for read in fields])


def _mapped(record: Any, change: Any) -> Any:
    return type(record)(*(_mapped(f, change) if _is_record(f) else change(f) for f in record))


class Packing(Generic[Record]):
    """Where the fields of a record, and of the records in it, lie in one vector.

    In the `template`, a list stands for a vector of its length, and anything else for one number.
    """

    def __init__(self, template: Record) -> None:
        self.items: list[Any] = []
        """What the template holds for each number."""
        self.at: Record = _mapped(template, self._place)
        """An index for each number, and a slice for each vector."""
        self._leaves, self._read = _flattener(self.at), _reader(self.at)
        self._places = self._leaves(self.at)

    def _place(self, field: Any) -> int | slice:
        start = len(self.items)
        self.items += field if isinstance(field, list) else [field]
        return slice(start, len(self.items)) if isinstance(field, list) else start

    def unpack(self, vector: Expr) -> Record:
        record: Record = self._read(vector)
        return record

    def pack(self, record: Record) -> Array:
        """One number may stand for a whole vector."""
        vector = np.empty(len(self.items))
        for place, value in zip(self._places, self._leaves(record), strict=True):
            vector[place] = value
        return vector

    def symbols(self, name: str) -> tuple[Expr, Record]:
        """A vector of new symbols, and the same as a record."""
        vector = ca.SX.sym(name, len(self.items))
        return vector, self.unpack(vector)

    def column(self, record: Record) -> Expr:
        """`pack`, for expressions."""
        vector = column(self._leaves(record))
        assert vector.numel() == len(self.items), "a field has the wrong length"
        return vector
