"""Audits of chillers that share no equation with the model. `benchmarks/audits.py` has the full trial."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import coldloop
from validation.support import mostly_long
from validation.trials import other_chiller
from validation.trials.exports import POWER
from validation.trials.other_chiller import COOLANT_OUT, FULL_SIZES
from validation.trials.sensors import write

pytestmark = pytest.mark.slow
CHILLER = other_chiller.draw(np.random.default_rng(5))
HOURS = np.arange(96)
FLOW = "condenser_secondary_flow_kg_s"


@cache
def fitted():
    with tempfile.TemporaryDirectory() as folder:
        sound = other_chiller.log(CHILLER, np.random.default_rng(0), 48)
        plant = coldloop.calibrate(write(sound, Path(folder, "log.csv")), CHILLER.file).plant
        coldloop.save_plant(plant, Path(folder, "plant.toml"))
        return coldloop.load_plant(Path(folder, "plant.toml"))


def log(**faults):
    return other_chiller.log(CHILLER, np.random.default_rng(1), len(HOURS), faults)


def findings(folder, columns):
    return list(coldloop.audit(write(columns, folder / "log.csv"), fitted()).findings)


def test_a_sound_plant_raises_nothing_once_the_models_own_error_is_learnt(tmp_path):
    assert findings(tmp_path, log()) == []


@pytest.mark.parametrize(
    "cause",
    mostly_long(list(FULL_SIZES)[:-1], ["undercharge", "non_condensables", "low_evaporator_flow"]),
)
def test_a_fault_is_named_and_dated(cause, tmp_path):
    (found,) = findings(tmp_path, log(**{cause: FULL_SIZES[cause] * (HOURS >= 48)}))
    assert (found.cause, found.since, found.until) == (cause, "2026-06-02T23:30:00", None)


def test_a_logged_flow_that_is_low_raises_only_that(tmp_path):
    usual = getattr(CHILLER.file.conditions, FLOW)
    (found,) = findings(tmp_path, log(low_condenser_flow=0.2) | {FLOW: 0.8 * usual + 0 * HOURS})
    assert (found.cause, "20% below" in found.evidence) == ("low_condenser_flow", True)


def test_a_sensor_that_is_wrong_for_14_hours_is_listed(tmp_path):
    columns = log()
    columns[COOLANT_OUT] += 2 * ((HOURS >= 30) & (HOURS < 44))
    (found,) = findings(tmp_path, columns)
    assert (found.signal, found.since, found.until) == (
        COOLANT_OUT,
        "2026-06-02T05:30:00",
        "2026-06-02T19:00:00",
    )


def test_a_change_that_fits_no_fault_is_still_dated_and_costed(tmp_path):
    columns, later = log(), HOURS >= 48
    columns[POWER] *= 1 + 0.1 * later
    columns["evaporator_pressure_bara"] *= 1 + 0.08 * later
    columns["condenser_pressure_bara"] *= 1 - 0.06 * later
    columns["subcooling_k"] += 2 * later
    (found,) = findings(tmp_path, columns)
    assert (found.cause, found.since) == ("unexplained", "2026-06-02T23:30:00")
    assert found.cost_pct == pytest.approx(100 / 11, rel=0.2)
