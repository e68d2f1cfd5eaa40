import re
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon.access import Access
from beamctl.daemon.server import running_daemon
from beamctl.model.figures.catalogue import FIGURES
from support import TAYLOR, db, fast_bench, needs_program, plain_sum, write_cut

pytestmark = [pytest.mark.slow, needs_program("chromium")]
expect.set_options(timeout=30_000)
MARKUP = '<img src=x onerror="window.ran=1"><b>bold</b>'


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, errors, urls = browser.new_page(viewport={"width": 1280, "height": 720}), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        browser.close()
    assert not errors
    assert all(re.match(r"(blob:)?http://127\.0\.0\.1:|data:", url) for url in urls)


def traces(page):
    drawn = page.evaluate("document.getElementById('pattern').data.map(t => [t.name, t.x, t.y])")
    return {name: (x, y) for name, x, y in drawn}


def test_plan_apply_measure_and_compare(page, tmp_path):
    with beamctl.local_daemon(fast_bench(16)) as client:
        page.goto(client.url)
        expect(page.locator("#apply")).to_be_enabled()
        box = page.locator("#pattern .nsewdrag").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 4, box["y"] + 20, delay=100)
        expect(page.locator("#metrics")).to_contain_text(re.compile(r"Null at -4[45]"))
        page.get_by_label("Remove the null").press("Enter")
        page.keyboard.type("-30\n")
        page.get_by_label("Steering slider").press("ArrowRight")
        expect(page.locator("#metrics")).to_contain_text("Null at -30°")
        expect(page.locator("#apply")).to_be_enabled()
        assert client.status()["beam"] is None
        page.locator("#apply").press("Enter")
        expect(page.locator("#applied")).to_contain_text("20.5°")

        # What is drawn is the plain sum of the codes that were sent.
        sent, places = client.status()["beam"], [(0.5 * k, 0) for k in range(16)]
        weights = np.exp(2j * np.pi * np.array(sent["phase_codes"]) / 32)
        weights *= 10 ** (-0.5 * np.array(sent["attenuator_codes"]) / 20)
        angles, levels = traces(page)["Quantized"]
        field = np.abs(plain_sum(places, weights, np.sin(np.radians(angles))))
        assert 10 ** (np.array(levels) / 20) == pytest.approx(field / field.max(), abs=1e-3)
        assert db(plain_sum(places, weights, -0.5) / field.max()) < -50
        drawn = page.evaluate("document.getElementById('elements').data[0].marker.color")
        assert drawn == sent["phase_codes"]

        page.get_by_label("Name").fill(MARKUP)
        page.locator("#measure").click()
        expect(page.locator("#verdict")).to_contain_text("Pass")
        expect(page.locator("#runs")).to_contain_text(MARKUP)
        assert len(traces(page)["Run 1"][0]) == 181
        with page.expect_download() as download:
            page.locator("#report").click()
        assert "&lt;b&gt;bold" in download.value.path().read_text()

        page.locator("#file").set_input_files(write_cut(tmp_path / "a.csv", angles, field[::-1]))
        expect(page.locator("#verdict")).to_contain_text("Fail")
        for view, layer in (("polar", ".polarlayer .scatterlayer"), ("map", ".hm image")):
            page.get_by_label("View").select_option(view)
            expect(page.locator(f"#pattern {layer}").first).to_be_visible()

        client.measure({"name": MARKUP}, {"taper": TAYLOR}, angles_deg=range(-90, 91, 5))
        page.reload()
        page.get_by_label("Run 2").check()
        expect(page.locator("#pattern .legend")).to_contain_text(MARKUP)
        assert page.evaluate("window.ran") is None
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280


def test_every_figure_reads_as_it_does_in_the_terminal(page):
    values = [0.0, -0.0004, 0.0123456, -29.9712, 7.0, 123.456, [20.004, -3.3333]]
    script = """async (values) => {
        const { FIGURES, amount } = await import("./console/figures.js");
        const shown = (each) => [each.heading, ...values.map((value) => amount(each, value))];
        return Object.values(FIGURES).filter((each) => each.form !== "s").map(shown);
    }"""
    with beamctl.local_daemon(fast_bench()) as client:
        page.goto(client.url)
        shown = page.evaluate(script, values)
    assert shown == [
        [each.heading, *(each.amount(value).replace("-", "−") for value in values)]
        for each in FIGURES.values()
        if each.form != "s"
    ]


def test_a_token_live_points_abort_a_lease_and_a_restart(page, tmp_path):
    bench, token = read_bench(fast_bench([4, 4], simulation={"speed": 5})), "t" * 20
    with ExitStack() as stack:
        url = stack.enter_context(running_daemon(bench, tmp_path, Access(token=token))).url
        client = stack.enter_context(beamctl.Client(url, token=token))
        page.goto(url)
        page.get_by_label("needs its token").fill(token)
        page.keyboard.press("Enter")
        page.locator("#measure").click()
        expect(page.locator("#stage")).to_contain_text(re.compile(r"measuring .* left"))
        expect(page.locator("#pattern .points path").nth(2)).to_be_attached()
        page.locator("#abort").click()
        expect(page.locator("#runs")).to_contain_text("aborted")
        expect(page.locator("#applied")).to_contain_text("safe")
        assert 0 < client.run(1)["samples_taken"] < 181
        client.take_lease("night run")
        expect(page.locator("#lease")).to_have_text("Held by night run")
        expect(page.locator("#apply")).to_be_disabled()
    expect(page.locator("#offline")).to_be_visible()
    access = Access(port=int(url.rpartition(":")[2]), token=token)
    with running_daemon(read_bench(fast_bench([4, 4])), tmp_path, access):
        page.locator("#calibrate").click()
        expect(page.locator("#calibration")).to_contain_text("Calibration 1")
        expect(page.locator("#offline")).to_be_hidden()


def test_a_missed_null_and_an_edited_bench_are_shown(page, saved):
    keys = fast_bench(16, 7, {"dead_elements": [6]})
    with beamctl.local_daemon(saved("a.json", keys)) as client:
        client.measure({"nulls": [{"direction_deg": -32.4, "depth_db": -50}]})
        page.goto(client.url)
        page.locator("#runs input").check()
        expect(page.locator("#verdict")).to_contain_text("Fail: dead element")
        expect(page.locator("#checks")).to_contain_text(re.compile(r"Missed: .*-32.4°, −2\d"))
        expect(page.locator("#pattern")).to_contain_text("φ = 0° cut")
        saved("a.json", keys | {"name": "new"})
        expect(page.locator("#notices")).to_contain_text("a.json has changed")


def test_a_raster_is_timed_measured_and_mapped(page):
    keys = fast_bench([4, 4], positioner={"mount": "az_over_el"}, range={"distance_m": 0.6})
    with beamctl.local_daemon(keys) as client:
        page.goto(client.url)
        expect(page.locator("#measure")).to_be_enabled()
        page.select_option("#layout", "raster")
        for name, value in (("step", 10), ("second-step", 15)):
            page.locator(f"#{name}").fill(str(value))
        page.keyboard.press("Tab")
        expect(page.locator("#estimate")).to_contain_text("171 stops, about")
        page.locator("#measure").click()
        expect(page.locator("#figures")).to_contain_text(re.compile("Far field.*Elevation"))
        expect(page.locator("#pattern .hm image")).to_have_count(3)
        assert list(traces(page)) == ["Measured", "Predicted", "Difference"]
        page.select_option("#view", "cut")
        expect(page.locator("#pattern .legend")).to_contain_text("elevation cut, far field")


def test_a_days_work_on_a_panel(page, tmp_path):
    keys = fast_bench([4, 4], 5, {"dead_elements": [6]}, positioner={"mount": "az_over_el"})
    page.on("dialog", lambda dialog: dialog.accept())
    with beamctl.local_daemon(keys) as client:
        page.goto(client.url)
        page.select_option("#method", "uniform")
        for name, value in (
            ("elevation", 15),
            ("null", -25),
            ("null-elevation", -10),
            ("null-depth", -30),
            ("null-width", 2),
        ):
            page.locator(f"#{name}").fill(str(value))
        page.locator("#add-null").click()
        expect(page.locator("#metrics")).to_contain_text("Null at az -25°, el -10°")
        page.reload()
        with page.expect_download() as download:
            page.locator("#save").click()
        download.value.save_as(file := tmp_path / "mine.beam.toml")
        beam = beamctl.load_beam(file)
        assert (beam.name, beam.nulls[0].depth_db, beam.nulls[0].width_deg) == (
            "taper at az 20°, el 15°",
            -30,
            2,
        )

        page.locator("#characterize").click()
        expect(page.locator("#calibrated")).to_contain_text("Calibration 1 is stored, and active")
        expect(page.locator("#dead")).to_have_text("✕ Dead: element 6")
        page.locator("#standard").fill("10")
        page.locator("#reference").click()
        expect(page.locator("#calibration")).to_contain_text("gain reference 1")

        file.write_text('name = "mine"\nsteer_deg = { azimuth = -10, elevation = 5 }\nfocus_m = 50')
        page.locator("#beam-file").set_input_files(file)
        expect(page.locator("#elevation")).to_have_value("5")
        page.locator("#frequency").fill("3.0")
        page.keyboard.press("Tab")
        page.locator("#measure").click()
        expect(page.locator("#runs")).to_contain_text("✓ pass")
        assert client.run(1)["setup"]["beams"][0]["setting"]["plan"]["beam"]["focus_m"] == 50
        assert client.run(1)["setup"]["plane_deg"] == pytest.approx(-26.74, abs=0.01)

        page.select_option("#quantizer", "round")
        page.locator("#book-name").fill("a/b")
        page.locator("#create-book").click()
        expect(page.locator("#covered")).to_contain_text("3 beams")
        page.select_option("#entries", "1")
        page.locator("#apply-entry").click()
        expect(page.locator("#applied")).to_contain_text("az 0°")
        page.locator("#delete-book").click()
        expect(page.locator("#stored")).to_be_hidden()
        assert not client.codebooks()


def test_a_phone_shows_status_the_pattern_and_abort_and_gets_only_new_points(page):
    asked = []
    page.set_viewport_size({"width": 390, "height": 760})
    page.on("request", lambda request: asked.append(request.url))
    with beamctl.local_daemon(fast_bench([4, 4], simulation={"speed": 10})) as client:
        page.goto(client.url)
        job = client.measure({}, wait=False)
        expect(page.locator("#pattern .points path").nth(20)).to_be_attached()
        for name, least in (("#abort", 80), ("#stage", 80), ("#pattern .nsewdrag", 280)):
            expect(page.locator(name)).to_be_in_viewport(ratio=1)
            assert page.locator(name).bounding_box()["width"] > least
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        client.wait(job)
        expect(page.locator("#verdict")).to_contain_text("Pass")
    starts = [int(each.rpartition("=")[2]) for each in asked if "/points" in each]
    assert starts == sorted(starts) and starts[-1] > 20
    assert sum("/curves" in each for each in asked) == 1
