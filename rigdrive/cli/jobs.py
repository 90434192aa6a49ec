"""demo and run."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rigdrive.cli.options import Accept, Json, argument, option
from rigdrive.cli.output import print_tables, say, show

app = typer.Typer()
SetAside = Annotated[bool, option("Set aside plays that no longer fit the job, and play again.", "--force")]


@app.command()
def demo(
    folder: Annotated[Path, option("The folder for the job and its results.", "--output", "-o", metavar="DIR")] = Path(
        "rigdrive-demo"
    ),
    force: SetAside = False,
    as_json: Json = False,
) -> None:
    """Take synthetic wheel loads to a drive file on a simulated rig."""
    from rigdrive.jobs.demo import prepare_demo

    job = prepare_demo(folder, force)
    say(f"Running {job}, which is also a template for your own jobs")
    run(job, force, as_json)


@app.command()
def run(
    job: Annotated[Path, argument("The job file.", "JOB.toml")],
    force: SetAside = False,
    as_json: Json = False,
    accept: Accept = False,
) -> None:
    """Run the whole chain from one file. Finished stages are skipped."""
    from rigdrive.jobs.runner import run_job

    result = run_job(job, force=force, say=say, accept=accept, show=partial(print_tables, to_error=as_json))
    tables, lines = [], [result.next_action or ""]
    if result.mileage:
        for name, iteration in result.iterations.items():
            status = iteration.status()
            tables += status.play_tables(status.best)[:2] if status.best else []
            lines += [f"{name}: {status.verdict()}", f"Drive file: {result.drives[name]}"]
        tables += result.mileage.tables()
        lines += [result.mileage.verdict(), f"Report: {result.report}"]
    show(as_json, result.to_dict(), tables, *lines)
