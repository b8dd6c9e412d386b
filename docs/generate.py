"""Write the pages and pictures that come from the code: python -m docs.generate"""

import base64
import re
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from playwright.sync_api import sync_playwright

import coldloop
from coldloop._field.trends import Trends
from coldloop._reports import plots
from coldloop._reports.policy_plots import draw_months
from coldloop._reports.run_plots import draw_runs
from coldloop._runs.local_service import free_port, local_service
from coldloop._studies import paper
from coldloop._studies.policies import compared
from coldloop.api.view import live_view
from coldloop.core import signals
from coldloop.core.optimisation.demand import PART_LOAD
from coldloop.core.plants import plant
from examples.make_year import hours
from validation.doc_examples import run_examples
from validation.trials.field import HOST, Rig

DOCS = Path(__file__).parent


def table(title, group):
    rows = [
        f"| `{name}` | {each.unit.symbol} | {each.description} | {span(each)} |"
        for name, each in group.items()
    ]
    return "\n".join([title, "", "| name | unit | meaning | range |", "|---|---|---|---|", *rows])


def span(signal):
    if signal.high == float("inf"):
        return f"from {signal.low:g}" if signal.low > -signal.high else ""
    return f"{signal.low:g} to {signal.high:g}"


def signals_page():
    figures = {"charge_kg": signals.SIGNALS["charge_kg"]}
    for section, kind in plant.SECTIONS.items():
        if section not in ("condenser", "conditions"):
            figures |= signals.signals_of(kind, f"{section}.")
    parts = [
        "# Signals",
        "<!-- Written by docs/generate.py from core/signals.py and core/plants. -->\n"
        "One set of names serves plant files, Python, JSON, CSV and the FMUs. Each name ends in its\n"
        "unit. Pressures are absolute, and enthalpies have CoolProp's default reference state.",
        table("## Inputs", signals.INPUTS),
        table("With several compressors:", signals.STAGE_SIGNALS),
        table("## Conditions", signals.CONDITIONS),
        table("## Outputs", signals.OUTPUTS),
        table("## Inventory", signals.INVENTORY),
        table("## A load", signals.LOAD_SIGNALS),
        table("## Frost", signals.FROST_SIGNALS),
        table("## An optimum at part load", PART_LOAD),
        table("## Simulations and FMUs only", signals.DETAILS | signals.TOTALS),
        table("## Plant files\n\n`[condenser]` has the keys of `[evaporator]`.", figures),
    ]
    return "\n\n".join(parts) + "\n"


def draw_page(browser):
    page = browser.new_page(viewport={"width": 1200, "height": 860})
    with local_service() as service:
        page.goto(service.url)
        page.fill("#cooling_w", "680")
        page.wait_for_selector("#curl:has-text('680')")
        page.wait_for_selector("#cop circle")
        page.screenshot(path=DOCS / "images/page.png", full_page=True)


def draw_live_view(browser, folder):
    with closing(Rig(folder, "modbus", "air-chiller")) as rig:
        rig.start("control")
        trends, port = Trends(rig.connection, "control"), free_port()
        for enable, factor in ((0.0, 1.0), (1.0, 1.0), (1.0, 1.25)):
            rig.set("enable", enable)
            rig.scale_demand(factor)
            rig.run(900 if enable else 300, each=trends.add)
        page = browser.new_page(viewport={"width": 1200, "height": 860})
        with live_view(trends.now, HOST, port, False):
            page.goto(f"http://{HOST}:{port}/")
            page.wait_for_selector("#readings tr")
            page.screenshot(path=DOCS / "images/live.png")


def main():
    (DOCS / "reference/signals.md").write_text(signals_page(), encoding="utf-8")
    runs = {name: coldloop.simulate(paper.FIGURE_3, model=name) for name in ("smb", "reduced")}
    figure, _ = draw_runs(runs, "The experiment of the paper's figure 3, on both models")
    plots.save(figure, DOCS / "images/figure3.png")
    with tempfile.TemporaryDirectory() as folder:
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            draw_page(browser)
            draw_live_view(browser, Path(folder))
        coldloop.demo(folder)
        shutil.copy(Path(folder, "loop.png"), DOCS / "images/demo.png")
        run_examples(DOCS / "tutorial.md", meters := Path(folder, "meters"))
        run_examples(DOCS / "tutorial-control.md", Path(folder))
        for name in ("sweep", "loop"):
            shutil.copy(Path(folder, name, f"{name}.png"), DOCS / f"images/tutorial-{name}.png")
        run_examples(DOCS / "how-to/hold-a-temperature.md", own := Path(folder, "day"))
        shutil.copy(own / "out/loop.png", DOCS / "images/day.png")
        run_examples(DOCS / "how-to/supervise.md", own := Path(folder, "supervise"))
        shutil.copy(own / "out/loop.png", DOCS / "images/supervise.png")
        coldloop.plan(DOCS.parent / "examples/forecast.csv", "cold-store", load_c=3, out=folder)
        shutil.copy(Path(folder, "plan.png"), DOCS / "images/plan.png")
        year = list(coldloop.study("profile", "air-chiller", profile=hours(), price_per_kwh=0.25))
        plots.save(draw_months("air-chiller", compared(year)), DOCS / "images/profile.png")
        run_examples(DOCS / "how-to/audit-a-plant.md", own := Path(folder, "audit"))
        pages = {
            "tutorial-days": meters / "mine.html",
            "tutorial-parity": Path(folder, "fitted.html"),
            "audit": own / "audit/audit.html",
        }
        for name, page in pages.items():
            last = re.findall(r'base64,([^"]+)', page.read_text(encoding="utf-8"))[-1]
            (DOCS / f"images/{name}.png").write_bytes(base64.b64decode(last))


if __name__ == "__main__":
    main()
