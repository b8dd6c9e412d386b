import csv
import re

import pytest

import coldloop
from coldloop._reports.reproduce import papers_loop
from coldloop._studies.paper import FINAL_COPS


@pytest.mark.parametrize("kind", ["pnmpc", "fbff"])
@pytest.mark.parametrize("point", FINAL_COPS)
def test_on_the_papers_references_both_controllers_end_short_of_the_optimum(point, kind):
    cop = papers_loop(point, kind).kpis.final_cop
    assert cop == pytest.approx(FINAL_COPS[point], rel=0.025)
    assert cop < 0.99 * coldloop.optimize(cooling_w=600).cop


@pytest.mark.long
def test_the_report_stands_alone_and_marks_what_was_fitted(tmp_path):
    page = coldloop.reproduce(tmp_path).read_text()
    assert page.count('src="data:image/png') == 8
    assert all((tmp_path / link).exists() for link in re.findall(r'href="([^"]*)"', page))
    rows = list(csv.DictReader((tmp_path / "table_1.csv").read_text().splitlines()))
    assert {(row["basis"], row["agrees"]) for row in rows} == {("fitted", "yes")}
    assert 'class="differs"' in page
    claims = csv.DictReader((tmp_path / "controller_claims.csv").read_text().splitlines())
    assert [row["agrees"] for row in claims if "settles sooner" in row["claim"]] == ["yes"] * 2
