"""What the page can ask for. Each order becomes the library call that its command makes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from rigdrive.console.places import RigPlace, signals_of
from rigdrive.console.scratch import Scratch
from rigdrive.console.work import Action, Conflict, Result, Work
from rigdrive.identification.frf_files import read_frf
from rigdrive.iteration.status import export_lines
from rigdrive.signals.band import Band


@dataclass(frozen=True)
class Desk:
    """What every order works with."""

    place: RigPlace
    scratch: Scratch
    work: Work

    def latest(self) -> Result:
        """The last play of the event that is being iterated, in a sentence."""
        situation = self.place.situation()
        if situation.current is None:
            return Result("Done.")
        plays = signals_of(situation.event(situation.current).iteration).state.active
        if not plays:
            return Result("The first drive is written.")
        last = plays[-1]
        text = f"Drive {last.number} gave {100 * last.worst_rms_error:.2f} % RMS error on its worst channel."
        return Result(f"{text} It has diverged." if last.diverged else text)

    def reporting(self, call: Callable[[], None]) -> Callable[[], Result]:
        def run() -> Result:
            call()
            return self.latest()

        return run

    def taking(self, recording: Path) -> Action:
        return Action(
            f"Taking {recording.name}",
            self.reporting(partial(self.place.take, recording)),
            self.reporting(partial(self.place.accept, recording)),
            (lambda: recording) if self.place.kind == "iteration" else self.place.refused,
        )

    def require_no_overload(self) -> None:
        if self.place.situation().overload:
            raise Conflict("an overload has stopped the work; inspect the specimen, and confirm that first")


class Order(BaseModel):
    """`revision` is the folder's when the page was drawn, so that nobody confirms what they have not seen."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    revision: str
    event: str = ""


class Take(Order):
    order: Literal["take"]
    upload: int

    def action(self, desk: Desk) -> Action:
        return desk.taking(desk.scratch.upload(self.upload))


class Accept(Order):
    order: Literal["accept"]

    def action(self, desk: Desk) -> Action:
        outcome = desk.work.outcome
        if outcome is None or outcome.retry is None or outcome.revision != self.revision:
            raise Conflict("there is no refusal to overrule; give the file again")
        return outcome.retry


class Compute(Order):
    """After an overload, the user must have `inspected` the specimen."""

    order: Literal["compute"]
    inspected: bool = False

    def action(self, desk: Desk) -> Action:
        if not self.inspected:
            desk.require_no_overload()
        overruled = desk.reporting(partial(desk.place.accept, None)) if desk.place.kind == "job" else None
        return Action("Computing", desk.reporting(desk.place.compute), overruled, desk.place.refused)


class Play(Order):
    order: Literal["play"]
    passes: int = Field(ge=1, le=1000)

    def action(self, desk: Desk) -> Action:
        step = desk.place.situation().step
        if step.task != "play":
            raise Conflict(f"nothing can be played now. {step.text}")
        run = desk.reporting(partial(desk.place.play, self.passes, desk.work.stop.is_set))
        return Action("Playing", run, desk.reporting(partial(desk.place.accept, None)), desk.place.refused, True)


class Rollback(Order):
    order: Literal["rollback"]
    to: int

    def action(self, desk: Desk) -> Action:
        def run() -> Result:
            desk.place.for_work(self.event).rollback(self.to)
            desk.place.after_change()
            return Result(f"Rolled back to drive {self.to}." if self.to else "Rolled back to the start.")

        desk.require_no_overload()
        return Action("Rolling back", run)


class Retune(Order):
    """`frf` is the number of an upload."""

    order: Literal["retune"]
    method: str
    gain: float | None
    channel_gains: dict[str, float]
    tolerance: float | None
    damage_window: tuple[float, float] | None
    band: Band
    response_bands: dict[str, Band] = {}
    weights: dict[str, float]
    monitors: dict[str, bool]
    frf: int | None = None

    def action(self, desk: Desk) -> Action:
        def run(accept: bool) -> Result:
            iteration = desk.place.for_work(self.event)
            before = iteration.status()
            settings = self.model_dump(include={"method", "gain", "channel_gains", "tolerance", "damage_window"})
            after = iteration.retune(
                band=self.band,
                response_bands=self.response_bands,
                weights=self.weights,
                monitors=self.monitors,
                frf=None if self.frf is None else read_frf(desk.scratch.upload(self.frf)),
                options=replace(before.options, **settings),
                accept=accept,
            )
            desk.place.after_change()
            if before.next_drive and after.next_drive and before.next_drive["file"] != after.next_drive["file"]:
                return Result(f"The settings are in force. {before.next_drive['file']} is withdrawn: do not play it.")
            return Result("The settings are in force.")

        desk.require_no_overload()
        return Action("Changing the settings", partial(run, False), partial(run, True))


class Export(Order):
    order: Literal["export"]
    number: int | None = None

    def action(self, desk: Desk) -> Action:
        def run() -> Result:
            path = desk.scratch.new_file(f"{self.event}_final.drv" if self.event else "final.drv")
            play = desk.place.for_work(self.event).export(path, number=self.number)
            return Result(" ".join(export_lines(path.name, play)), download=path)

        return Action("Exporting", run)
