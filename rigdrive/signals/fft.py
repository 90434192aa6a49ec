"""The one pyfftw wrapper: real transforms along the last axis, planned once per length."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np

from rigdrive.signals.history import Array

# A plan owns its buffers, so two threads must not run it at once.
_LOCK = threading.Lock()


def fast_length(samples: int) -> int:
    """The next even length that transforms quickly."""
    from scipy.fft import next_fast_len

    return 2 * int(next_fast_len(-(-samples // 2), real=True))


@lru_cache(maxsize=4)
def _plans(length: int) -> tuple[Any, Any]:
    import pyfftw

    samples = pyfftw.empty_aligned(length, "float64")
    lines = pyfftw.empty_aligned(length // 2 + 1, "complex128")
    # A measured plan differs from run to run, and so would the last bits of a drive.
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    return pyfftw.FFTW(samples, lines, flags=flags), pyfftw.FFTW(lines, samples, direction="FFTW_BACKWARD", flags=flags)


def rfft(data: Array, length: int) -> Array:
    """Transform `data`, padded with zeros to `length`. FFTW works on a copy, which it may destroy."""
    result = np.empty((*data.shape[:-1], length // 2 + 1), complex)
    with _LOCK:
        plan = _plans(length)[0]
        for row in np.ndindex(data.shape[:-1]):
            plan.input_array[: data.shape[-1]] = data[row]
            plan.input_array[data.shape[-1] :] = 0
            plan.execute()
            result[row] = plan.output_array
    return result


def irfft(spectrum: Array, length: int, keep: int | None = None) -> Array:
    """Transform back, and return the first `keep` samples. Lines beyond those given are zero."""
    result = np.empty((*spectrum.shape[:-1], length if keep is None else keep))
    with _LOCK:
        plan = _plans(length)[1]
        for row in np.ndindex(spectrum.shape[:-1]):
            plan.input_array[: spectrum.shape[-1]] = spectrum[row]
            plan.input_array[spectrum.shape[-1] :] = 0
            plan.execute()
            result[row] = plan.output_array[:keep] / length
    return result
