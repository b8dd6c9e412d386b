import math

import pytest

import coldloop
from coldloop.core.signals import SIGNALS
from coldloop.core.tables.units import conversion

BTU_AN_HOUR = 1055.056 / 3600  # W


@pytest.mark.parametrize(
    ("unit", "signal", "one"),
    [
        *((unit, "cooling_w", 1e3 * BTU_AN_HOUR) for unit in ("MBH", "mbh", "kBtu/h", "KBTUH")),
        ("MMBtu/h", "cooling_w", 1e6 * BTU_AN_HOUR),
        *((unit, "compressor_speed_hz", 1 / 60) for unit in ("revolution/min", "cycle/min", "RPM")),
        *((unit, "compressor_speed_hz", 1) for unit in ("turn/s", "rev/s", "1/s", "hertz")),
        ("rad/s", "compressor_speed_hz", 1 / math.tau),
        ("mbarg", "evaporator_pressure_bara", 1.01425),
        ("inHga", "evaporator_pressure_bara", 0.0338639),
    ],
)
def test_a_unit_is_read_as_the_trade_means_it(unit, signal, one):
    assert sum(conversion(unit, SIGNALS[signal])) == pytest.approx(one, rel=1e-5)


@pytest.mark.parametrize(
    ("unit", "signal", "words"),
    [
        *((unit, "cooling_w", "a thousand to some") for unit in ("MBtu/h", "MBTU/hr", "MBtuh")),
        ("kVA", "total_power_w", "apparent power"),
        ("deg", "valve_opening_pct", "cannot be converted"),
    ],
)
def test_a_unit_that_would_mislead_is_refused(unit, signal, words):
    with pytest.raises(coldloop.InputError, match=words):
        conversion(unit, SIGNALS[signal])
