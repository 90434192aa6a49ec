"""Taking a recording: loads first → align, judge → transition → folder."""

import hashlib
import time
from dataclasses import dataclass, replace
from pathlib import Path

from rigdrive.errors import InputError, concerning
from rigdrive.formats.files import read
from rigdrive.formats.options import ReadOptions
from rigdrive.iteration import impostors, transitions
from rigdrive.iteration.damage_aim import aimed_target
from rigdrive.iteration.diagnosis import faults_of
from rigdrive.iteration.folder import Folder
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.levels import target_levels
from rigdrive.iteration.recordings import Aligned, Clock, aligned
from rigdrive.iteration.scoring import score, stubborn_stretches, worst_error
from rigdrive.iteration.state import Drive, Outcome, State, Stretch
from rigdrive.rigs import safety
from rigdrive.rigs.faults import clipping_faults, repair_faults
from rigdrive.rigs.limits import Loads, Peak, measured_loads
from rigdrive.rigs.playing import salvaged_loads
from rigdrive.rigs.profile import Profile
from rigdrive.signals.history import TimeHistory
from rigdrive.storage import file_hash

_STUBBORN_PLAYS = 3
HOW_TO_GO_ON = "To go on, run again, or give `iterate step` without --response"


class Refusal(InputError):
    """The recording is at fault, and not the folder or the disk."""


@dataclass(frozen=True)
class Taken:
    """The committed `state` after a recording. With `overloads` the loop must stop, and `remedy` says how to go on."""

    state: State
    source: str
    overloads: tuple[Peak, ...] = ()
    remedy: str = ""

    def require_no_overload(self) -> None:
        safety.stop_at_overload(self.overloads, self.source, self.remedy)


def take(
    folder: Folder,
    state: State,
    given: Path | TimeHistory,
    waiver: safety.Waiver,
    *,
    by_hand: bool,
    reading: ReadOptions | None = None,
    new_profile: Profile | None = None,
) -> Taken:
    """Take the recording of the waiting drive. One that is refused raises Refusal, unless it shows an overload.

    A limit that `new_profile` raises or corrects counts for this recording already.
    """
    source = (given.source or "the recording") if isinstance(given, TimeHistory) else str(given)
    try:
        recording = given if isinstance(given, TimeHistory) else read(given, reading)
    except InputError as error:
        assert isinstance(given, Path)
        loads = salvaged_loads(given, folder.profile, reading)
        return refused(folder, state, source, _overloads(loads, folder.profile, new_profile, source), error)
    loads = measured_loads(recording, folder.profile)
    overloads = _overloads(loads, folder.profile, new_profile, source)
    try:
        with concerning(source):
            _require_no_drive(recording, folder.profile)
            fingerprint = hashlib.sha256(recording.select(folder.profile.response_names).data.tobytes()).hexdigest()
            used = next((play for play in state.plays if play.fingerprint == fingerprint), None)
            if used and used is state.plays[-1] and not used.undone and state.unanswered is None:
                # A step that was killed between its two halves is simply given again.
                return _kept(state, source, overloads)
            if used and by_hand:
                safety.stop_at_overload(overloads, source, f"It was already used, for drive {used.number}")
                raise InputError(
                    f"this recording was already used, for drive {used.number}; give the recording of the waiting drive"
                )
            taken = _examined(folder, state, recording, waiver)
    except InputError as error:
        return refused(folder, state, source, overloads, error)
    drive = state.unanswered
    assert drive is not None
    kept = folder.keep_recording(drive.number, recording, None if isinstance(given, TimeHistory) else given)
    loads = _in_drive_time(loads, taken.lag / folder.profile.sample_rate)
    outcome = _outcome(folder, state, taken, kept, fingerprint, loads, overloads)
    folder.put("response", drive.number, taken.response)
    folder.put_errors(drive.number, outcome.channels)
    folder.reinstate(drive)
    return _kept(folder.commit(transitions.played(state, outcome, loads, waiver.accept)), source, overloads)


def _require_no_drive(recording: TimeHistory, profile: Profile) -> None:
    """The usual advice for a missing channel, to rename another, would be harmful here."""
    if recording.names == profile.drive_names and not set(profile.response_names) <= set(recording.names):
        raise InputError("this is a drive, and no recording; give the file that the recorder has saved")


def _overloads(loads: Loads, profile: Profile, new_profile: Profile | None, source: str) -> tuple[Peak, ...]:
    passed = safety.overloads(loads, new_profile or profile, source)
    return passed if safety.beyond_limits(loads.extremes, profile, loads.idle) else ()


def _kept(state: State, source: str, overloads: tuple[Peak, ...]) -> Taken:
    return Taken(state, source, overloads, f"The play is kept, and no drive waits. {HOW_TO_GO_ON}")


def refused(folder: Folder, state: State, source: str, overloads: tuple[Peak, ...], error: Exception) -> Taken:
    """A recording that cannot be used changes nothing, unless it shows an overload: that halts its drive."""
    if not overloads:
        raise Refusal(str(error)) from error
    remedy = f"The recording is also refused: {str(error).removeprefix(f'{source}: ').partition('. Nothing was')[0]}"
    if drive := state.unanswered:
        state = folder.commit(transitions.halted(state, overloads))
        remedy += (
            f". Drive {drive.number} is withdrawn. If only the recording was wrong, give the corrected one to "
            "`iterate step`; otherwise the next run or step writes a lower drive"
        )
    return Taken(state, source, overloads, remedy)


def recorder_clock(folder: Folder, state: State) -> Clock:
    if not state.active:
        return Clock(drift=folder.plant.frf.settings.get("drifts", [0.0])[-1])
    plays = state.active
    return Clock(any(play.own_clock for play in plays), plays[-1].drift, not any(play.lag for play in plays))


def _examined(folder: Folder, state: State, recording: TimeHistory, waiver: safety.Waiver) -> Aligned:
    waiting, plant = state.unanswered, folder.plant
    if waiting is None:
        raise InputError(
            f"no drive is waiting in {folder.path}; write it with `rigdrive iterate step` without --response, "
            "then play it"
        )
    recording = recording.matched(folder.profile.response_names, folder.profile.response_units)
    expected, drive = folder.get("predicted", waiting.number), folder.drive_change(waiting)
    basis = state.play(waiting.based_on)
    before = folder.played(basis) if basis else None
    taken = aligned(recording, plant, Played(drive, expected), before, recorder_clock(folder, state))
    faults = []
    if not waiver.simulated:
        impostors.require_measured(taken, expected, plant)
        drives: dict[int, Drive] = {play.number: play for play in state.plays}
        earlier = ((number, folder.get("response", number)) for number in drives)
        faults += impostors.likely_copies(taken, expected, plant, drive, waiting.adopted)
        faults += impostors.repeats(taken.response, earlier, lambda n: drive - folder.drive_change(drives[n]), plant)
    diagnosed = faults_of(taken, plant, Played(drive, expected), before)
    waiver.judge([*(faults or diagnosed), *clipping_faults(recording), *repair_faults(taken.repairs)], recording.source)
    return taken


def _in_drive_time(loads: Loads, lag: float) -> Loads:
    extremes = (replace(item, low_time=item.low_time - lag, high_time=item.high_time - lag) for item in loads.extremes)
    return Loads(loads.idle, tuple(extremes))


def _outcome(
    folder: Folder,
    state: State,
    taken: Aligned,
    kept: Path,
    fingerprint: str,
    loads: Loads,
    overloads: tuple[Peak, ...],
) -> Outcome:
    plant, out_of_reach = folder.plant, tuple[Stretch, ...]()
    scores = score(plant, taken.response, state.settings.slope)
    assert state.unanswered is not None
    if len(state.active) >= _STUBBORN_PLAYS:
        earlier = folder.get("response", state.active[-_STUBBORN_PLAYS].number)
        aimed = aimed_target(plant, state.unanswered.damage_scales)
        out_of_reach = stubborn_stretches(plant, aimed, taken.response, earlier)
    return Outcome(
        time=time.strftime("%Y-%m-%dT%H:%M:%S"),
        recording=kept.name,
        recording_sha256=file_hash(kept),
        fingerprint=fingerprint,
        lag=taken.lag / plant.rate,
        own_clock=taken.own_clock,
        drift=taken.drift,
        worst_rms_error=worst_error(scores),
        channels=scores,
        loads=safety.peaks(loads.extremes, folder.profile, loads.idle),
        overloads=tuple(peak.name for peak in overloads),
        out_of_reach=out_of_reach,
        repairs=tuple(repair.text for repair in taken.repairs),
        levels=target_levels(plant, taken.response),
    )
