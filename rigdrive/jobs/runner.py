"""Running a job: condition, accelerate, identify, iterate, and report the mileage."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rigdrive.editing.acceleration import Edit, accelerate
from rigdrive.editing.cuts import CutList
from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.formats.files import read, write
from rigdrive.formats.toml_files import load_settings
from rigdrive.identification.frf import FRF
from rigdrive.identification.frf_files import read_frf, write_frf
from rigdrive.identification.noise import make_noise
from rigdrive.identification.pipeline import identify
from rigdrive.identification.plant import Plant, on_profile
from rigdrive.iteration.loop import Iteration
from rigdrive.iteration.preparation import controlled_preloads, rig_identity
from rigdrive.jobs.event_loop import (
    EventLoop,
    Operator,
    OperatorNeeded,
    Say,
    operators_recording,
    recordings_at,
    untaken_recordings,
)
from rigdrive.jobs.job_file import Job, JobEvent
from rigdrive.jobs.ledger import TAKEN_OVER, Ledger, key_of
from rigdrive.parallel import one_blas_thread
from rigdrive.planning.duty import Event, repeats_of
from rigdrive.planning.mileage import Mileage, equivalent_mileage
from rigdrive.rigs import safety
from rigdrive.rigs.playing import overloads_in, play_into, read_recording
from rigdrive.signals.conditioning import condition
from rigdrive.signals.history import TimeHistory, channel_index, same_rate
from rigdrive.storage import PathLike, file_hash, input_step, locked, write_json, write_text
from rigdrive.tables import Table


@dataclass
class JobResult:
    """`next_action` tells the operator of a manual rig what to do; it is None once the job is finished."""

    folder: Path
    next_action: str | None = None
    skipped: list[str] = field(default_factory=list)
    edits: dict[str, Edit] = field(default_factory=dict)
    iterations: dict[str, Iteration] = field(default_factory=dict)
    drives: dict[str, Path] = field(default_factory=dict)
    mileage: Mileage | None = None
    report: Path | None = None

    def to_dict(self) -> dict[str, Any]:
        events = [
            {
                "name": name,
                "drive": str(self.drives[name]) if name in self.drives else None,
                "iteration": iteration.status().to_dict(),
                "editing": self.edits[name].to_dict() if name in self.edits else None,
            }
            for name, iteration in self.iterations.items()
        ]
        return {
            "folder": str(self.folder),
            "finished": self.next_action is None,
            "next_action": self.next_action,
            "skipped": self.skipped,
            "events": events,
            "mileage": self.mileage and self.mileage.to_dict(),
            "report": self.report and str(self.report),
        }


@one_blas_thread()
def run_job(
    path: PathLike,
    *,
    force: bool = False,
    say: Say = lambda _: None,
    accept: bool = False,
    show: Callable[[Sequence[Table]], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> JobResult:
    """Run those stages of a job that are not finished yet.

    Parameters
    ----------
    path : path
        The job file.
    force : bool
        Set aside plays that no longer fit the job, and play again.
    say : callable
        It is given a line of text at each stage.
    accept : bool
        Take a recording that looks faulty, and start although a drive is implausible beside the noise.
    show : callable, optional
        It is given the tables of `iterate step`: those of each play, and of each drive before it is played.
    should_stop : callable, optional
        It is asked once before each play on a connected rig. If it returns True, the job ends unfinished.

    Returns
    -------
    JobResult

    Raises
    ------
    LimitError
        After an overload, or if a finished drive passes a limit that was lowered since.
    """
    operator = Operator(say, show or (lambda _: None), should_stop or (lambda: False))
    return _Runner(Path(path), force, operator, accept).run()


class _Runner:
    def __init__(self, path: Path, force: bool, operator: Operator, accept: bool) -> None:
        self.path, self.home, self.force, self.accept = path, path.parent, force, accept
        self.operator, self.say = operator, operator.say
        self.job = load_settings(Job, path)
        self.profile, self.folder = self.job.profile(path), self.job.results(path)
        self.result = JobResult(self.folder)

    def run(self) -> JobResult:
        with concerning(self.path):
            fields = [self._field(event) for event in self.job.event]
            events = [
                Event(
                    item.name,
                    record,
                    item.km,
                    share=item.share,
                    repeats=item.repeats,
                    alternate_every_km=self.job.alternate_every_km,
                )
                for item, record in zip(self.job.event, fields, strict=True)
            ]
            repeats_of(events)
            for name in (
                *self.job.weights,
                *self.job.iterate.channel_gains,
                *(name for group in self.job.groups for name in group),
            ):
                channel_index(fields[0].names, name)
            noise = (
                None
                if self.job.identify.frf
                else make_noise(self.profile, **self.job.noise.model_dump(), seed=self.job.seed)
            )
        Ledger.require_own(self.folder, self.force)
        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            self.ledger = Ledger(self.folder, self.force)
            self.ledger.enter("job", key_of(self.job.model_dump()))
            try:
                with self._seeing_overloads():
                    targets = [self._target(*pair) for pair in zip(self.job.event, fields, strict=True)]
                    frf, frf_key = self._frf(noise)
                    responses = self._iterate_all(targets, frf, frf_key)
            except OperatorNeeded as stop:
                self.result.next_action = f"{stop} Then run `rigdrive run {self.path}` again."
                return self.result
            finally:
                self._in_listed_order()
            played = zip(events, targets, responses, strict=True)
            self._finish([replace(event, target=target, response=came) for event, (target, _), came in played], frf)
        return self.result

    @contextmanager
    def _seeing_overloads(self) -> Iterator[None]:
        """Whatever keeps the job from taking a recording must not hide that recording's overload."""
        try:
            yield
        except InputError as error:
            for path in (path for event in self.job.event for path in untaken_recordings(self.folder / event.folder)):
                passed = overloads_in(path, self.profile, self.job.recordings.options())
                safety.stop_at_overload(passed, path, f"Besides, {error}")
            raise

    def _field(self, event: JobEvent) -> TimeHistory:
        record = condition(event.record(self.home), self.job.condition)
        on_profile(replace(record, sample_rate=self.profile.sample_rate), self.profile)
        if unused := [name for name in record.names if name not in self.profile.response_names]:
            warn(f"{record.source}: the rig has no response {quoted(unused)}, so that is left out")
        return record.select([name for name in record.names if name not in unused])

    def _skip(self, stage: str) -> None:
        self.result.skipped.append(stage)
        self.say(f"{stage}: finished earlier")

    def _target(self, event: JobEvent, record: TimeHistory) -> tuple[TimeHistory, str]:
        folder, options, stage = self.folder / event.folder, self.job.edit_options(event), f"Editing {event.name}"
        folder.mkdir(exist_ok=True)
        steps = [
            {key: value for key, value in entry.items() if key not in ("rigdrive", "file")}
            for entry in record.provenance
        ]
        # A job that was edited without regard to the bands keeps its target, and so its plays.
        settings = options and {name: value for name, value in asdict(options).items() if name != "bands"}
        key = key_of(steps, record.names, self.profile.sample_rate, settings)
        if options and not self.ledger.holds(stage, key, folder / "target.h5", folder / "cuts.json"):
            key = key_of(key, self.profile.response_bands)
        done = self.ledger.holds(
            stage, key, folder / "field.h5", folder / "target.h5", *[folder / "cuts.json"] * bool(options)
        )
        target = record
        if not same_rate(record.sample_rate, self.profile.sample_rate):
            self.say(
                f"{event.name}: resampled from {record.sample_rate:g} to the rig's {self.profile.sample_rate:g} Hz"
            )
            target = condition(record, [{"step": "resample", "rate": self.profile.sample_rate}])
        if done:
            self._skip(stage)
            if options:
                edit = accelerate(target, options, cuts=CutList.load(folder / "cuts.json"))
                self.result.edits[event.name] = replace(
                    edit, history=read(folder / "target.h5"), retain=self.ledger.note(stage)
                )
            return read(folder / "target.h5"), key
        if options:
            self.result.edits[event.name] = edit = accelerate(
                target, replace(options, bands=self.profile.response_bands)
            )
            target = edit.history
            self.say(f"{stage}: {edit.verdict()}")
            if edit.cuts:
                edit.cuts.save(folder / "cuts.json", force=True)
        write(record, folder / "field.h5", force=True)
        write(target, folder / "target.h5", force=True)
        self.ledger.enter(stage, key, edit.retain if options else None)
        return read(folder / "target.h5"), key

    def _frf(self, noise: TimeHistory | None) -> tuple[FRF, str]:
        if noise is None:
            path = self.home / str(self.job.identify.frf)
            return read_frf(path), file_hash(path)
        drive, stem, path = self.folder / "noise.drv", self.folder / "noise_response", self.folder / "frf.h5"
        key = key_of(
            self.job.noise.model_dump(),
            self.job.seed,
            rig_identity(self.profile),
            [channel.noise_rms for channel in self.profile.drive],
        )
        recordings = recordings_at(stem)
        self.ledger.guard("Noise", key, recordings)
        if not any(path.exists() for path in recordings):
            write(noise, drive, force=True, frame=self.profile.frame)
            self.ledger.enter(TAKEN_OVER, self.job.key_with(self.profile), [])
            if self.profile.connection.kind != "manual":
                if self.operator.should_stop():
                    raise OperatorNeeded("The job was stopped before the noise was played.")
                play_into(read(drive), self.profile, stem.with_suffix(".h5"))
        recording = operators_recording(stem, drive)
        key = key_of(key, file_hash(recording), self.job.identify.model_dump())
        if self.ledger.holds("Identification", key, path):
            self._skip("Identification")
        else:
            reading = self.job.recordings.options() if self.profile.connection.kind == "manual" else None
            frf = identify(
                [(read(drive), read_recording(recording, self.profile, reading))],
                self.profile,
                estimator=self.job.identify.estimator,
                segment=self.job.identify.segment,
                accept=self.accept,
            )
            write_frf(frf, path, force=True)
            self.ledger.enter("Identification", key)
            self.say(
                "Identification: the FRF predicts unseen noise with at most "
                f"{max(frf.settings['prediction_error'].values()):.1%} error"
            )
        return read_frf(path), key

    def _mildest_first(self, targets: list[TimeHistory], frf: FRF) -> list[int]:
        """The events by the sum of their peaks, each as a share of the job's highest on that channel."""
        plants = (Plant(self.profile, frf, target) for target in targets)
        peaks = np.array([np.abs(plant.target).max(axis=1) * plant.judged for plant in plants])
        severity = np.sum(peaks / peaks.max(axis=0).clip(1e-300), axis=1)
        return sorted(range(len(targets)), key=lambda number: severity[number])

    def _in_listed_order(self) -> None:
        names, result = [event.name for event in self.job.event], self.result
        result.iterations = {name: result.iterations[name] for name in names if name in result.iterations}
        result.drives = {name: result.drives[name] for name in names if name in result.drives}

    def _iterate_all(self, targets: list[tuple[TimeHistory, str]], frf: FRF, frf_key: str) -> list[TimeHistory]:
        """Returns each event's best response.

        Before any play, every iteration that has begun takes its recording and the job's limits. Those go first.
        """
        loops = [
            self._loop(event, key_of(key, frf_key)) for event, (_, key) in zip(self.job.event, targets, strict=True)
        ]
        order = self._mildest_first([target for target, _ in targets], frf)
        begun = {number: loops[number].opened() for number in order if loops[number].has_begun}
        self.ledger.enter(TAKEN_OVER, self.job.key_with(self.profile), [loops[number].folder.name for number in order])
        for number in sorted(order, key=lambda number: number not in begun):
            loop, name = loops[number], self.job.event[number].name
            earlier = [iteration.status().folder for iteration in self.result.iterations.values()]
            self.result.iterations[name] = iteration = begun.get(number) or loop.started(
                targets[number][0], frf, earlier
            )
            loop.finish(iteration)
            if not loop.has_played:
                self._skip(loop.stage)
            self.result.drives[name] = loop.final
            write(iteration.response(absolute=True), loop.folder / "response.h5", force=True)
        return [read(loop.folder / "response.h5") for loop in loops]

    def _loop(self, event: JobEvent, key: str) -> EventLoop:
        folder, stage = self.folder / event.folder, f"Iteration {event.name}"
        loop = EventLoop(self.job, self.profile, folder, stage, self.ledger, self.operator, self.accept)
        whole_key = key_of(key, rig_identity(self.profile), *controlled_preloads(self.profile))
        self.ledger.guard(stage, whole_key, loop.played_files)
        return loop

    def _finish(self, events: list[Event], frf: FRF) -> None:
        from rigdrive.reports.page import write_page
        from rigdrive.reports.sections import section_of

        job, result = self.job, self.result
        result.mileage = equivalent_mileage(
            events, slope=job.slope, weights=job.weights, goal_km=job.goal_km, groups=job.groups, seed=job.seed
        )
        write_json(self.folder / "mileage.json", result.mileage.to_dict(), force=True)
        write_text(self.folder / "mileage.csv", result.mileage.tables()[0].to_csv(), force=True)
        write_text(self.folder / "duty.toml", _duty_text(job), force=True)
        first = section_of(result.mileage)
        sections = [
            replace(first, provenance=(input_step(self.path), input_step(self.profile.path), *first.provenance)),
            section_of(frf),
        ]
        for event in events:
            own = [section_of(item) for item in (result.edits.get(event.name), result.iterations[event.name]) if item]
            sections += [replace(section, title=f"{section.title}: {event.name}") for section in own]
        result.report = self.folder / "report.html"
        write_page(job.name or self.path.stem, sections, result.report, force=True)


def _duty_text(job: Job) -> str:
    """The job's results as a duty cycle file, for `rigdrive mileage --duty` and `rigdrive schedule`."""
    files = {"field": "field.h5", "target": "target.h5", "response": "response.h5", "drive": "final.drv"}
    top = job.model_dump(include={"format_version", "goal_km", "alternate_every_km"}, exclude_none=True)
    lines = [f"{key} = {value}" for key, value in top.items()]
    for event in job.event:
        keys = event.model_dump(include={"name", "km", "share", "repeats"}, exclude_none=True) | {
            key: f"{event.folder}/{name}" for key, name in files.items()
        }
        lines += ["", "[[event]]", *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"
