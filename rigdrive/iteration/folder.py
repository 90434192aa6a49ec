"""The iteration folder. `iteration.json` is the one commit point: what it does not name does not count yet."""

import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rigdrive.errors import InputError, concerning, warn
from rigdrive.formats import hdf5
from rigdrive.formats.files import read, write
from rigdrive.identification.frf import FRF
from rigdrive.identification.frf_files import read_frf, write_frf
from rigdrive.identification.plant import Plant, lead_of
from rigdrive.iteration.control import change_text, control_of, require_same_zero
from rigdrive.iteration.laws.models import Models
from rigdrive.iteration.laws.plays import Played
from rigdrive.iteration.levels import target_levels
from rigdrive.iteration.model_file import read_models, write_models
from rigdrive.iteration.scoring import error_table, score, worst_error
from rigdrive.iteration.state import ChannelScore, Drive, Origin, Play, State
from rigdrive.iteration.transitions import AnyDrive, retuned, under_limits
from rigdrive.rigs.limits import Extreme, load_extremes, motion_extremes, rest_levels
from rigdrive.rigs.profile import Profile, file_of, load_profile, profile_text, shipped_folder
from rigdrive.signals.history import Array, TimeHistory, joint_provenance, sealed
from rigdrive.storage import (
    LOCK,
    PARTIAL_PREFIX,
    PathLike,
    atomic_path,
    file_hash,
    path_from,
    read_json,
    require_file,
    set_aside,
    signature,
    step,
    write_bytes,
    write_json,
    write_text,
)
from rigdrive.version import __version__

FORMAT, VERSION = "rigdrive iteration", 1
STATE, PROFILE, TARGET, FRF_FILE, STARTING = "iteration.json", "profile.toml", "target.h5", "frf.h5", ".starting"
_EXTENSIONS = {"drive": ".drv", "predicted": ".h5", "response": ".h5", "errors": ".csv", "model": ".h5"}
_LESSON_DRIVES, _LESSON_RESPONSES = "lessons_drive.h5", "lessons_response.h5"
_OPERATIONS = {"predicted": "predict", "response": "align"}
_WITHDRAWN = "withdrawn"
_STORED_STATE = TypeAdapter(State)


class Folder:
    """Reads and writes the files. `load` makes `profile` and `plant` those in force."""

    profile: Profile
    _ramp: int
    _lead: int

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._plant: Plant | None = None
        self._frf_signature: tuple[int, ...] = ()
        self._frf_sha256 = ""
        self._older_extremes: dict[tuple[str, str], tuple[Extreme, ...]] = {}

    def file(self, kind: str, number: int, extension: str = "") -> Path:
        return self.path / f"{kind}_{number:03d}{extension or _EXTENSIONS[kind]}"

    @property
    def exists(self) -> bool:
        return (self.path / STATE).is_file()

    def require_unused(self) -> None:
        """What a killed start left may be replaced; anything else is somebody's work."""
        if self.exists:
            raise InputError(
                f"{self.path}: it holds an iteration already; carry on with `iterate step` or `iterate run`, "
                "or name a new folder"
            )
        found = {entry.name for entry in self.path.glob("*") if not entry.name.startswith(PARTIAL_PREFIX)} - {LOCK}
        ours = {PROFILE, TARGET, FRF_FILE, STARTING, _LESSON_DRIVES, _LESSON_RESPONSES}
        ours |= {self.file(kind, 1).name for kind in ("drive", "predicted", "model")}
        if self.path.is_file() or (found and not (STARTING in found and found <= ours)):
            raise InputError(f"{self.path}: it holds other files; name a new or an empty folder")

    def require_room(self, size: int) -> None:
        if shutil.disk_usage(self.path).free < size:
            raise InputError(
                f"{self.path}: the disk has no room for the next play; free {size / 1e6:.0f} MB and run again. "
                "Nothing was played"
            )

    # The state

    def load(self) -> State:
        """The state as it is on the disk now, judged by the profile that is there now."""
        if not self.exists:
            raise InputError(f"{self.path}: this is no iteration folder; begin with `rigdrive iterate start`")
        try:
            state = _STORED_STATE.validate_python(read_json(self.path / STATE, FORMAT, VERSION))
        except ValidationError as error:
            key = ", ".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"{self.path / STATE}: it is incomplete, at {key}; restore it from a copy") from error
        self.profile = load_profile(require_file(self.path / PROFILE), home=self._home(state.rig))
        self._ramp, self._lead = state.ramp, state.lead or lead_of(self.profile)
        state = self._under_control(replace(state, lead=self._lead))
        plays = tuple(self._with_levels(self._with_extremes(play)) for play in state.plays)
        state = replace(state, plays=plays, next=state.next and self._with_extremes(state.next))
        return under_limits(state, self.profile)

    def _under_control(self, state: State) -> State:
        """If the bands, the weights or the FRF are no longer those of the state, score every play by the new ones."""
        control = control_of(self.profile, self._frf_hash())
        if state.control is None or state.control == control:
            return replace(state, control=control)
        with concerning(self.path / PROFILE):
            require_same_zero(state.control, control)
        plays = []
        for play in state.plays:
            response = self.get("response", play.number)
            scores, levels = score(self.plant, response, state.settings.slope), target_levels(self.plant, response)
            plays.append(replace(play, channels=scores, worst_rms_error=worst_error(scores), levels=levels))
        # The last step of the FRF's record is the reading of the folder's own copy.
        inputs = joint_provenance(state.inputs, self.plant.frf.provenance[:-1])
        return replace(retuned(state, control, change_text(state.control, control), plays), inputs=inputs)

    def _frf_hash(self) -> str:
        path = require_file(self.path / FRF_FILE)
        if signature(path) != self._frf_signature:
            self._frf_signature, self._frf_sha256, self._plant = signature(path), file_hash(path), None
        return self._frf_sha256

    def _with_extremes(self, drive: AnyDrive) -> AnyDrive:
        """The first release stored only peaks against the limits of the day, so the extremes come from the files."""
        if drive.extremes:
            return drive
        key = (drive.file, "response" if isinstance(drive, Play) else "predicted")
        if key not in self._older_extremes:
            motion = motion_extremes(self.drive_change(drive), self.profile)
            self._older_extremes[key] = motion + load_extremes(self.get(key[1], drive.number), self.profile)
        return replace(drive, extremes=self._older_extremes[key])

    def _with_levels(self, play: Play) -> Play:
        """The first release stored no absolute loads."""
        if play.levels:
            return play
        return replace(play, levels=target_levels(self.plant, self.get("response", play.number)))

    def commit(self, state: State) -> State:
        state = under_limits(state, self.profile)
        labels = {"format": FORMAT, "format_version": VERSION, "rigdrive": __version__}
        write_json(self.path / STATE, asdict(state) | labels, force=True)
        self.withdraw_strays(state)
        return state

    def withdraw_strays(self, state: State) -> None:
        """Rename each drive that was neither played nor is waiting, so that nobody loads it by mistake."""
        wanted = {drive.number for drive in (*state.plays, state.next) if drive}
        for number in set(range(1, state.drives_written + 1)) - wanted:
            path = self.file("drive", number)
            try:
                if path.exists():
                    set_aside(path, _WITHDRAWN)
            except OSError as error:
                warn(
                    f"{path} is withdrawn and must not be played, but it could not be renamed "
                    f"({error.strerror or error}); unload it from the controller, and close it in other programs"
                )

    # The profile

    @property
    def plant(self) -> Plant:
        if self._plant is None or self._plant.profile != self.profile:
            self._plant = self.plant_with(self.profile, None)
        return self._plant

    def plant_with(self, profile: Profile, frf: FRF | None) -> Plant:
        """On this iteration's time axis, with its own FRF unless one is given."""
        return Plant(profile, frf or read_frf(self.path / FRF_FILE), read(self.path / TARGET), self._ramp, self._lead)

    def replace_frf(self, frf: FRF, number: int) -> None:
        """The FRF so far is kept under the `number` of the last drive that it made."""
        if not self.file("frf", number, ".h5").exists():
            write_bytes(self.file("frf", number, ".h5"), (self.path / FRF_FILE).read_bytes(), force=True)
        write_frf(frf, self.path / FRF_FILE, force=True)

    def put_profile(self, profile: Profile, plant: Plant | None = None) -> None:
        write_bytes(self.path / PROFILE, profile_text(profile), force=True)
        self.profile, self._plant = profile, plant

    def origin_of(self, profile: Profile) -> Origin:
        file = file_of(profile)
        name, sha256 = (file.name, file_hash(file)) if file else ("", "")
        if file and file.parent == shipped_folder():
            return Origin(name, sha256, True, ".", ".")
        return Origin(name, sha256, False, str(profile.home), path_from(self.path, profile.home))

    def _home(self, origin: Origin) -> Path:
        """The folder may have moved, alone or together with the profile's own."""
        homes = [self.path / origin.relative_home, Path(origin.home)]
        return next((home for home in homes if (home / origin.file).exists()), self.path)

    def changed_origin(self, origin: Origin) -> Path | None:
        """The profile's own file, if that has changed since the folder copied it."""
        file = self.profile.home / origin.file
        is_elsewhere = not origin.shipped and file.is_file() and not file.samefile(self.path / PROFILE)
        return file if is_elsewhere and file_hash(file) != origin.sha256 else None

    def warn_of_changed_origin(self, origin: Origin) -> None:
        if file := self.changed_origin(origin):
            warn(f"{file} has changed, but the iteration uses its own copy; take the change over with --rig")

    # Drives and responses

    def _drive_path(self, drive: Drive) -> Path:
        withdrawn = self.path / f"{_WITHDRAWN}-{drive.file}"
        return withdrawn if withdrawn.exists() and not (self.path / drive.file).exists() else self.path / drive.file

    def drive(self, drive: Drive) -> TimeHistory:
        history = read(self._drive_path(drive))
        if history.provenance[-1]["sha256"] != drive.drive_sha256:
            raise InputError(f"{history.source}: it has changed since rigdrive wrote it; restore it from a copy")
        return history

    def drive_change(self, drive: Drive) -> Array:
        return self.drive(drive).data - rest_levels(self.profile)

    def reinstate(self, drive: Drive) -> None:
        """Give a withdrawn drive its name back, as it has a play after all."""
        self._drive_path(drive).replace(self.path / drive.file)

    def keep_recording(self, number: int, recording: TimeHistory, original: Path | None) -> Path:
        kept = self.file("recording", number, (original.suffix.lower() or ".dat") if original else ".h5")
        if original is None:
            write(recording, kept, force=True)
        elif not (kept.exists() and original.samefile(kept)):
            with atomic_path(kept, force=True) as scratch:
                shutil.copyfile(original, scratch)
        return kept

    def recordings_of(self, drive: Drive | None, label: str = "") -> list[Path]:
        """The drive's recordings that lie here, or those that were set aside with this `label`, newest first."""
        found = self.path.glob(f"{label and f'{label}*-'}recording_{drive.number:03d}.*") if drive else ()
        return sorted(found, key=lambda path: -path.stat().st_mtime_ns)

    def put(self, kind: str, number: int, responses: Array) -> None:
        profile, made = self.profile, step(_OPERATIONS[kind], drive=number)
        self._put_changes(self.file(kind, number), responses, profile.response_names, profile.response_units, made)

    def put_errors(self, number: int, scores: Sequence[ChannelScore]) -> None:
        write_text(self.file("errors", number), error_table(scores, "").to_csv(), force=True)

    def get(self, kind: str, number: int) -> Array:
        return _changes_in(self.file(kind, number))

    def played(self, play: Play) -> Played:
        return Played(self.drive_change(play), self.get("response", play.number))

    def _put_changes(
        self, path: Path, changes: Array, names: Sequence[str], units: Sequence[str], made: dict[str, Any]
    ) -> None:
        history = TimeHistory(sealed(changes), self.profile.sample_rate, names, units, provenance=(made,))
        with atomic_path(path, force=True) as scratch:
            hdf5.write_history(history, scratch)

    # What the adaptive law has learned

    def put_lessons(self, lessons: Played) -> None:
        profile, made = self.profile, step("learn")
        self._put_changes(self.path / _LESSON_DRIVES, lessons.drive, profile.drive_names, profile.drive_units, made)
        self._put_changes(
            self.path / _LESSON_RESPONSES, lessons.response, profile.response_names, profile.response_units, made
        )

    def lessons(self, state: State) -> Played | None:
        if not state.lessons:
            return None
        return Played(_changes_in(self.path / _LESSON_DRIVES), _changes_in(self.path / _LESSON_RESPONSES))

    def put_models(self, number: int, models: Models) -> None:
        write_models(models, self.plant, self.file("model", number))

    def models(self, state: State) -> Models | None:
        """Those behind the latest play that has any. They have seen neither that play nor one that was rolled back.

        Models hold only for the FRF and the band that they were trained with.
        """
        numbers = [play.number for play in state.active if play.number > state.changed_after]
        paths = (self.file("model", number) for number in reversed(numbers))
        path = next((path for path in paths if path.exists()), None)
        return read_models(path, self.plant) if path else None


def _changes_in(path: Path) -> Array:
    with hdf5.opened(path) as file:
        hdf5.require_kind(file, hdf5.HISTORY, hdf5.HISTORY_VERSION)
        return hdf5.get_array(file, "data")
