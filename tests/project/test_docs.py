import re
import shutil

import pytest

from docs.generate import signals_page
from validation.doc_examples import blocks, run_examples
from validation.support import ROOT, mostly_slow

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if blocks(page)]
SLOW = (
    "simulate",
    "run-studies",
    "supervise",
    "linearise",
    "model-your-equipment",
    "fit-a-compressor",
    "audit-a-plant",
    "connect-a-plant",
    "tutorial",
    "tutorial-control",
    "hold-a-temperature",
    "defrost-on-demand",
    "start-from-a-data-sheet",
    "save-on-fans",
    "use-an-fmu",
    "plan-by-price",
    "stage-and-dispatch",
)
QUICK = [page for page in WITH_EXAMPLES if page.stem not in SLOW]


@pytest.mark.parametrize("page", mostly_slow(WITH_EXAMPLES, QUICK), ids=lambda p: p.name)
def test_the_examples_run(page, url, tmp_path):
    if "curl" in page.read_text() and not shutil.which("curl"):
        pytest.skip("needs curl")
    run_examples(page, tmp_path, url)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_the_table_of_equations_names_what_is_in_the_code():
    page = ROOT / "docs/reference/paper.md"
    links = re.findall(r"\[`(?:\w+\.)?(\w+)`\]\(([^)]+\.py)\)", page.read_text())
    assert len(links) > 20
    for name, target in links:
        defined = rf"(def|class) {name}\b|^{name}\b.* = "
        assert re.search(defined, (page.parent / target).read_text(), re.MULTILINE), name


def test_the_signal_table_is_the_codes():
    assert (ROOT / "docs/reference/signals.md").read_text(encoding="utf-8") == signals_page()
