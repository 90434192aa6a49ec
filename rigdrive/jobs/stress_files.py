"""Tables of stress per unit load, as a finite-element program or a spreadsheet saves them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rigdrive.errors import InputError, concerning, quoted, warn
from rigdrive.fatigue.stresses import COMPONENTS, StressTable
from rigdrive.formats.options import ReadOptions
from rigdrive.formats.raw import RawChannel
from rigdrive.formats.tables import table_in
from rigdrive.formats.text import TextTable
from rigdrive.signals.history import Array
from rigdrive.signals.units import conversion_factor, is_blank, is_convertible
from rigdrive.storage import PathLike, input_step, require_file

_COMPONENT = re.compile(
    r"(.+?)[\s._:/-]+(?:(?:s|sig|sigma|t|tau|σ|τ)?_?([xyz123]{2})|(?:s|sig|sigma|σ)_?([xyz]))", re.IGNORECASE
)
_PLANE = {"xx", "yy", "xy"}
_NOT_A_LOAD = re.compile(
    r"[xyz]([ _-]?(coord\w*|loc\w*|pos\w*))?|(element|elem|part)([ _-]?(id|no|number))?", re.IGNORECASE
)
_SUMMARY = re.compile(r"(grand )?(total|sum|summe|mean|average|min|max|minimum|maximum):?", re.IGNORECASE)
_NODE = re.compile(
    r"(node|grid|knoten|element|elem|point|gauge|hot ?spot|spot|location|n|e)?"
    r"[ _-]?(id|no\.?|nr\.?|number|nummer|label|name|#)?",
    re.IGNORECASE,
)


def read_stresses(path: PathLike, options: ReadOptions | None = None) -> StressTable:
    """Read a table of stresses per unit load, as text or as a workbook.

    Parameters
    ----------
    path : str or path-like
        The first column names the nodes. Each load has one column, such as ``Fx [MPa/kN]``, or one for each
        component, such as ``Fx.xx [MPa/kN]``. Columns ``x``, ``y``, ``z``, ``element`` and ``part`` are passed over.
    options : ReadOptions, optional
        Its encoding, separator, decimal mark and sheet apply.

    Returns
    -------
    StressTable
    """
    path, options = require_file(path), replace(options or ReadOptions(), data_line=None)
    with concerning(path):
        if not (found := table_in(path, options)):
            raise InputError("a table of stresses is text or a workbook; name it first, and the record after it")
        table = TextTable.of(*found, str(path))
        first, *others = table.columns()
        if not table.has_names or not others or first.unit or not _NODE.fullmatch(first.name):
            raise InputError("it needs headings, 'node' for the first column and then loads such as 'Fx [MPa/kN]'")
        loads = _by_load([column for column in others if _is_stress(column)])
        units = {name: [_split_unit(column) for column in columns.values()] for name, columns in loads.items()}
        stress_unit = next((stress for pairs in units.values() for stress, _ in pairs if stress), "")
        per_load = np.stack([_values(name, columns, stress_unit) for name, columns in loads.items()], axis=1)
        load_units = [pairs[0][1] for pairs in units.values()]
        labels = table.labels()
        is_node = np.array([not _SUMMARY.fullmatch(label) for label in labels])
        if not is_node.all():
            warn(f"{path}: the row(s) {quoted(np.array(labels)[~is_node])} sum up the others, and are left out")
        nodes = list(itertools.compress(labels, is_node))
        return StressTable(
            nodes, list(loads), load_units, per_load[is_node], stress_unit, (input_step(path),), str(path)
        )


def _is_stress(column: RawChannel) -> bool:
    if _NOT_A_LOAD.fullmatch(column.name) and "/" not in column.unit:
        return False
    if column.fault:
        raise InputError(column.fault.replace(", or leave the column out with --channels", ", or delete the column"))
    if column.values is None:
        if column.unit:
            raise InputError(f"the column '{column.name}' holds no numbers; mend it, or delete it")
        warn(f"the column '{column.name}' holds no numbers and is left out")
    return column.values is not None


def _by_load(columns: Sequence[RawChannel]) -> dict[str, dict[str, RawChannel]]:
    """Each load's columns by their component, which is "" for a single stress."""
    if not columns:
        raise InputError("it has no column of stresses; add one for each load, such as 'Fx [MPa/kN]'")
    matches = [_COMPONENT.fullmatch(column.name) for column in columns]
    stems = [match[1] for match in matches if match]
    # A channel may itself be called Force_11, but no load has fewer than three components.
    has_components = any(stems.count(stem) >= len(_PLANE) for stem in stems)
    loads: dict[str, dict[str, RawChannel]] = defaultdict(dict)
    for column, match in zip(columns, matches, strict=True):
        if has_components and not match:
            raise InputError(f"the column '{column.name}' names no component, as the others do; write it as 'Fx.xx'")
        name, component = (
            (match[1], _component(match[2] or 2 * match[3])) if has_components and match else (column.name, "")
        )
        if component in loads[name]:
            raise InputError(f"two columns hold '{column.name}'; keep one")
        loads[name][component] = column
    for name, given in loads.items():
        if has_components and set(given) not in (set(COMPONENTS), _PLANE):
            missing = [component for component in COMPONENTS if component not in given]
            raise InputError(f"'{name}' lacks {quoted(missing)}; give all six components, or xx, yy and xy for a shell")
    return loads


def _component(text: str) -> str:
    letters = text.lower().translate(str.maketrans("123", "xyz"))
    return letters if letters in COMPONENTS else letters[::-1]


def _split_unit(column: RawChannel) -> tuple[str, str]:
    """The unit of the stress and that of the load, each empty if it is not given."""
    unit = column.unit.strip()
    if is_blank(unit) or is_convertible(unit, "Pa"):
        return "" if is_blank(unit) else unit, ""
    for mark in re.finditer(r"/| per ", unit):
        stress, load = (part.strip(" ()") for part in (unit[: mark.start()], unit[mark.end() :]))
        if is_convertible(stress, "Pa"):
            return stress, load
    raise InputError(f"the column '{column.name}' is in '{unit}', which is no stress per load; write it as MPa/kN")


def _values(name: str, columns: dict[str, RawChannel], stress_unit: str) -> Array:
    """One load's stresses in `stress_unit`, for the unit of load of its first column."""
    first_load, scaled = _split_unit(next(iter(columns.values())))[1], {}
    for component, column in columns.items():
        stress, load = _split_unit(column)
        if bool(stress) != bool(stress_unit) or bool(load) != bool(first_load):
            raise InputError(f"only some columns have their units, as '{column.name}' shows; give each its own")
        with concerning(f"load '{name}'"):
            factor = conversion_factor(stress, stress_unit) / conversion_factor(load, first_load)
        scaled[component] = factor * np.asarray(column.values)
    if "" in scaled:
        return np.asarray(scaled[""])
    return np.column_stack([scaled.get(component, 0 * scaled["xx"]) for component in COMPONENTS])
