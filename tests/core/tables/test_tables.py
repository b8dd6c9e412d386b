import pytest

import coldloop
from coldloop.core.signals import SIGNALS
from coldloop.core.tables.columns import ColumnMap, read_map
from coldloop.core.tables.reader import read_table, rows_of

CLEAN = "time_s,valve_opening_pct\n0,44.5\n1200,50\n"


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return [values for _, values in rows_of(path, SIGNALS)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        ("Time\uff08min\uff09,valve_opening_pct\n0,44.5\n20,50\n", "utf-8"),
        ("Time,valve_opening_pct\n0 s,44.5 %\n20 min,50 %\n", "utf-8"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Prüflauf 3\n\ntime_s;valve_opening_pct\ns;%\n0;44,5\n;\n1200;50\n", "cp1252"),
        (
            '"Time_s", "Valve opening pct",\n"0", "44,5",\n1.2e3, 50,\n'.replace("1.2e3", "12e2"),
            "utf-8",
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    expected = [{"time_s": 0, "valve_opening_pct": 44.5}, {"time_s": 1200, "valve_opening_pct": 50}]
    assert read(tmp_path, text, encoding) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("opening", "openning"), "did you mean valve_opening_pct"),
        (CLEAN.replace("50", "NaN"), "line 3: valve_opening_pct = 'NaN'"),
        (CLEAN.replace("50", "150"), "line 3: valve_opening_pct = 150 .* 0 to 100"),
        (CLEAN.replace("44.5", "44,5"), "line 2 has 3 cells"),
        ("time_s;valve_opening_pct\n1.200;50\n", "thousands"),
        ("time_s,valve_opening_pct\nkg,%\n1,50\n", "'time_s': the unit 'kg' .* to s$"),
        ("refrigerant_flow_kg_s (m³/h)\n1\n", "for a volume flow"),
        ("time,cop\n01/02/2024,1\n02/02/2024,1\n", "Write dates as 2026-06-30"),
        (CLEAN.replace("\n0,", "\nn/a,"), "line 2: time_s = 'n/a' .* a number"),
        ("Time,cop\n0 min,1\n20,1\n", "needs a unit"),
        ("time_s,time_s\n1,2\n", "twice"),
        ("time_s\n", "no rows"),
        ("", "no header"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(coldloop.InputError, match=words):
        read(tmp_path, text)


def test_a_maps_markers_are_empty_cells_and_its_stages_are_refused(tmp_path):
    (path := tmp_path / "table.csv").write_text("superheat_k,cop\n5,3\n77,4\n")
    found = read_table(path, SIGNALS, ColumnMap(missing=(77,))).columns["superheat_k"]
    assert found == pytest.approx([5, float("nan")], nan_ok=True)
    with pytest.raises(coldloop.InputError, match="stages are not allowed"):
        read_table(path, SIGNALS, ColumnMap(stages={"cop": (1, 2)}))


def test_a_map_that_is_nested_too_deeply_is_refused_in_words(tmp_path):
    (path := tmp_path / "map.toml").write_text("missing = " + "[" * 5000)
    with pytest.raises(coldloop.InputError, match="not valid TOML"):
        read_map(path, SIGNALS)


def test_a_map_that_is_not_there_is_named_once(tmp_path):
    with pytest.raises(coldloop.InputError, match=r"^cannot read"):
        read_map(tmp_path / "map.toml", SIGNALS)
