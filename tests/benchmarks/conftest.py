import importlib
import warnings

import pytest
from benchmarks.hard_rigs import hard_rigs
from support import shared


@pytest.fixture
def fleet(monkeypatch):
    """A function that identifies one rig of the fleet, or one of our own hard ones."""
    monkeypatch.syspath_prepend(shared("fleet"))

    def identified(name, folder, seed):
        if name == "wishbone":
            pytest.importorskip("mujoco")
        rigs = importlib.import_module("rigs").RIGS | hard_rigs(importlib.import_module("base"))
        folder.mkdir(exist_ok=True)
        return importlib.import_module("trial").Trial(rigs[name], folder, seed)

    with warnings.catch_warnings():
        # That is said of a drive, and not of its recording.
        warnings.filterwarnings("ignore", "drive .* diverged")
        yield identified
