"""Which of a date's numbers is the day, the month and the year. One order holds for a whole log."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from enum import Enum
from typing import NamedTuple

from dateutil.parser import parserinfo

from ..errors import InputError, shown

NO_YEAR = 4
"""Stands for a year that is not written. It is a leap year, so that 29 February can be read."""

_ENGLISH = parserinfo()
_MARK = r"(?:[./-] ?| )"
_NUMBERS = re.compile(
    rf"(?<![0-9:])([0-9]{{4}}|[0-9]{{1,2}}){_MARK}([0-9]{{1,2}})"
    rf"(?:{_MARK}([0-9]{{4}}|[0-9]{{1,2}}))?(?![0-9:])\.?"
)
_AROUND_A_NAME = re.compile(
    rf"(?<![0-9:])([0-9]{{1,2}}){_MARK}([A-Za-z]{{3,9}}){_MARK}([0-9]{{2}})(?![0-9:])"
)


class Order(Enum):
    """An order of a date's fields. Its value has the places of the year, the month and the day."""

    MONTH_FIRST = 2, 0, 1
    DAY_FIRST = 2, 1, 0
    YEAR_FIRST = 0, 1, 2


class WrittenDate(NamedTuple):
    """A date whose meaning may depend on the order."""

    text: str
    fields: tuple[str, ...]
    """Three, or two if it has no year."""

    def read(self, order: Order) -> date | None:
        """The date in that order, or None if it is none. A leading year of four digits settles it."""
        fields = self.fields
        if len(fields[0]) == 4:
            order = Order.YEAR_FIRST
        if len(fields) == 2:
            fields = ("", *fields) if order is Order.YEAR_FIRST else (*fields, "")
        year, month, day = (fields[place] for place in order.value)
        try:
            return date(_whole_year(year), _ENGLISH.month(month) or int(month), int(day))
        except ValueError:
            return None


def _whole_year(written: str) -> int:
    if not written:
        return NO_YEAR
    if len(written) == 1:
        raise ValueError("a year has two digits or four")
    if len(written) == 4:
        return int(written)
    return datetime.strptime(written, "%y").year  # from 1969 to 2068, as POSIX has it


def has_month_name(text: str) -> bool:
    return any(map(_ENGLISH.month, re.findall("[A-Za-z]+", text)))


def find_date(text: str) -> WrittenDate | None:
    """Find a date anywhere in the text. None for one such as 1 July 2026, which needs no order."""
    found = (_AROUND_A_NAME if has_month_name(text) else _NUMBERS).search(text)
    return WrittenDate(found[0], tuple(filter(None, found.groups()))) if found else None


class Ordering(NamedTuple):
    order: Order
    doubt: str = ""
    """If all the dates are one day, which another order would make another: the question to ask."""


def settle_order(
    written: Iterable[WrittenDate], day_first: bool | None, year_first: bool | None
) -> Ordering:
    """The one order in which every date can be read, and which agrees with a column map's keys."""
    dates = [each for each in dict.fromkeys(written) if any(map(each.read, Order))]
    dates = [each for each in dates if len(each.fields[0]) < 4]
    if year_first is None and all(len(each.fields) == 2 for each in dates):
        year_first = False
    stated = _stated_orders(day_first, year_first)
    orders = [order for order in stated if all(each.read(order) for each in dates)]
    if not orders:
        raise InputError(_contradiction(dates, stated))

    # A log's days change often, and its years seldom.
    spans = {order: _years_spanned(dates, order) for order in orders}
    orders = [order for order in orders if spans[order] == min(spans.values())]
    # Custom settles some: no country writes month.day, and 01-Jul-26 has its day first.
    if Order.DAY_FIRST in orders and all("." in each.text for each in dates):
        orders = [order for order in orders if order is not Order.MONTH_FIRST]
    if Order.DAY_FIRST in orders and all(has_month_name(each.text) for each in dates):
        orders = [Order.DAY_FIRST]

    first, *others = orders
    disputed = [each for each in dates if any(each.read(o) != each.read(first) for o in others)]
    if not disputed or day_first is not None:
        return Ordering(first)
    question = _question(disputed[0], orders)
    if len({each.read(first) for each in dates}) > 1:
        raise InputError(question)
    return Ordering(first, question)


def _stated_orders(day_first: bool | None, year_first: bool | None) -> list[Order]:
    """`day_first` alone leaves the year's place open, but the year then comes last if it can."""
    if year_first:
        return [Order.YEAR_FIRST]
    orders = list(Order)
    if year_first is not None:
        orders.remove(Order.YEAR_FIRST)
    if day_first is not None:
        orders.remove(Order.MONTH_FIRST if day_first else Order.DAY_FIRST)
    return orders


def _years_spanned(dates: list[WrittenDate], order: Order) -> int:
    years = [day.year for each in dates if len(each.fields) == 3 and (day := each.read(order))]
    return max(years, default=0) - min(years, default=0)


def _words(order: Order) -> str:
    return order.name.lower().replace("_", " ")


def _contradiction(dates: list[WrittenDate], stated: list[Order]) -> str:
    misfits = (
        f"{shown(next(each.text for each in dates if not each.read(order)))} cannot have the "
        f"{_words(order)}"
        for order in stated
    )
    advice = "write them all as 2026-06-30"
    if len(stated) < len(Order):
        advice = "check day_first and year_first in the column map"
    return f"no one order fits all the dates, as {', and '.join(misfits)}: {advice}"


def _question(example: WrittenDate, orders: list[Order]) -> str:
    keys, choices = "day_first = true or day_first = false", "the day or the month"
    if Order.YEAR_FIRST in orders:
        keys, choices = f"{keys}, or year_first = true,", "the day, the month or the year"
    return (
        f"does {shown(example.text)} have {choices} first? Write dates as 2026-06-30. Or, if the "
        f"command takes a column map, put {keys} at its top"
    )
