"""Points in EEPROM."""

from dataclasses import replace

import pytest

import coldloop
from coldloop._field.persistent import PersistentPoints
from coldloop._field.write_budget import DAY, WriteBudget
from validation.trials import eeprom

SUPERHEAT = "setpoint_superheat_k"


def test_whatever_is_asked_a_budget_allows_24_writes_in_any_day_and_keeps_a_hand_back():
    now, times = [0.0], []
    for step in range(3 * 144):
        now[0], is_hand_back = 600.0 * step, step % 5 == 4
        budget = WriteBudget("a point", lambda: now[0])  # as after a restart
        if budget.wait(is_hand_back=is_hand_back) == 0:
            budget.spend(1.0, is_hand_back=is_hand_back)
            times.append(now[0])
            assert is_hand_back or budget.wait(is_hand_back=True) == 0
    assert eeprom.most_in_a_day(times) == 24


def test_a_clock_that_is_set_back_holds_a_point_for_a_day_at_most():
    now = [1e9]
    budget = WriteBudget("a point", lambda: now[0])
    for _ in range(24):
        budget.spend(1.0, is_hand_back=True)
    now[0] = 0.0
    assert budget.wait(is_hand_back=False) == DAY
    now[0] = DAY
    assert budget.wait(is_hand_back=False) == 0


def test_a_count_that_cannot_be_kept_is_refused(tmp_path, monkeypatch):
    WriteBudget("a point", float)
    (path,) = (tmp_path / "state").iterdir()
    path.write_text('{"writes": [{"ti')
    with pytest.raises(coldloop.InputError, match="is damaged"):
        WriteBudget("a point", float)
    monkeypatch.setenv("COLDLOOP_STATE", str(path / "folder"))
    with pytest.raises(coldloop.InputError, match="cannot write"):
        WriteBudget("a point", float)


@pytest.mark.slow
def test_a_day_of_a_plan_with_restarts_keeps_the_budget(tmp_path):
    found = eeprom.run(tmp_path, days=1)
    assert found.restarts > 25
    assert 5 <= eeprom.most_in_a_day(found.writes) <= 24


@pytest.mark.parametrize("protocol", ["modbus", pytest.param("bacnet", marks=pytest.mark.slow)])
def test_a_supervisor_that_keeps_restarting_says_how_often_it_writes_and_spares_the_point(
    rig, protocol
):
    rig = rig(protocol)
    written = [each for each in rig.text.splitlines() if each.startswith(SUPERHEAT)][-1]
    edits = [(written, written.replace(" }", ", persistent = true }"))]
    if protocol == "modbus":
        edits.append(("[fallback]", f"[fallback]\n{SUPERHEAT} = 9"))
    for _ in range(12):
        rig.start("supervise", *edits)
        rig.run(30)
        rig.connection.authority.hand_back()
    superheat, *_, heartbeat = rig.connection.write_rates()
    assert "at most 24 times a day" in superheat and "17,280 times a day" in heartbeat
    values = [value for _, name, value in rig.written if name == SUPERHEAT]
    assert len(values) <= 16  # eight changes, and a hand-back after each
    assert values[-1:] in ([], [9], [None])


def test_a_write_that_never_arrives_is_not_counted_and_none_is_sent_twice(rig):
    rig = rig("modbus")
    written = [each for each in rig.text.splitlines() if each.startswith(SUPERHEAT)][-1]
    rig.start("watch", (written, written.replace(" }", ", persistent = true }")))
    points = replace(rig.connection.points, mode="supervise")
    spared, point = PersistentPoints(rig.link, points, float), points.write[SUPERHEAT]
    for _ in range(30):
        with pytest.raises(coldloop.InputError, match="illegal value"):
            spared.write(point, -500)
    rig.written.clear()
    rig.wire.closes, rig.wire.drops = True, lambda: bool(rig.written)
    with pytest.raises(coldloop.NoSolutionError, match="does not answer"):
        spared.write(point, 850)
    assert [value for *_, value in rig.written] == [8.5]
