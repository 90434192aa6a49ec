"""Print the command reference: `python docs/make_commands.py > docs/commands.md`."""

from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from rigdrive.cli.main import app

INTRODUCTION = """# Commands

Results go to standard output, as JSON with `--json`; progress and warnings go to standard error. The exit status is
0 for success, 1 when the rig fails, 2 for bad input, and 3 when a limit or a guarantee stops the work.
An existing file is replaced only with `--force`. This page is made by `make_commands.py`.
"""
READING = "Reading: "


def commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        yield from (
            commands(command, f"{prefix} {name}") if hasattr(command, "commands") else [(f"{prefix} {name}", command)]
        )


def table(parameters: list[Any]) -> str:
    lines = ["| Option | Meaning |", "| --- | --- |"]
    for parameter in parameters:
        words = [", ".join(flag for flag in parameter.opts if flag.startswith("-")), parameter.metavar]
        note = " Required." if parameter.required else f" Default {parameter.default}." if parameter.default else ""
        lines.append(f"| `{' '.join(filter(None, words))}` | {parameter.help.removeprefix(READING)}{note} |")
    return "\n".join(lines)


def main() -> None:
    print(INTRODUCTION)
    reading = []
    for name, command in commands(get_command(app), "rigdrive"):
        shared = [parameter for parameter in command.params if parameter.help.startswith(READING)]
        reading = shared or reading
        print(f"## {name}\n\n{command.help}{' It takes the [reading options](#reading-options).' * bool(shared)}\n")
        print(table([parameter for parameter in command.params if parameter not in shared]), end="\n\n")
    print(f"## Reading options\n\n{table(reading)}")


if __name__ == "__main__":
    main()
