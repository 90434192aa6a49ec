"""What the console's views hold."""

import shutil
from threading import get_ident

import h5py
import numpy as np
import pytest
from consoles import saved
from lab import RATE, road
from scipy import signal
from support import FIXTURES, bench, history, looped_cycles

import rigdrive
from rigdrive import parallel
from rigdrive.console.record_views import faults_of
from rigdrive.signals import overview


def values(chart):
    return [np.array(series["values"], float) for series in chart["series"]]


def test_single_samples_are_the_stored_ones_at_the_targets_time(lab, serve):
    loop = lab.start(bench(response={"preload": 700.0}), plays=2)
    loads, errors = serve(lab.folder).get("charts", view="Response", row=1, play=1, other=2, start=3, end=3.5)
    target = road().data[1, 384:449] - road().data[1].mean() + 700
    first, second = (loop.response(number, absolute=True).data[1, loop.plant.span][384:449] for number in (1, 2))
    assert np.allclose(loads["x"], road().time[384:449]) and np.allclose(values(loads), [target, first, second])
    assert np.allclose(values(errors), [first - target, second - target])


def test_a_target_in_another_unit_is_shown_in_the_rigs(lab, serve):
    lab.start(target=road().matched(["Fz", "Fx"], ["kN", "kN"]))
    (chart,) = serve(lab.folder).get("charts", view="Response", row=0, start=0, end=1)
    assert np.allclose(values(chart)[0], (road().data[0] - road().data[0].mean())[:129])


@pytest.mark.parametrize("seed", range(3))
def test_every_zoom_keeps_the_peaks(tmp_path, serve, seed):
    generator = np.random.default_rng(seed)
    record = history(generator.standard_cauchy(50_000), 100.0)
    console = serve(saved(record, tmp_path / "record.h5"))
    for first, last in np.sort(generator.integers(0, 50_000, (15, 2))):
        (chart,) = console.get("charts", view="Record", start=first / 100 + 1e-6, end=last / 100 - 1e-6, columns=97)
        (shown,), part = values(chart), record.data[0, first : last + 1]
        assert (shown.min(), shown.max()) == (part.min(), part.max()) and len(shown) <= 2 * 98


def test_the_worst_stretch_is_where_the_error_is(lab, serve, quietly):
    bump = 3000 * np.exp(-(((road().time - 7.3) / 0.03) ** 2)) * [[0], [1]]
    lab.start(plays=4).step(lab.recording(lambda data: data + np.pad(bump, ((0, 0), (115, 141)))), accept=True)
    worst = serve(lab.folder).get("worst", view="Response")
    assert worst["row"] == 1 and worst["start"] < 7.3 < worst["end"] == worst["start"] + 2


def test_the_error_by_frequency_is_scipys(lab, serve):
    loop = lab.start(target=road(40), plays=1)
    _, chart = serve(lab.folder).get("charts", view="Spectra", row=0)
    error = loop.response().data[0, loop.plant.span] - road(40).data[0]
    wanted, missed = (signal.welch(each, RATE, nperseg=2048)[1][1:] for each in (road(40).data[0], error))
    assert np.allclose(values(chart)[0], 100 * np.sqrt(missed / wanted))


def test_the_exceedance_is_pylifes(lab, serve):
    lab.start()
    (chart,) = serve(lab.folder).get("charts", view="Exceedance", row=0)
    amplitude, _, count = looped_cycles(road().data[0])
    falling = np.sort(np.repeat(amplitude, (2 * count).astype(int)))[::-2]
    assert np.allclose(values(chart)[0], falling[np.array(chart["x"], int) - 1])


def test_the_drive_is_shown_with_its_limits_and_where_it_is_held_back(lab, serve, quietly):
    waiting = lab.start(bench(drive={"max_velocity": 700.0}), plays=3).status().next_drive
    console, query = serve(lab.folder), {"view": "Drive", "choice": "velocity"}
    (chart,), jumps = console.get("charts", row=1, **query), console.get("outline", **query)["jumps"]
    (peak,) = (peak for peak in waiting["peaks"] if (peak["name"], peak["quantity"]) == ("z", "velocity"))
    assert np.abs(values(chart)).max() == pytest.approx(abs(peak["peak"]), rel=1e-3)
    assert [level["value"] for level in chart["levels"]] == [-700, 700]
    assert jumps[0]["label"] == "z: velocity limit" and jumps[0]["start"] == waiting["held_back"][0]["start"]


@pytest.mark.parametrize(
    "drive, response, chosen",
    [
        ({"travel": (-12.0, 12.0)}, {}, "travel"),
        ({"max_velocity": 700.0}, {}, "velocity"),
        ({}, {"max_load": 13e3}, "predicted load"),
    ],
)
def test_the_drive_opens_on_what_is_nearest_to_its_limit(lab, serve, quietly, drive, response, chosen):
    lab.start(bench(drive, response))
    assert serve(lab.folder).get("outline", view="Drive")["choice"]["chosen"] == chosen


def test_every_view_of_a_job_of_the_first_release_answers_and_changes_nothing(tmp_path, serve):
    home = shutil.copytree(FIXTURES / "v1", tmp_path / "v1")
    before, console = {path: path.read_bytes() for path in home.rglob("*.*")}, serve(home / "results")
    views = console.get("summary")["views"]
    for view in views:
        for row, _ in enumerate(console.get("outline", view=view, event="lap")["rows"]):
            assert console.get("charts", view=view, event="lap", row=row)
    assert views == ["Events", "Response", "Spectra", "Exceedance", "Plays", "Drive", "FRF", "Cuts"]
    assert {path: path.read_bytes() for path in home.rglob("*.*")} == before


def test_a_monitor_without_a_target_has_every_view(lab, serve):
    lab.start(bench(response={"monitor": True}), target=road().select(["Fx"]), plays=1)
    console = serve(lab.folder)
    assert all(console.get("charts", view=view, row=1) for view in ("Response", "Spectra", "Exceedance", "FRF"))


def test_a_gap_in_a_record_is_told_in_place_of_its_charts(tmp_path, serve):
    rigdrive.write(road(), tmp_path / "road.h5")
    with h5py.File(tmp_path / "road.h5", "r+") as file:
        file["data"][1, 640] = np.nan
    answer = serve(tmp_path / "road.h5").request("GET", "charts", view="Record", row=0)
    assert answer.status == 400 and b"road.h5: channel 'Fz' has 1 empty, NaN or infinite sample" in answer.content


def test_the_search_for_faults_leaves_a_core_to_the_page(monkeypatch):
    threads, inspected = set(), overview._inspected
    monkeypatch.setattr(parallel, "CORES", 2)
    monkeypatch.setattr(overview, "_inspected", lambda channel: threads.add(get_ident()) or inspected(channel))
    faults_of(road(seed=2))
    assert threads == {get_ident()}
    overview.describe(road(seed=2))
    assert threads != {get_ident()}
