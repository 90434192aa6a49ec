"""The default law: learn the rig from the plays so far, and solve that model for the next drive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rigdrive.identification.plant import Plant
from rigdrive.iteration.laws.coarse import Coarse, adjoint_times, times
from rigdrive.iteration.laws.plays import Hindsight, Played
from rigdrive.iteration.laws.surrogate import Surrogate
from rigdrive.rigs.limits import LOAD, MOTIONS, Limit
from rigdrive.rigs.safety import GROWTH, WIND_UP
from rigdrive.signals.band import FAST
from rigdrive.signals.history import Array

MEMORY = 5
_LEARNED_PLAYS = 3
# Many channels get fewer steps of the solver, which keeps a step of the law within seconds.
_SOLVER_EFFORT, _SOLVER_STEPS = 200, (10, 25)
# "Local" means this many periods of the band's top frequency.
_LOCAL_PERIODS = 2.0
_LEAST_CAUTION, _CAUTION_PER_MISS, _MOST_CAUTION = 0.02, 0.3, 10.0
_PEAK_CAUTION = 30.0
_MIXING_DAMPING = 0.03
_BOUND_STIFFNESS = 200.0
_NOISE_VELOCITY_HZ = 8.0
# Of the target's RMS.
_DITHER = 0.25


def adaptive_step(
    plant: Plant,
    plays: Sequence[Played],
    hindsight: Hindsight | None,
    gains: Array,
    ceilings: Sequence[Limit],
    seed: int,
) -> Played:
    """The next drive with its predicted response. The step starts from the last of `plays`; `gains` scale its aim."""
    strokes = np.array([np.abs(np.subtract(c.travel_limits, c.rest)).min() for c in plant.profile.drive])
    # Once peaks have stopped growing and the stroke has room, the bounds no longer stiffen the slow lines.
    settled = len(plays) >= MEMORY - 1 and (np.abs(plays[-1].drive).max(axis=1) < 0.8 * strokes).all()
    grid, local = Coarse(plant, 0.15 if settled else 1.0), _LOCAL_PERIODS / plant.profile.band[1]
    drive_lines = [grid.lines(grid.reduced(play.drive, plant.drive_scales)) for play in plays]
    drives, linear = (
        [grid.signals(lines) for lines in drive_lines],
        [grid.signals(times(grid.forward, lines)) for lines in drive_lines],
    )
    responses = [grid.reduced(play.response, plant.scales) for play in plays]
    residuals = [response - predicted for response, predicted in zip(responses, linear, strict=True)]
    shown = drives[-_LEARNED_PLAYS:], linear[-_LEARNED_PLAYS:]
    if plant.has_levels:
        shown = _with_dither(grid, drive_lines[-_LEARNED_PLAYS:], seed)
    model = Surrogate.fitted(*shown, residuals[-_LEARNED_PLAYS:], seed)
    weights = (grid.band * (plant.weights / plant.weights.max())[:, None]).astype(np.float32)
    target, measured = grid.lines(grid.reduced(plant.target, plant.scales)), grid.lines(responses[-1])
    goal = measured + gains[:, None].astype(np.float32) * (target - measured)

    learned = [model(drive, predicted)[0] for drive, predicted in zip(drives, linear, strict=True)]
    trust = _trust(grid, weights, residuals, learned)
    model = replace(model, output=trust * model.output, direct=trust * model.direct)

    # The model's defect at each play is known. The start mixes the plays, and their defects with them.
    defects = [residual - trust * part for residual, part in zip(residuals, learned, strict=True)]
    shares = trust * _mixing_shares(
        grid, [grid.signals(weights * (goal - grid.lines(response))) for response in responses], local
    )
    mixed = grid.playable(grid.lines(_mixed(shares, drives)))
    caution = _caution(grid, plant, hindsight, weights, local)
    caution += _peak_caution(grid, responses[-1], target, weights, local) / max(len(plays) - 1, 1) ** 2
    problem = _Problem(
        grid, model, drive_lines[-1] + mixed, defects[-1] + _mixed(shares, defects), goal, weights,
        caution,
        _bounds(grid, plant, ceilings, drive_lines, drive_lines[-1] + mixed, linear, target, measured),
    )  # fmt: skip
    change = mixed + times(
        grid.inverse,
        _minimised(problem, np.zeros_like(goal), int(np.clip(_SOLVER_EFFORT // len(goal), *_SOLVER_STEPS))),
    )
    lines = drive_lines[-1] + change
    predicted = grid.signals(times(grid.forward, lines))
    predicted += model(grid.signals(lines), predicted)[0] + problem.defect
    return Played(
        plays[-1].drive + grid.restored(change, plant.drive_scales),
        plays[-1].response + grid.restored(grid.lines(predicted) - measured, plant.scales),
    )


def _with_dither(grid: Coarse, drive_lines: Sequence[Array], seed: int) -> tuple[list[Array], list[Array]]:
    """Drives and linear responses for training, with noise added to each drive that has hardly any fast motion.

    Slow plays leave the network free to make anything of fast motion. The noise teaches it that the FRF is right there.
    """
    generator, dithered = np.random.default_rng(seed), []
    for lines in drive_lines:
        fast = grid.signals(lines * (grid.frequency > 2 * FAST)).var(axis=1)
        noise = grid.lines(generator.standard_normal((len(lines), grid.length)))
        size = np.sqrt((_DITHER**2 - fast).clip(0) / grid.signals(noise).var(axis=1))
        dithered.append((lines + size[:, None] * noise).astype(np.complex64))
    return [grid.signals(lines) for lines in dithered], [grid.signals(times(grid.forward, lines)) for lines in dithered]


def _trust(grid: Coarse, weights: Array, residuals: Sequence[Array], learned: Sequence[Array]) -> float:
    """The share of the network that best explains the last change. Where it does not help, the FRF alone is better."""
    if len(learned) < _LEARNED_PLAYS:
        return 1.0
    real, modelled = (weights * grid.lines(signals[-1] - signals[-2]) for signals in (residuals, learned))
    return float(np.clip(np.vdot(modelled, real).real / (np.vdot(modelled, modelled).real + 1e-30), 0, 1))


def _mixing_shares(grid: Coarse, errors: Sequence[Array], seconds: float) -> Array:
    """For each moment, how far to move from the last play towards each earlier one to lower the error (Anderson)."""
    changes = [error - errors[-1] for error in errors[:-1]]
    if len(changes) < 2:
        return np.zeros((len(changes), grid.length), np.float32)
    products = grid.smoothed(
        np.array([[np.einsum("cn,cn->n", a, b) for b in (*changes, errors[-1])] for a in changes]), seconds
    )
    gram, right = products[:, :-1].transpose(2, 0, 1).astype(float), -products[:, -1].T
    gram += np.eye(len(changes)) * (_MIXING_DAMPING * np.einsum("nii->ni", gram) + 1e-14)[:, :, None]
    return grid.smoothed(np.linalg.solve(gram, right[:, :, None])[:, :, 0].T, seconds / 2).astype(np.float32)


def _mixed(shares: Array, signals: Sequence[Array]) -> Array:
    return sum(
        (share * (signal - signals[-1]) for share, signal in zip(shares, signals, strict=False)),
        np.zeros_like(signals[-1]),
    )


def _caution(grid: Coarse, plant: Plant, hindsight: Hindsight | None, weights: Array, seconds: float) -> Array:
    """The price of a step at each moment: high where the last one came out otherwise than the model said."""
    if hindsight is None:
        return np.full(grid.length, _LEAST_CAUTION, np.float32)
    miss, step = (
        grid.smoothed(
            np.sum(
                grid.signals(weights * grid.lines(grid.reduced(hindsight.expected - other, plant.scales))) ** 2, axis=0
            ),
            seconds,
        )
        for other in (hindsight.response, hindsight.before)
    )
    return _LEAST_CAUTION + np.minimum(_CAUTION_PER_MISS * miss / (step + 0.02 * step.mean() + 1e-12), _MOST_CAUTION)


def _peak_caution(grid: Coarse, response: Array, target: Array, weights: Array, seconds: float) -> Array:
    """A further price where the response is near the target's extremes and still far off.

    A step may overshoot there, above all while the model has seen few plays.
    """
    from scipy.ndimage import maximum_filter1d

    extreme = np.abs(grid.signals(target)).max(axis=1, keepdims=True).clip(1)
    signals = (
        response * weights.max(axis=1, keepdims=True).astype(bool),
        grid.signals(weights * (target - grid.lines(response))),
    )
    load, error = (maximum_filter1d(np.abs(signal) / extreme, round(2 * seconds * grid.rate) | 1) for signal in signals)
    return grid.smoothed(np.minimum(_PEAK_CAUTION * (load**6 * error**2).max(axis=0), _MOST_CAUTION), seconds / 2)


@dataclass(frozen=True)
class _Bound:
    """Soft limits for the rows of one kind of signal."""

    low: Array
    high: Array

    def cost(self, signals: Array) -> tuple[float, Array | None]:
        """The penalty and its gradient, or None if nothing is beyond."""
        if (signals.max(axis=1) <= self.high).all() and (signals.min(axis=1) >= self.low).all():
            return 0.0, None
        low, high = self.low[:, None].astype(np.float32), self.high[:, None].astype(np.float32)
        excess = signals - np.clip(signals, low, high)
        gradient = excess * (_BOUND_STIFFNESS / np.maximum((high - low) / 2, 1e-6) ** 2)
        return float(np.vdot(excess, gradient)), gradient


def _derivative(grid: Coarse, order: int) -> Array:
    return ((2j * np.pi * grid.frequency) ** order).astype(np.complex64)


def _near_what_was_seen(signals: Sequence[Array], needed_peaks: Array) -> _Bound:
    """A floor lets a channel start that has hardly moved so far."""
    low, high = (
        np.max([(sign * signal).max(axis=1) for signal in signals], axis=0).clip(0.25 * needed_peaks)
        for sign in (-1, 1)
    )
    return _Bound(-GROWTH * low, GROWTH * high)


def _always_allowed(grid: Coarse, plant: Plant, start: Array, order: int) -> Array:
    """Less than the noise has played already, and the velocity that the solver starts with.

    The motion that a slow or still drive seems to need would be so stiff a bound that the solver could not move.
    """
    played = (2 * np.pi * _NOISE_VELOCITY_HZ) ** order * plant.noise_rms / plant.drive_scales
    if order == 0:
        return played
    return np.maximum(played, 1.05 * np.abs(grid.signals(start * _derivative(grid, order))).max(axis=1))


def _room(ceilings: Sequence[Limit], quantity: str, scales: Array) -> tuple[Array, Array]:
    """The lowest and the highest change from rest that each channel may have, in its scale."""
    low, high = np.full(len(scales), -np.inf), np.full(len(scales), np.inf)
    for ceiling in ceilings:
        if ceiling.quantity == quantity:
            low[ceiling.row] = max(low[ceiling.row], ceiling.low - ceiling.rest)
            high[ceiling.row] = min(high[ceiling.row], ceiling.high - ceiling.rest)
    return low / scales, high / scales


def _bounds(
    grid: Coarse,
    plant: Plant,
    ceilings: Sequence[Limit],
    drive_lines: Sequence[Array],
    start: Array,
    linear: Sequence[Array],
    target: Array,
    measured: Array,
) -> dict[str | int, _Bound]:
    """Bounds for the drive's derivatives of order 0 to 2, the linear response and the load."""
    profile, bounds = plant.profile, dict[str | int, _Bound]()
    needed, achieved = times(grid.inverse, target), times(grid.inverse, measured)
    for order in range(3 if any(channel.max_acceleration for channel in profile.drive) else 2):
        low, high = _room(ceilings, MOTIONS[order], plant.drive_scales)
        if order < 2:
            derivative = _derivative(grid, order)
            peaks = np.abs(grid.signals(needed * derivative)).max(axis=1)
            effort = np.linalg.norm(drive_lines[-1] * derivative, axis=1) / (
                np.linalg.norm(achieved * derivative, axis=1) + 1e-30
            )
            most = WIND_UP * np.maximum(effort, 1) * peaks
            near = _near_what_was_seen([grid.signals(lines * derivative) for lines in drive_lines], peaks)
            free = _always_allowed(grid, plant, start, order) if plant.has_levels else 0.0
            low = np.maximum(low, np.minimum(np.maximum(-most, near.low), -free))
            high = np.minimum(high, np.maximum(np.minimum(most, near.high), free))
        bounds[order] = _Bound(low, high)
    bounds["linear"] = _near_what_was_seen(linear, np.abs(grid.signals(target)).max(axis=1).clip(1))
    bounds["load"] = _Bound(*_room(ceilings, LOAD, plant.scales))
    return bounds


@dataclass(frozen=True)
class _Problem:
    """The cost of a step, which is given as the lines of the response change that the FRF alone would bring."""

    grid: Coarse
    model: Surrogate
    start: Array
    defect: Array
    goal: Array
    weights: Array
    caution: Array
    bounds: dict[str | int, _Bound]

    def __call__(self, step: Array) -> tuple[float, Callable[[], Array]]:
        grid, lines = self.grid, self.start + times(self.grid.inverse, step)
        drive, linear = grid.signals(lines), grid.signals(times(grid.forward, lines))
        residual, slopes = self.model(drive, linear)
        response = linear + residual + self.defect
        error, moved = self.weights * (grid.lines(response) - self.goal), grid.signals(step)
        watched = {0: drive, "linear": linear, "load": response}
        penalties = {
            kind: bound.cost(watched[kind] if kind in watched else grid.signals(lines * _derivative(grid, int(kind))))
            for kind, bound in self.bounds.items()
        }
        cost = (
            2 / grid.length * np.linalg.norm(error) ** 2
            + np.vdot(moved, self.caution * moved)
            + sum(c for c, _ in penalties.values())
        )

        def gradient() -> Array:
            pushes = {kind: push for kind, (_, push) in penalties.items() if push is not None}
            by_response = grid.signals(self.weights * error) + pushes.get("load", 0)
            by_drive, by_linear = self.model.pulled_back(by_response, slopes, len(drive))
            by_lines = grid.lines(by_drive + pushes.get(0, 0)) + adjoint_times(
                grid.forward, grid.lines(by_linear + by_response + pushes.get("linear", 0))
            )
            for order in {1, 2} & set(pushes):
                by_lines += grid.lines(pushes[order]) * _derivative(grid, order).conj()
            return adjoint_times(grid.inverse, by_lines) + grid.lines(self.caution * moved)

        return float(cost), gradient


def _minimised(problem: _Problem, point: Array, steps: int) -> Array:
    """L-BFGS on complex single-precision lines. scipy's would cost more for each step than the model does."""

    def dot(first: Array, second: Array) -> float:
        return float(np.vdot(first, second).real)

    cost, find_gradient = problem(point)
    gradient, moves = np.ascontiguousarray(find_gradient()), list[tuple[Array, Array, float]]()
    for number in range(steps):
        direction, parts = -gradient, []
        for move, change, curvature in reversed(moves):
            parts.append(dot(move, direction) / curvature)
            direction -= parts[-1] * change
        direction *= moves[-1][2] / dot(moves[-1][1], moves[-1][1]) if moves else 0.5
        for (move, change, curvature), part in zip(moves, reversed(parts), strict=True):
            direction += (part - dot(change, direction) / curvature) * move
        for _ in range(8):
            new_cost, find_gradient = problem(point + direction)
            if new_cost < cost:
                break
            direction *= 0.3
        else:
            break
        point, settled = point + direction, new_cost > (1 - 1e-3) * cost and number > 3
        if settled or number == steps - 1:
            break
        cost, change = new_cost, np.ascontiguousarray(find_gradient()) - gradient
        gradient = gradient + change
        if (curvature := dot(direction, change)) > 0:
            moves = [*moves[-5:], (direction, change, curvature)]
    return point
