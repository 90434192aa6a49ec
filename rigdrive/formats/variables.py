"""The named arrays of a MAT, NumPy or HDF5 file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rigdrive.formats.decoding import decode_label
from rigdrive.signals.history import Array


@dataclass(frozen=True)
class Variable:
    """An array, at a path such as `run1/force`, with the attributes that it carries."""

    path: str
    values: Array
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.path.rpartition("/")[2]


def texts_of(values: Array) -> list[str] | None:
    """None unless it holds text alone. h5py gives bytes that are no UTF-8 as surrogates."""
    items = ["" if isinstance(item, np.ndarray) and not item.size else item for item in values.ravel().tolist()]
    if not all(isinstance(item, str | bytes) for item in items):
        return None
    return [
        decode_label(item if isinstance(item, bytes) else item.encode("utf-8", "surrogateescape")) for item in items
    ]
