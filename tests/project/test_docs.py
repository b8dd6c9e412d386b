"""Blocks marked `python` and `bash` run, in order, in a scratch folder. Those marked `sh` do not."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs.generate import signals_page
from validation.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_examples_run(page, url, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in blocks(page):
        if "curl" in code and not shutil.which("curl"):
            pytest.skip("needs curl")
        command = [sys.executable, "-c"] if language == "python" else ["bash", "-e", "-c"]
        done = subprocess.run(
            [*command, code.replace("http://127.0.0.1:8000", url)],
            cwd=tmp_path,
            env=os.environ | {"PATH": search, "no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert '"valid":false' not in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_signal_table_is_the_codes():
    assert (ROOT / "docs/signals.md").read_text(encoding="utf-8") == signals_page()
