"""`Iteration`: it locks the folder, loads the state, and has a recording taken or a drive written."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from rigdrive import progress
from rigdrive.errors import InputError, LimitError, concerning, require_between, warn
from rigdrive.formats.files import read, require_output, write
from rigdrive.formats.options import ReadOptions
from rigdrive.identification.frf import FRF
from rigdrive.identification.frf_files import write_frf
from rigdrive.identification.plant import Plant
from rigdrive.iteration import intake, transitions
from rigdrive.iteration.adjusting import Adjustment, adjusted, require_fitting
from rigdrive.iteration.automatic import play_waiting_drive, recovered_play
from rigdrive.iteration.control import control_of, retuned_profile
from rigdrive.iteration.drafting import with_waiting_drive, write_drive
from rigdrive.iteration.folder import FRF_FILE, STARTING, TARGET, Folder
from rigdrive.iteration.laws.adaptive import Proposal
from rigdrive.iteration.laws.choice import adopted_drive
from rigdrive.iteration.lessons import lessons_from
from rigdrive.iteration.options import IterationOptions, gains_of
from rigdrive.iteration.preparation import check_target
from rigdrive.iteration.state import Play, State, best_play
from rigdrive.iteration.status import IterationStatus, as_json, status_of, stop_rule
from rigdrive.parallel import one_blas_thread
from rigdrive.rigs import safety
from rigdrive.rigs.limits import preloads
from rigdrive.rigs.playing import require_connection
from rigdrive.rigs.profile import Profile, revalidated
from rigdrive.signals.band import Band
from rigdrive.signals.history import Provenance, TimeHistory, joint_provenance
from rigdrive.storage import PathLike, file_hash, locked, step


class Iteration:
    """An iteration in its folder.

    Every method reads the folder afresh, so it sees what another object or process has changed, and leaves it whole
    wherever the process is killed.

    Parameters
    ----------
    folder : path
        A folder that `Iteration.start` has made.
    """

    def __init__(self, folder: PathLike) -> None:
        self._folder = Folder(folder)
        self._folder.load()

    @classmethod
    @one_blas_thread()
    def start(
        cls,
        folder: PathLike,
        target: TimeHistory,
        frf: FRF,
        profile: Profile,
        options: IterationOptions | None = None,
        *,
        drive: TimeHistory | None = None,
        accept: bool = False,
        learn_from: Sequence[PathLike] = (),
    ) -> "Iteration":
        """Make the folder and write the first drive.

        Parameters
        ----------
        folder : path
            A new or empty folder.
        target : TimeHistory
            The loads to reproduce, at the rig's sample rate. Where a band starts at 0 Hz, their mean is played too.
        frf : FRF
            The rig's frequency response.
        profile : Profile
            The rig. The folder keeps this object's values, whatever its file says.
        options : IterationOptions, optional
        drive : TimeHistory, optional
            Start from this existing drive, and not from the FRF.
        accept : bool
            Start although the drive is implausible beside the noise that was played, the target beside the preload,
            or an earlier iteration's FRF beside this one.
        learn_from : sequence of paths, optional
            Folders of earlier iterations on this rig. The adaptive law starts from what their plays have shown. Some of
            those plays are copied, so the new folder does not need the earlier ones.

        Returns
        -------
        Iteration

        Raises
        ------
        LimitError
            If the target needs far more than the rig has.
        InputError
            If a folder of `learn_from` is another rig's, or has no play.
        """
        place, options, profile = Folder(folder), options or IterationOptions(), revalidated(profile)
        plant = Plant(profile, frf, target)
        gains_of(options, profile)
        adopted = adopted_drive(plant, drive) if drive else None
        check_target(plant, target, accept, options.slope)
        place.require_unused()
        earlier = [learn_from] if isinstance(learn_from, str | os.PathLike) else learn_from
        lessons, their_signals = lessons_from(earlier, plant, accept)
        if lessons and options.method != "adaptive":
            warn("only the adaptive law learns from earlier iterations; the fixed gain starts as it would without them")
        place.path.mkdir(parents=True, exist_ok=True)
        with locked(place.path):
            place.require_unused()
            (place.path / STARTING).touch()
            place.put_profile(profile, plant)
            write(target, place.path / TARGET, force=True)
            write_frf(frf, place.path / FRF_FILE, force=True)
            if their_signals:
                place.put_lessons(their_signals)
            inputs = joint_provenance(target.provenance, frf.provenance, drive.provenance if drive else ())
            origin = place.origin_of(profile)
            state = State(
                settings=options,
                rig=origin,
                inputs=inputs,
                drives_written=0,
                ramp=plant.ramp,
                lead=plant.lead,
                lessons=lessons,
                control=control_of(profile, file_hash(place.path / FRF_FILE)),
            )
            if adopted:
                write_drive(place, state, Proposal(adopted), None, 1.0, adopted=True)
            else:
                with_waiting_drive(place, state)
            (place.path / STARTING).unlink()
        return cls(folder)

    @property
    def plant(self) -> Plant:
        """The profile in force, the FRF, and the target on the drive's time axis."""
        self._folder.load()
        return self._folder.plant

    @property
    def inputs(self) -> Provenance:
        """The files and steps behind the target and the FRF."""
        return self._folder.load().inputs

    def status(self) -> IterationStatus:
        """The plays and the waiting drive, judged by the limits in force."""
        return status_of(self._folder.path, self._folder.load())

    def target(self) -> TimeHistory:
        """The target as it was given."""
        return read(self._folder.path / TARGET)

    def drive(self, number: int | None = None) -> TimeHistory:
        """The drive of that `number`; by default the best one that was played."""
        return self._folder.drive(self._played(self._folder.load(), number))

    def response(self, number: int | None = None, *, absolute: bool = False) -> TimeHistory:
        """A response, aligned with its drive.

        Parameters
        ----------
        number : int, optional
            The drive; by default the best one that was played.
        absolute : bool
            Add each channel's preload, as a mileage needs it. Otherwise the values are changes from rest.

        Returns
        -------
        TimeHistory
        """
        changes = read(self._folder.file("response", self._played(self._folder.load(), number).number))
        return replace(changes, data=changes.data + preloads(self._folder.profile)) if absolute else changes

    def export(self, path: PathLike, *, number: int | None = None, force: bool = False) -> dict[str, Any]:
        """Write a drive that was played.

        Parameters
        ----------
        path : path
            The file to write, usually a ``.drv``.
        number : int, optional
            This drive, instead of the best.
        force : bool
            Replace an existing file.

        Returns
        -------
        dict
            Its play, with the keys of the JSON output.

        Raises
        ------
        LimitError
            If its motion or its measured loads pass a limit that is in force now.
        """
        require_output(path, force=force)
        state = self._folder.load()
        self._folder.warn_of_changed_origin(state.rig)
        profile, best = self._folder.profile, best_play(state.plays)
        play = (transitions.overtaken_play(state) if number is None else None) or self._played(state, number)
        remedy = "iterate on under this limit" + (f", or export drive {best.number} with --play" if best else "")
        with concerning(self._folder.path):
            safety.require_exportable(play.barred, play.number, remedy)
        settings = asdict(state.settings)
        made = step("iterate", rig=profile.name, drive=play.number, worst_rms_error=play.worst_rms_error, **settings)
        drive = replace(self._folder.drive(play), provenance=(*state.inputs, made))
        write(safety.checked_drive(drive, profile).drive, path, force=force, frame=profile.frame)
        return as_json(play)

    def adjust(self, options: IterationOptions | None = None, profile: Profile | None = None) -> None:
        """Change the settings or the profile. A waiting drive that this affects is withdrawn.

        Parameters
        ----------
        options : IterationOptions, optional
        profile : Profile, optional
            It may differ in its connection, its recorder and its limits, and in what `retune` can change.
        """
        wanted = Adjustment(options, profile and revalidated(profile))
        with self._working(wanted) as state:
            adjusted(self._folder, state, wanted)

    def retune(
        self,
        *,
        band: Band | None = None,
        response_bands: Mapping[str, Band | None] | None = None,
        weights: Mapping[str, float] | None = None,
        monitors: Mapping[str, bool] | None = None,
        frf: FRF | None = None,
        options: IterationOptions | None = None,
        accept: bool = False,
    ) -> IterationStatus:
        """Change what is controlled, or take a new FRF, and write a new drive. The plays are kept, and scored anew.

        Parameters
        ----------
        band : (float, float), optional
            The rig's control band in Hz. It cannot move to or from 0 Hz. A narrower one is taken out of the drive.
        response_bands : mapping of str to (float, float), optional
            Bands for single responses, inside the rig's. None gives a response the rig's again.
        weights : mapping of str to float, optional
            New weights for these responses.
        monitors : mapping of str to bool, optional
            True makes a response a monitor, and False controls it again.
        frf : FRF, optional
            A new FRF of this rig. The folder keeps the old one.
        options : IterationOptions, optional
            New settings.
        accept : bool
            Take an FRF that does not cover the band, or that explains the last play far worse than the old one.

        Returns
        -------
        IterationStatus

        Raises
        ------
        LimitError
            While an overload has stopped the loop.
        """
        with self._working() as state:
            if overload := status_of(self._folder.path, state).overload:
                raise LimitError(f"{self._folder.path}: {overload} Then give `iterate step`, and retune after that")
            old = self._folder.profile
            new = retuned_profile(old, band, response_bands or {}, weights or {}, monitors or {})
            wanted = Adjustment(options, None if new.model_dump() == old.model_dump() else new, frf, is_own_copy=True)
            require_fitting(self._folder, state, wanted, accept)
            return status_of(self._folder.path, with_waiting_drive(self._folder, adjusted(self._folder, state, wanted)))

    def step(
        self,
        response: PathLike | TimeHistory | None = None,
        *,
        reading: ReadOptions | None = None,
        accept: bool = False,
        options: IterationOptions | None = None,
        profile: Profile | None = None,
    ) -> IterationStatus:
        """Take the recording of the waiting drive, and write the next.

        Parameters
        ----------
        response : path or TimeHistory, optional
            The recording. Without it, only a missing drive is written.
        reading : ReadOptions, optional
            How to read its file.
        accept : bool
            Overrule the checks that are judgements. An overload is never overruled.
        options, profile : optional
            As for `adjust`. They hold from the next drive on.

        Returns
        -------
        IterationStatus

        Raises
        ------
        InputError
            If the recording is faulty. Nothing has changed then.
        LimitError
            If it shows an overload. No drive waits then, until the next `step` or `run`.
        """
        wanted = Adjustment(options, profile and revalidated(profile))
        with self._working(wanted, accept) as state:
            if response is None:
                state = adjusted(self._folder, state, wanted)
            else:
                given = response if isinstance(response, TimeHistory) else Path(response)
                taken = intake.take(
                    self._folder,
                    state,
                    given,
                    safety.Waiver(accept),
                    by_hand=True,
                    reading=reading,
                    new_profile=profile,
                )
                state = adjusted(self._folder, taken.state, wanted)
                taken.require_no_overload()
            return status_of(self._folder.path, with_waiting_drive(self._folder, state))

    def run(
        self,
        passes: int,
        *,
        before_play: Callable[[IterationStatus], None] | None = None,
        after_play: Callable[[IterationStatus], None] | None = None,
        accept: bool = False,
        should_stop: Callable[[], bool] | None = None,
    ) -> IterationStatus:
        """Play on the profile's rig until a stop rule holds.

        Parameters
        ----------
        passes : int
            At most this many plays.
        before_play, after_play : callable, optional
            They are given the status before and after each new play.
        accept : bool
            Take the recording that the last run refused, or else the first faulty one, and later ones with the same
            faults.
        should_stop : callable, optional
            It is asked once before each play. If it returns True, that drive stays waiting, and the run ends.

        Returns
        -------
        IterationStatus

        Raises
        ------
        LimitError
            After a play with an overload.
        RigError
            If the rig fails or its recording is refused.
        """
        require_between("--passes", passes, 0)
        folder = self._folder
        with self._working() as state, progress.task("Iterating", passes) as advance:
            require_connection(
                folder.profile, "play the waiting drive, and give its recording to `rigdrive iterate step`"
            )
            waiver = safety.Waiver(accept, simulated=folder.profile.connection.kind != "command")
            if taken := recovered_play(folder, state, waiver):
                taken.require_no_overload()
                state, passes = taken.state, passes - 1
            for _ in range(passes):
                if stop_rule(state.plays, state.settings, state.changed_after):
                    break
                state = with_waiting_drive(folder, state)
                if should_stop and should_stop():
                    break
                if before_play:
                    before_play(status_of(folder.path, state))
                taken = play_waiting_drive(folder, state, waiver)
                state = taken.state
                advance(1)
                if after_play and not state.halt:
                    after_play(status_of(folder.path, state))
                taken.require_no_overload()
            return status_of(folder.path, with_waiting_drive(folder, state))

    def rollback(self, to: int | None = None, options: IterationOptions | None = None) -> IterationStatus:
        """Set plays aside, and write a new drive. Their files stay.

        Parameters
        ----------
        to : int, optional
            Keep the plays up to this drive; 0 keeps none. By default all but the last are kept.
        options : IterationOptions, optional
            New settings.

        Returns
        -------
        IterationStatus
        """
        with self._working(Adjustment(options)) as state:
            with concerning(self._folder.path):
                state = transitions.rolled_back(state, to)
            state = self._folder.commit(replace(state, settings=options or state.settings))
            return status_of(self._folder.path, with_waiting_drive(self._folder, state))

    @contextmanager
    def _working(self, wanted: Adjustment | None = None, accept: bool = False) -> Iterator[State]:
        """Lock and load. Settings or a profile that do not fit are refused before anything else is done."""
        with locked(self._folder.path), one_blas_thread():
            state = self._folder.load()
            if wanted:
                require_fitting(self._folder, state, wanted, accept)
            if not (wanted and wanted.profile):
                self._folder.warn_of_changed_origin(state.rig)
            self._folder.withdraw_strays(state)
            yield state

    def _played(self, state: State, number: int | None) -> Play:
        play = best_play(state.plays) if number is None else state.play(number)
        if play is None:
            which = (
                "no drive has been played within the limits"
                if number is None
                else f"drive {number} has not been played"
            )
            raise InputError(f"{self._folder.path}: {which}; play the waiting drive first")
        return play
