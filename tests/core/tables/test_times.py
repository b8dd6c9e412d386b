"""One log in many spellings of time gives the same instants, or a question."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coldloop
from coldloop.core.tables.cells import TEXT
from coldloop.core.tables.columns import ColumnMap
from coldloop.core.tables.times import Stamps, read_times

DAY_FIRST = {"day_first": True}
MONTH_FIRST = {"day_first": False}
YEAR_FIRST = {"year_first": True}
DATES = {
    **dict.fromkeys(("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y"), DAY_FIRST),
    **dict.fromkeys(("%d-%m-%y", "%d. %m. %Y", "%d %m %Y", "%d-%b-%y", "%d %b %y"), DAY_FIRST),
    **dict.fromkeys(("%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"), MONTH_FIRST),
    **dict.fromkeys(("%y-%m-%d", "%y/%m/%d", "%y.%m.%d"), YEAR_FIRST),
    **{each: {} for each in ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %B %Y", "%b %d, %Y")},
}
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S%p", "%H:%M:%S.000")
LAYOUTS = ("{d} {c}{z}", "%a {d} {c}{z}", "%A, {d}, {c}{z}", "{c}{z} {d}", "{c}{z}, %a {d}")
ZONES = {
    "": 0,
    " UTC": 0,
    " +02:00": 2,
    " UTC+02:00": 2,
    " GMT-5": -5,
    " CEST": 2,
    " UTC+0530": 5.5,
}


def read(cells, **keys):
    (times,), calendar = read_times([Stamps.of(np.array(cells, dtype=TEXT))], ColumnMap(**keys))
    return times.tolist(), calendar


@settings(max_examples=400)
@given(
    start=st.datetimes(datetime(2005, 1, 1), datetime(2035, 1, 1)),
    hours=st.sampled_from([1, 7, 40, 300]),
    spelling=st.tuples(*(st.sampled_from(list(each)) for each in (LAYOUTS, DATES, CLOCKS, ZONES))),
)
def test_every_spelling_gives_the_same_instants_or_a_question(start, hours, spelling):
    layout, date, clock, zone = spelling
    moments = [
        start.replace(second=0, microsecond=0) + timedelta(hours=hours * n) for n in range(5)
    ]
    cells = [each.strftime(layout.format(d=date, c=clock, z=zone)) for each in moments]
    instants = [each.replace(tzinfo=UTC).timestamp() - 3600 * ZONES[zone] for each in moments]
    assert read(cells, **DATES[date])[0] == instants
    try:
        times, calendar = read(cells)
    except coldloop.InputError as error:
        assert "first?" in str(error) and DATES[date]
    else:
        assert times == instants or "first?" in calendar.doubt


@pytest.mark.parametrize(
    ("cells", "keys", "moment"),
    [
        (["Wed 01/07/2026 00:00", "Thu 02/07/2026 00:00"], DAY_FIRST, "2026-07-01T00:00:00"),
        (["00:00:00 01.07.2026", "00:00:00 02.07.2026"], {}, "2026-07-01T00:00:00"),
        (["26-07-01 00:00", "26-07-02 00:00"], {}, "2026-07-01T00:00:00"),
        (["26-07-01 00:00", "26-07-02 00:00"], DAY_FIRST, "2026-07-01T00:00:00"),
        (["2026-07-01 02:00 UTC+02:00"], {}, "2026-07-01T00:00:00+00:00"),
        (["Wed Jul 01 2026 02:00:00 GMT+0200 (CEST)"], {}, "2026-07-01T00:00:00+00:00"),
        (["2026-07-01T02:00:00+02:00"], {}, "2026-07-01T00:00:00+00:00"),
        (["20260701T1405"], {}, "2026-07-01T14:05:00"),
        (["1.7.2026 14.05", "2.7.2026 14.05"], {}, "2026-07-01T14:05:00"),
        (["01/07 14:05", "02/07 14:05"], DAY_FIRST, "--07-01T14:05:00"),
        (["01.07. 14:05", "02.07. 14:05"], {}, "--07-01T14:05:00"),
        (["07/01  14:05", "07/13  14:05"], {}, "--07-01T14:05:00"),
    ],
)
def test_a_spelling_means_what_its_writer_meant(cells, keys, moment):
    times, calendar = read(cells, **keys)
    assert (calendar.moment(times[0]), calendar.doubt) == (moment, "")


@pytest.mark.parametrize(
    ("cells", "keys", "words"),
    [
        (["Wed 01/07/2026 00:00", "Thu 02/07/2026 00:00"], {}, "'01/07/2026' have the day or the"),
        (["01/07 00:00", "02/07 00:00"], {}, "'01/07' have the day or the month"),
        (["13/07/2026 00:00", "07/14/2026 00:00"], {}, "no one order fits"),
        (["07/12/2026 00:00", "07/13/2026 00:00"], DAY_FIRST, "'07/13/2026' cannot have the day"),
    ],
)
def test_dates_that_fit_several_orders_or_none_are_refused(cells, keys, words):
    with pytest.raises(coldloop.InputError, match=words):
        read(cells, **keys)
