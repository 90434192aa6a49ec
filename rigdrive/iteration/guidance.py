"""The one next thing to do in an iteration or a job."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rigdrive.iteration.status import IterationStatus
from rigdrive.rigs.limits import Peak
from rigdrive.rigs.profile import Profile

Task = Literal["inspect", "compute", "record", "play", "export", "report"]


@dataclass(frozen=True)
class NextStep:
    """To `compute` moves no rig. A drive is played by hand to `record` it, or by rigdrive with `play`."""

    task: Task
    text: str
    remark: str = ""


AFTER_OVERLOAD = NextStep("inspect", "Inspect the specimen. No drive waits until you say that you have.")


def to_play(what: str, peaks: Sequence[Peak], profile: Profile) -> NextStep:
    peak = max(peaks, key=lambda peak: peak.usage)
    remark = f"It uses {peak.usage:.0%} of its nearest limit, the {peak.quantity} of {peak.name}."
    if profile.connection.kind == "manual":
        return NextStep("record", f"Play {what} on the rig, and bring its recording.", remark)
    return NextStep("play", f"Play {what} on '{profile.name}'.", remark)


def next_step(status: IterationStatus, profile: Profile) -> NextStep:
    if status.overload:
        return AFTER_OVERLOAD
    if status.stop and status.best:
        number = status.best["number"]
        if status.converged:
            return NextStep("export", f"The goal is reached. Export drive {number}.")
        return NextStep("export", f"The plays bring no progress. Change the settings, or export drive {number}.")
    waiting = status.next_drive
    if waiting is None or waiting["barred"]:
        return NextStep("compute", "No drive waits that keeps the limits. Write the next one.")
    return to_play(f"drive {waiting['number']}", [Peak(**peak) for peak in waiting["peaks"]], profile)
