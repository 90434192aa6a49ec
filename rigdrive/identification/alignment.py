"""Finding where a recording lies in time, as recorders are not triggered by the drive."""

import numpy as np

from rigdrive.signals.fft import fast_length, irfft, rfft
from rigdrive.signals.history import Array

_WHITENING = 0.7
# Ratios of misfit.
_CLEARLY_BETTER, _FAR_BETTER = 0.8, 3.0
_REST_SAMPLES = 32
_REPEATING = 0.8


def whitened(data: Array, length: int, strength: float) -> Array:
    """Spectra with their broad shape flattened, which sharpens a correlation's peak."""
    from scipy.ndimage import uniform_filter1d

    spectra = rfft(data - data.mean(axis=1, keepdims=True), length)
    power = uniform_filter1d(np.abs(spectra) ** 2, max(3, spectra.shape[1] // 200), axis=1)
    spectra /= (np.maximum(power, 0) + 1e-6 * power.max(axis=1, keepdims=True) + 1e-300) ** (strength / 2)
    return spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)


def _signed(place: int, recording_samples: int, length: int) -> int:
    return place if place < recording_samples else place - length


def bulk_lag(drive: Array, response: Array) -> int:
    """The whole samples by which the response follows the drive, with no model of the rig."""
    length = fast_length(drive.shape[1] + response.shape[1])
    responses, energy = whitened(response, length, 1), np.zeros(length)
    for spectrum in whitened(drive, length, 1):
        energy += np.sum(irfft(responses * spectrum.conj(), length) ** 2, axis=0)
    return _signed(int(energy.argmax()), response.shape[1], length)


def _peak(wanted: Array, came: Array, recording_samples: int, length: int) -> float:
    """The lag at which the signals with these spectra are most alike, whatever each channel's sign."""
    cross = came * wanted.conj()
    whole = _signed(int(np.sum(irfft(cross, length) ** 2, axis=0).argmax()), recording_samples, length)
    correlations = (cross @ np.exp(2j * np.pi * np.arange(cross.shape[1]) / length * whole)).real
    return peak_near(correlations @ cross, length, whole)


def periodic_lag(linear: Array, recording: Array) -> float:
    """The lag of a recording of sine blocks behind the FRF's answer, by the fundamental alone.

    Whitening would leave little but the harmonics of friction, which follow no FRF.
    """
    length = fast_length(linear.shape[1] + recording.shape[1])
    return _peak(rfft(_from_rest(linear), length), rfft(_from_rest(recording), length), recording.shape[1], length)


def fine_lag(expected: Array, recording: Array, has_levels: bool = False) -> float:
    """The samples, with their fraction, by which the recording follows what was expected.

    Channels count by their squared correlation, so that one with a flipped sign does not spoil the answer.
    Signals that may hold static levels and slow manoeuvres need `has_levels`.
    """
    length = fast_length(expected.shape[1] + recording.shape[1])

    def peak(wanted: Array, came: Array) -> float:
        return _peak(wanted, came, recording.shape[1], length)

    if not has_levels:
        return peak(*(whitened(data, length, _WHITENING) for data in (expected, recording)))

    def misfit(lag: float) -> float:
        """A sum of logarithms, so that a channel which only shows noise does not hide the others."""
        wanted, came = unit_rows(expected), unit_rows(shifted(recording, round(lag), expected.shape[1]))
        return float(np.sum(np.log(np.maximum(1 - np.sum(wanted * came, axis=1) ** 2, 1e-12))))

    # Less its mean, a level would make a step at each end of its file, so the signals count from rest. Whitening
    # leaves little of a slow one but noise, and the corners of its ramps, which look alike.
    sharp = peak(*(whitened(np.diff(data), length, _WHITENING) for data in (expected, recording)))
    broad = peak(*(rfft(_from_rest(data), length) for data in (expected, recording)))
    lag = broad if misfit(broad) < misfit(sharp) + np.log(_CLEARLY_BETTER) else sharp
    # On a slow signal, friction looks like a lag. A recorder that may have started with the drive is taken to have.
    return 0.0 if abs(lag) > 1.5 and misfit(0.0) < misfit(lag) + np.log(_FAR_BETTER) else lag


def period_of(signals: Array) -> float | None:
    """The period in samples, if the signals are nearly sines, as those of a block program are."""
    length = fast_length(2 * signals.shape[1])
    likeness = irfft(np.mean(np.abs(rfft(unit_rows(signals), length)) ** 2, axis=0), length, signals.shape[1])
    opposite = int(np.argmax(likeness < 0))
    alike_again = opposite + int(np.argmax(likeness[opposite:] > 0))
    period = alike_again + int(likeness[alike_again : alike_again + 2 * opposite + 1].argmax())
    # A sine is unlike itself after a quarter of its period, and a repeated road far sooner.
    is_sine = 0 < period < 6 * opposite
    return period if is_sine and likeness[period] > _REPEATING * likeness[0] else None


def _from_rest(signals: Array) -> Array:
    changes = signals - np.median(signals[:, :_REST_SAMPLES], axis=1, keepdims=True)
    return changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)


def unit_rows(signals: Array) -> Array:
    centred = signals - signals.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)


def peak_near(cross: Array, length: int, whole: int) -> float:
    """Where the correlation with the spectrum `cross` peaks, within a sample of `whole`."""
    from scipy.optimize import minimize_scalar

    turns = 2j * np.pi * np.arange(len(cross)) / length
    best = minimize_scalar(
        lambda lag: -(cross @ np.exp(turns * (whole + lag))).real, bounds=(-1, 1), options={"xatol": 1e-3}
    )
    return whole + float(best.x)


def shifted(recording: Array, lag: float, samples: int) -> Array:
    """`samples` of the recording from `lag` on. Its first and last value are held beyond its ends."""
    whole, margin = round(lag), 256
    places = np.clip(np.arange(whole - margin, whole + samples + margin), 0, recording.shape[1] - 1)
    piece = recording[:, places]
    if abs(lag - whole) > 1e-9:
        length = fast_length(piece.shape[1])
        line = np.linspace(piece[:, 0], piece[:, -1], piece.shape[1], axis=1)
        piece = line + irfft(
            rfft(piece - line, length) * np.exp(2j * np.pi * np.fft.rfftfreq(length) * (lag - whole)),
            length,
            piece.shape[1],
        )
    return piece[:, margin:-margin]


def overlap(pair: tuple[Array, Array], lag: float) -> tuple[Array, Array]:
    """The part that two signals share, if the second follows the first by `lag` samples."""
    first, second = pair
    start, stop = max(0, -round(lag)), min(first.shape[1], second.shape[1] - round(lag))
    return first[:, start:stop], shifted(second, lag + start, max(stop - start, 0))
