import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coldloop
from coldloop._runs.csv_files import growing_csv
from coldloop.core.files import read_text
from coldloop.core.plants.plantfile import format_plant
from validation.support import ROOT, cli, plant

WORDS = [
    "m³/h",
    "°C",
    "Prüflauf",
    "µ",
    "€",
    "température",
    "×",
    "–",
    "“a”",
    "ΔT",
    "1,5",
    ";;;;",
    "\n",
]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(WORDS), max_size=12),
    st.sampled_from([0, 3000]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_text_reads_back_as_it_was_saved(tmp_path_factory, words, rows, encoding):
    raw = ("1,2,3\n" * rows + " ".join(words)).encode(encoding, "ignore")
    (path := tmp_path_factory.getbasetemp() / "saved.txt").write_bytes(raw)
    assert read_text(path) == raw.decode(encoding)


@pytest.mark.parametrize("raw", [bytes(range(256)), "time_s\n".encode("utf-16-le"), b"\x81\x8d"])
def test_what_is_not_text_is_refused(tmp_path, raw):
    (path := tmp_path / "log.csv").write_bytes(raw)
    with pytest.raises(coldloop.InputError, match="save it as UTF-8"):
        read_text(path)


def test_a_link_is_written_through_and_its_file_keeps_its_permissions(tmp_path):
    (real := tmp_path / "real.toml").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link.toml").symlink_to(real.name)
    coldloop.save_plant(plant(), link)
    assert link.is_symlink() and coldloop.load_plant(real) == plant()
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_table_that_grows_is_written_through_a_link_too(tmp_path):
    (link := tmp_path / "link.csv").symlink_to("real.csv")
    with growing_csv(link, ["cop"]) as write:
        write({"cop": 3.0})
    assert link.is_symlink() and (tmp_path / "real.csv").read_text() == "cop\n3\n"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.toml")
    with ThreadPoolExecutor(1) as reader:
        read = reader.submit(pipe.read_text)
        coldloop.save_plant(plant(), pipe)
        assert read.result(10) == format_plant(plant()) and pipe.is_fifo()


def test_results_can_go_to_standard_output():
    inputs = ROOT / "examples/figure3.csv"
    done = cli("simulate", "reduced", "--inputs", inputs, "--step-s", 600, "-o", "/dev/stdout")
    assert done.returncode == 0 and done.stdout.startswith("time_s,")


def test_a_circle_of_links_is_refused_in_words(tmp_path):
    (link := tmp_path / "link.toml").symlink_to("link.toml")
    with pytest.raises(coldloop.InputError, match="cannot write"):
        coldloop.save_plant(plant(), link)
