"""Files that arrive in the recorder's folder."""

import pytest
from consoles import saved, until
from lab import road, scaled

import rigdrive
from rigdrive.formats.arrivals import Arrivals, is_whole


class Recorder:
    def __init__(self, folder):
        self.now, self.file = 0.0, folder / "run.rsp"
        self.whole = saved(road(40), folder / "old.rsp").read_bytes()
        self.arrivals = Arrivals(folder, lambda: self.now)

    def look(self, after):
        self.now += after
        return self.arrivals.next_complete(lambda path: is_whole(path, 39.0, rigdrive.ReadOptions()))


def test_a_new_file_is_taken_once_when_it_has_rested(tmp_path):
    recorder = Recorder(tmp_path)
    recorder.file.write_bytes(recorder.whole)
    (tmp_path / "run.tmp").write_bytes(recorder.whole)
    assert [recorder.look(after) for after in (0, 1.9, 0.2, 99)] == [None, None, recorder.file, None]


@pytest.mark.parametrize("name", ["run.rsp", "run.csv"])
def test_a_file_is_not_taken_while_its_recorder_pauses(tmp_path, name):
    whole = saved(road(40), tmp_path / f"source-{name}").read_bytes()
    recorder = Recorder(tmp_path)
    (tmp_path / name).write_bytes(whole[: whole.rindex(b"\n", 0, len(whole) // 2) + 1])
    assert [recorder.look(after) for after in (0, 29)] == [None, None]
    (tmp_path / name).write_bytes(whole)
    assert [recorder.look(after) for after in (5, 2)] == [None, tmp_path / name]


def test_a_file_that_stays_broken_is_handed_over_at_last(tmp_path):
    recorder = Recorder(tmp_path)
    recorder.file.write_bytes(recorder.whole[:9000])
    assert [recorder.look(after) for after in (0, 29.9, 0.2)] == [None, None, recorder.file]


def test_the_console_takes_what_the_recorder_saves_and_sees_its_overload(lab, serve, monkeypatch):
    monkeypatch.setattr("rigdrive.formats.arrivals._SETTLED_SECONDS", 0.0)
    (lab.home / "recorder").mkdir()
    lab.start()
    console = serve(lab.folder, watch=lab.home / "recorder")
    saved(lab.recording(), lab.home / "recorder/run.rsp")
    assert "Drive 1 gave" in console.outcome()["text"]
    saved(scaled(lab.recording(), 20), lab.home / "recorder/run.rsp")
    assert "Overload in drive 2" in until(lambda: console.get("summary")["overload"])


def test_a_trip_is_seen_at_once_and_the_next_file_does_not_end_it(lab, serve, monkeypatch):
    monkeypatch.setattr("rigdrive.formats.arrivals._SETTLED_SECONDS", 0.0)
    monkeypatch.setattr("rigdrive.formats.arrivals._ABANDONED_SECONDS", 9999.0)
    (lab.home / "recorder").mkdir()
    lab.start()
    console, good = serve(lab.folder, watch=lab.home / "recorder"), lab.recording()
    saved(lab.recording(lambda data: 20 * data[:, :700]), lab.home / "recorder/trip.rsp")
    assert console.outcome()["is_overload"]
    saved(good, lab.home / "recorder/good.rsp")
    until(lambda: "good.rsp: it is not taken" in console.outcome()["text"])
    assert lab.loop.status().overload and not lab.loop.status().plays
    console.do("take", upload=console.upload(lab.home / "recorder/good.rsp"), inspected=True)
    assert lab.loop.status().overload is None
