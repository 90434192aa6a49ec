"""The page in a real browser, on a laptop's screen."""

import base64
import re
import shutil
import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest
from consoles import LAPTOP
from lab import FIXED, identified, respond, road, scaled
from support import bench, bench_loads

import rigdrive
from rigdrive.formats.toml_files import toml_text

expect = pytest.importorskip("playwright.sync_api").expect
MARKUP = "<img src=x onerror=alert(1)>"
DROP = """([name, content]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


@pytest.fixture
def show(browser, serve):
    """Open a console. Its page must raise no error, and must ask nobody but that console."""
    context, faults = browser.new_context(viewport=LAPTOP, permissions=["clipboard-read", "clipboard-write"]), []

    def opened(path, **keys):
        page, address = context.new_page(), serve(path, **keys).address
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("request", lambda asked: asked.url.startswith((address, "blob:")) or faults.append(asked.url))
        page.goto(address)
        return page

    yield opened
    context.close()
    assert faults == []


def press(page, name):
    page.get_by_role("button", name=re.compile(f"^{name}")).click()


def downloaded(page, name, folder):
    with page.expect_download() as download:
        press(page, name)
    download.value.save_as(folder / download.value.suggested_filename)
    return folder / download.value.suggested_filename


def drop(page, path, name=None):
    page.evaluate(DROP, [name or path.name, base64.b64encode(path.read_bytes()).decode()])


def drawn(page):
    expect(page.locator(".row").first).to_have_attribute("aria-busy", "false")
    expect(page.locator(".row").first.locator("canvas").first).to_be_visible()


def stretch(page):
    return [float(page.locator(f"#{side}").input_value()) for side in ("from", "to")]


def test_a_whole_commissioning_exports_the_command_lines_drive(lab, show, cli):
    lab.start(options=replace(FIXED, gain=0.8, tolerance=0.03))
    shutil.copytree(lab.folder, "typed")
    page, step, outcome = show(lab.folder), "#next .step", "#outcome"

    def record(number, change=lambda data: data):
        expect(page.locator(step)).to_contain_text(f"Play drive {number} ")
        fx, fz = change(respond(rigdrive.read(downloaded(page, "Download the drive", lab.home)).data))
        rigdrive.write(bench_loads(fz, fx), lab.home / "run.rsp", force=True)
        drop(page, lab.home / "run.rsp")

    def play(number):
        record(number)
        expect(page.locator(outcome)).to_contain_text(f"Drive {number} gave")
        cli("iterate", "step", "typed", "--response", "run.rsp")

    play(1)
    record(2, lambda data: data * [[1], [-1]])
    expect(page.locator(outcome)).to_contain_text(re.compile("Stopped. run.rsp: channel 'Fz'"))
    expect(page.get_by_role("tab", selected=True)).to_have_text("Refusal")
    expect(page.get_by_label("Fz [N]").locator(".flag")).to_contain_text("named in the refusal")
    drawn(page)
    play(2)
    press(page, "Roll back...")
    page.get_by_role("dialog").get_by_role("button", name="Roll back").click()
    expect(page.locator(outcome)).to_contain_text("Rolled back to drive 1")
    page.get_by_role("tab", name="Settings").click()
    page.get_by_label("Gain", exact=True).fill("0.9")
    press(page, "Apply")
    cli("iterate", "rollback", "typed")
    cli("iterate", "step", "typed", "--gain", 0.9)
    play(5)
    expect(page.locator(step)).to_have_text("The goal is reached. Export drive 5.")
    ours = downloaded(page, "Export drive 5", lab.home).read_bytes()
    cli("iterate", "export", "typed", "-o", "typed.drv")
    date = rb"\d\d-\w{3}-\d{4} [\d:]{8}"
    assert re.sub(date, b"", ours) == re.sub(date, b"", (lab.home / "typed.drv").read_bytes())


def test_the_page_follows_the_command_line_and_every_view_draws(lab, show):
    lab.start()
    page = show(lab.folder)
    drawn(page)
    lab.loop.step(lab.recording())
    lab.loop.step(lab.recording())
    expect(page.locator("#next")).to_contain_text("Play drive 3")
    page.get_by_label("Lay over").select_option("1")
    expect(page.locator(".row").first).to_contain_text("Error 1")
    for view, text in {
        "Spectra": "PSD",
        "Exceedance": "Amplitude",
        "Plays": "RMS",
        "Drive": "limit",
        "FRF": "Phase",
    }.items():
        page.get_by_role("tab", name=view).click()
        expect(page.locator(".row").first).to_contain_text(text)
        drawn(page)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_time_axes_zoom_and_pan_together_by_keyboard_and_mouse(lab, show):
    lab.start(plays=1)
    page = show(lab.folder)
    drawn(page)
    page.keyboard.press("w")
    expect(page.locator(".note").first).to_contain_text("The worst stretch of")
    start, end = stretch(page)
    page.keyboard.press("ArrowRight")
    assert stretch(page) == pytest.approx([start + 0.25 * (end - start), end + 0.25 * (end - start)], abs=0.02)
    for _ in range(12):
        page.keyboard.press("+")
    assert np.diff(stretch(page)) == pytest.approx(6 / 128, abs=1e-3)
    drawn(page)
    first, last = (page.locator(".row").nth(row) for row in (0, 1))
    expect(last).to_have_attribute("aria-busy", "false")
    first.locator(".u-over").first.hover()
    time = float(re.search(r"at ([\d.]+) s", first.inner_text())[1])
    expect(last).to_contain_text(f"at {time} s")
    shown = float(re.search(r"Target\s+(-?[\d.]+)", last.inner_text())[1])
    assert shown == pytest.approx(road().data[1, round(128 * time)] - road().data[1].mean(), rel=1e-4)
    page.keyboard.press("0")
    box, (start, end) = first.locator(".u-over").first.bounding_box(), stretch(page)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 20, steps=3)
    page.mouse.up()
    assert stretch(page) == pytest.approx(start + np.array([0.5, 0.75]) * (end - start), abs=0.1)


def test_a_connected_rig_plays_after_a_confirmation_and_stops_after_the_current_play(lab, show, monkeypatch):
    may_end = threading.Event()
    lab.start(lab.connect(monkeypatch, lambda data: may_end.wait(60) and data))
    page = show(lab.folder)
    press(page, "Play...")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert lab.played == []
    press(page, "Play...")
    page.get_by_label("Make at most").fill("5")
    press(page, "Play now")
    expect(page.locator("#work")).to_contain_text("Playing 14 s on 'bench'")
    page.keyboard.press("Enter")
    expect(page.locator("#work")).to_contain_text("Stopping after this play")
    may_end.set()
    expect(page.locator("#next .step")).to_contain_text("Play drive 2")
    assert len(lab.played) == 1


def test_an_overload_covers_the_page_until_the_specimen_is_inspected(lab, show):
    lab.start(plays=1)
    rigdrive.write(scaled(lab.recording(), 8), lab.home / "run.rsp")
    page = show(lab.folder)
    expect(page.locator("#next")).to_be_visible()
    page.locator("#recording").set_input_files(lab.home / "run.rsp")
    expect(page.get_by_role("alert")).to_contain_text("Overload in drive 2")
    page.reload()
    expect(page).to_have_title(re.compile("OVERLOAD"))
    assert page.get_by_role("alert").bounding_box()["width"] == LAPTOP["width"]
    press(page, "I have inspected the specimen")
    press(page, "It is sound")
    expect(page.locator("#next .step")).to_contain_text("Play drive 3")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_record_shows_its_faults_and_gives_the_options_for_a_marked_stretch(show, cli, tmp_path):
    data = road().data.copy()
    data[1, 640] = 9e4
    rigdrive.write(replace(road(), data=data), "road.h5")
    page = show(tmp_path / "road.h5")
    expect(page.get_by_label("Fz [N]").locator(".flag")).to_contain_text("spikes: 1")
    page.get_by_label("Jump to").select_option(label="Fz: spike, at 5.00 s")
    press(page, "Mark what is shown")
    press(page, "Copy: To leave it out")
    option = page.evaluate("navigator.clipboard.readText()")
    assert option == "--exclude 4.683:5.317"
    cli("accelerate", "road.h5", *option.split(), "-o", "short.h5")
    assert rigdrive.read("short.h5").data.max() < 2e4


def test_a_gap_in_a_record_ends_the_search_for_faults_with_one_message(show, tmp_path):
    rigdrive.write(road(), tmp_path / "road.h5")
    with h5py.File(tmp_path / "road.h5", "r+") as file:
        file["data"][1, 640] = np.nan
    page = show(tmp_path / "road.h5")
    expect(page.get_by_text("channel 'Fz' has 1 empty")).to_have_count(1)
    expect(page.get_by_text("Looking for faults")).to_have_count(0)


def test_names_and_messages_stay_text(lab, show):
    names = ("Fx", MARKUP)
    frf = replace(identified(), response_names=names, settings={})
    lab.start(bench(response={"name": MARKUP}, name=MARKUP), target=replace(road(), names=names), frf=frf)
    rigdrive.write(lab.recording(), lab.home / "run.rsp")
    page = show(lab.folder, max_upload=0.05)
    expect(page.locator(".row h3").last).to_have_text(f"{MARKUP} [N]")
    drop(page, lab.home / "run.rsp")
    expect(page.locator("#outcome")).to_contain_text(f"no channel '{MARKUP}'")
    (lab.home / "big.rsp").write_bytes(bytes(50_001))
    drop(page, lab.home / "big.rsp", MARKUP)
    expect(page.locator("#outcome")).to_contain_text(f"{MARKUP}: it is larger than the 0.05 MB")
    for view in ("Drive", "FRF", "Settings"):
        page.get_by_role("tab", name=view).click()
        expect(page.locator("#content")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 1


def test_the_tools_scale_and_join_the_best_drive(lab, show):
    best = lab.start(plays=2).drive()
    page = show(lab.folder)
    page.get_by_role("tab", name="Tools").click()
    half = downloaded(page, "Scale", lab.home)
    expect(page.locator("#made")).to_contain_text("Loads by the FRF")
    assert np.allclose(rigdrive.read(half).data, best.data / 2, atol=100 / 32752)
    press(page, "Add a drive")
    page.get_by_label("Drive to join", exact=True).first.select_option(label="A file...")
    page.get_by_label("Drive to join: file").first.set_input_files(half)
    page.get_by_label("Repeats").last.fill("2")
    joined = rigdrive.read(downloaded(page, "Join", lab.home))
    assert np.array_equal(joined.data, np.hstack([rigdrive.read(half).data, best.data, best.data]))


def test_a_changed_profile_is_told_before_the_drive_is_taken(lab, show):
    (rig := lab.home / "rig.toml").write_text(toml_text(bench()))
    lab.start(rigdrive.load_profile(rig), plays=1)
    page = show(lab.folder)
    expect(page.locator("#next")).to_contain_text("Play drive 2")
    rig.write_text(rig.read_text().replace("5000.0", "500.0"))
    expect(page.locator("#next")).to_contain_text("rig.toml has changed")
    press(page, "Take the change over")
    expect(page.locator("#next")).to_contain_text("Play drive 3")
    assert np.abs(np.diff(rigdrive.read(downloaded(page, "Download", lab.home)).data)).max() * 128 <= 500
