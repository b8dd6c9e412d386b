"""The pages, in headless Chromium."""

import json
import os
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

import coldloop
from coldloop._runs.local_service import free_port, local_service
from coldloop.core.plants.plantfile import format_plant
from validation.support import UNCOMPILED, plant

NAME = "<script>alert('x')</script>"
LINES = """cells => cells.map(cell => {
    const text = new Range();
    text.selectNodeContents(cell);
    return text.getClientRects().length;
})"""
expect.set_options(timeout=60_000)


def test_an_engineer_explores_a_plant_on_a_phone_by_keyboard(browser, tmp_path):
    (file := tmp_path / "odd.toml").write_text(format_plant(plant().changed({"name": NAME})))
    with local_service(["--plant", "seville", "--plant", str(file)], UNCOMPILED) as (url, *_):
        page, trouble = browser.new_page(viewport={"width": 360, "height": 740}), []
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on(
            "request", lambda request: request.url.startswith(url) or trouble.append(request.url)
        )
        for event in ("pageerror", "dialog"):
            page.on(event, lambda happening: trouble.append(happening))
        page.goto(url)
        cop, curl = page.locator("#setpoints td").first, page.locator("#curl")
        expect(cop).to_have_text("1.247")
        expect(page.locator("#cycle polyline")).to_have_count(3)
        expect(page.locator("#cop circle")).to_have_count(2)

        for key in ("Tab", "Tab", "Tab", "PageUp"):  # the link, the plant, and the demand's slider
            page.keyboard.press(key)
        expect(cop).not_to_have_text("1.247")
        page.fill("#cooling_w", "900")
        expect(page.locator("#message")).to_contain_text("above the most that this plant can give")

        page.select_option("#plant", index=1)
        expect(curl).to_contain_text(NAME[:8])
        expect(page.locator("#plant option").last).to_have_text(f"{NAME} (R404A)")
        if shutil.which("curl"):
            shell = {"shell": True, "env": os.environ | {"no_proxy": "127.0.0.1"}}
            reply = json.loads(subprocess.check_output(curl.text_content(), **shell))
            assert f"{reply['cop']:.4g}" == cop.text_content()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.set_viewport_size({"width": 280, "height": 740})
        assert set(page.locator("#setpoints tr:not(:last-child) td").evaluate_all(LINES)) == {1}
        page.set_viewport_size({"width": 360, "height": 740})

        page.get_by_role("link", name="Routes").click()
        expect(page.get_by_role("heading", name="POST /pnmpc-step")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert trouble == []


@pytest.mark.long
def test_the_page_asks_for_the_token_and_does_not_show_it(browser):
    with local_service(environment=UNCOMPILED | {"COLDLOOP_TOKEN": "s3cret"}) as (url, *_):
        page = browser.new_page()
        page.goto(url)
        page.fill("#token", "s3cret")
        page.keyboard.press("Enter")
        expect(page.locator("#curl")).to_contain_text("$COLDLOOP_TOKEN")
        assert "s3cret" not in page.locator("main").text_content()


@pytest.mark.long
def test_the_page_asks_a_heat_pump_for_heat_and_shows_how_long_a_fixed_speed_runs(
    browser, tmp_path
):
    fixed = coldloop.load_plant("heat-pump").changed({"limits.compressor_speed_hz": (60, 60)})
    coldloop.save_plant(fixed, tmp_path / "fixed.toml")
    best = coldloop.optimize(fixed, heating_w=3000, goal="reachable")
    with local_service(["--plant", str(tmp_path / "fixed.toml")], UNCOMPILED) as (url, *_):
        page = browser.new_page()
        page.goto(url)
        page.fill("#heating_w", "3000")
        cells = page.locator("#setpoints td")
        expect(cells.nth(2)).to_have_text(f"{best.run_fraction:.4g}")
        expect(cells.first).to_have_text(f"{best.heating_cop:.4g}")
        page.fill("#evaporator_secondary_in_c", "0")
        expect(page.locator("#message")).to_contain_text("frost")


@pytest.mark.long
def test_the_page_splits_the_total_power_by_consumer_against_the_fans_speed(browser):
    best = coldloop.optimize("air-chiller", cooling_w=22e3, goal="reachable")
    with local_service(["--plant", "air-chiller"], UNCOMPILED) as (url, *_):
        page = browser.new_page()
        page.goto(url)
        page.fill("#cooling_w", "22000")
        fan = page.locator("#setpoints tr", has_text="Condenser flow").locator("td").first
        expect(fan).to_have_text(f"{best.condenser_flow_pct:.4g}")
        expect(page.locator("#fan polygon")).to_have_count(3)
        edge = page.locator("#fan polyline").get_attribute("points").split()
        lowest = max(float(point.split(",")[1]) for point in edge)
        assert 0 <= float(page.locator("#fan circle").get_attribute("cy")) - lowest < 1


@pytest.mark.long
def test_the_page_drops_its_numbers_in_an_outage_and_comes_back_with_the_new_plant(browser):
    page, port = browser.new_page(), free_port()
    cells, trouble = page.locator("#setpoints td"), page.locator("#trouble")
    with local_service([], UNCOMPILED, port) as (url, *_):
        page.goto(url)
        expect(cells.first).to_have_text("1.247")
        page.fill("#cooling_w", "900")
        expect(page.locator("#message")).to_contain_text("with 0.392 kg, 713.52 W")
    expect(trouble).to_contain_text("out of date", timeout=15_000)
    expect(cells).to_have_count(0)
    with local_service(["--plant", "cold-room"], UNCOMPILED, port):
        expect(page.locator("#curl")).to_contain_text("cold-room")
        expect(page.locator("#plant option")).to_have_text(["cold-room (R449A)"])
        expect(trouble).to_be_empty()


def test_the_page_warns_of_ice_and_of_what_the_data_did_not_cover(browser, tmp_path):
    stored = coldloop.load_plant("water-chiller").changed(
        {"limits.evaporating_c": None, "calibration.compressor_speed_hz": (40, 60)}
    )
    coldloop.save_plant(stored, tmp_path / "stored.toml")
    with local_service(["--plant", str(tmp_path / "stored.toml")], UNCOMPILED) as (url, *_):
        page = browser.new_page()
        page.goto(url)
        page.fill("#cooling_w", "20000")
        for words in (
            "may freeze",
            "outside the plant's data in compressor_speed_hz",
            "cannot say",
        ):
            expect(page.locator("#message")).to_contain_text(words)
