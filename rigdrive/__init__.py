"""Drive files for servo-hydraulic durability rigs, from measured road loads.

The names exported here are the public interface; the modules behind them are private. They load on first use,
which keeps the command line quick to start.
"""

import importlib
from typing import Any

from rigdrive.version import __version__ as __version__

_EXPORTS = {
    "drives.playlist": ["sequence_playlist"],
    "drives.scaling": ["ScaledDrive", "scale_drive"],
    "drives.sequence": ["DriveSequence", "sequence_drives"],
    "editing.acceleration": ["Edit", "accelerate"],
    "editing.comparison": ["Comparison", "compare"],
    "editing.cuts": ["CutList"],
    "editing.options": ["EditOptions"],
    "errors": ["InputError", "LimitError", "RigError", "RigdriveError", "RigdriveWarning"],
    "fatigue.counting": ["RainflowSummary", "count_records"],
    "fatigue.matrix": ["RainflowMatrix", "rainflow_matrix"],
    "fatigue.projection": ["direction_damage"],
    "fatigue.rainflow": ["Cycles", "count_cycles", "pseudo_damage"],
    "fatigue.sn_curve": ["SNCurve"],
    "fatigue.stresses": ["StressTable", "hot_spot_directions"],
    "formats.files": ["open_stream", "read", "write"],
    "formats.options": ["ReadOptions"],
    "identification.advice": ["assess"],
    "identification.frf": ["FRF"],
    "identification.frf_files": ["read_frf", "write_frf"],
    "identification.noise": ["make_noise"],
    "identification.pipeline": ["identify"],
    "iteration.block_profile": ["write_block_profile"],
    "iteration.block_target": ["block_history"],
    "iteration.loop": ["Iteration"],
    "iteration.options": ["IterationOptions"],
    "iteration.status": ["IterationStatus"],
    "jobs.cycle_files": ["read_cycles", "write_matrices"],
    "jobs.duty_file": ["read_duty"],
    "jobs.runner": ["JobResult", "run_job"],
    "jobs.stress_files": ["read_stresses"],
    "planning.duty": ["Event"],
    "planning.goal": ["DamageGoal"],
    "planning.hot_spots": ["HotSpots", "find_hot_spots"],
    "planning.mileage": ["Mileage", "equivalent_mileage"],
    "planning.monitoring": ["Trend", "watch"],
    "planning.schedule": ["AvailableDrive", "Schedule", "make_schedule"],
    "reports.sections": ["write_report"],
    "rigs.playing": ["play"],
    "rigs.profile": ["Profile", "load_profile"],
    "rigs.safety": ["prepare_drive"],
    "signals.combining": ["concatenate", "merge"],
    "signals.conditioning": ["condition"],
    "signals.history": ["TimeHistory"],
    "signals.overview": ["describe"],
    "spectra.longer_record": ["LongerRecord"],
    "spectra.options": ["SpectrumOptions"],
    "spectra.peaks": ["extrapolate_history"],
    "spectra.pipeline": ["make_spectrum"],
    "spectra.result": ["Spectrum"],
    "spectra.sample": ["CycleSample"],
    "spectra.sections": ["route_quality"],
    "spectra.sequence": ["block_sequence"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'rigdrive' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"rigdrive.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
