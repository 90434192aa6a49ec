"""Records as the JSON that the page reads."""

import json
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from starlette.responses import Response

from rigdrive.tables import Table


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        headings = [column.heading for column in value.columns]
        return {"title": value.title, "headings": headings, "is_text": value.text_columns(), "cells": value.cells()}
    if isinstance(value, np.ndarray):
        numbers = value.astype(object)
        numbers[~np.isfinite(value)] = None
        return numbers.tolist()
    if isinstance(value, np.generic):
        return value.item()
    if is_dataclass(value):
        return vars(value)
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def as_response(value: Any, status: int = 200) -> Response:
    return Response(json.dumps(value, default=_plain, allow_nan=False), status, media_type="application/json")
