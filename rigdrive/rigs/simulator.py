"""A physical rig model: servo-hydraulic actuators on an axle or under a vehicle's tyres."""

import zlib

import numpy as np
from numba import njit

from rigdrive.errors import RigError, concerning
from rigdrive.rigs.profile import Profile
from rigdrive.rigs.simulator_settings import SimulatorSettings
from rigdrive.signals.history import Array, TimeHistory, sealed
from rigdrive.signals.units import conversion_factor

_STEPS_PER_SECOND = 8000
_GRAVITY = 9.80665
_COMPILED = {"cache": True, "nogil": True, "error_model": "numpy"}


def simulate(drive: TimeHistory, profile: Profile) -> TimeHistory:
    """The response to a drive that holds the profile's channels. The same drive gives the same sensor noise."""
    settings = profile.simulator
    assert settings is not None
    rows = [profile.drive_names.index(actuator.drive) for actuator in settings.actuators]
    command = np.ascontiguousarray((drive.data[rows] - np.array([[profile.drive[row].rest] for row in rows])).T)
    flow_limits = np.array([actuator.flow_limit for actuator in settings.actuators])
    substeps = int(np.ceil(_STEPS_PER_SECOND / drive.sample_rate))
    step = 1 / (drive.sample_rate * substeps)
    servo = (
        2 * np.pi * settings.loop_bandwidth,
        settings.valve_lag,
        settings.delay * drive.sample_rate,
        step,
        substeps,
    )
    sensors = {actuator.response: (n, actuator.sensor_noise) for n, actuator in enumerate(settings.actuators)}
    with concerning("simulator"):
        if settings.model == "axle":
            readings, factors = (
                _axle(command * _travel_per_unit(settings, profile), flow_limits, servo, *_axle_parameters(settings)),
                np.ones(len(profile.response)),
            )
        else:
            metres = np.array([conversion_factor(profile.drive[row].unit, "m") for row in rows])
            readings = _poster(command * metres, flow_limits * metres, servo, *_poster_parameters(settings))
            factors = np.array([conversion_factor("m/s^2", unit) for unit in profile.response_units])
    if not np.isfinite(readings).all():
        raise RigError("the simulator ran away; check the masses, stiffnesses and servo values in [simulator]")
    generator = np.random.default_rng([settings.seed, zlib.crc32(command.tobytes())])
    data = [
        channel.preload
        + factor * readings[:, sensors[channel.name][0]]
        + generator.normal(0, sensors[channel.name][1], drive.samples)
        for channel, factor in zip(profile.response, factors, strict=True)
    ]
    return TimeHistory(sealed(np.array(data)), drive.sample_rate, profile.response_names, profile.response_units)


def _travel_per_unit(settings: SimulatorSettings, profile: Profile) -> Array:
    """A force-controlled axis first asks for the travel at which its spring alone would give the force."""
    drives = dict(zip(profile.drive_names, profile.drive_units, strict=True))
    responses = dict(zip(profile.response_names, profile.response_units, strict=True))
    factors = np.ones(len(settings.axis))
    for row, axis in enumerate(settings.axis):
        if axis.control == "force":
            factors[row] = conversion_factor(drives[axis.drive], responses[axis.response]) / axis.stiffness
    return factors


def _axle_parameters(settings: SimulatorSettings) -> tuple[Array, Array]:
    table = [
        (
            axis.stiffness,
            1 / (axis.hardening_travel or np.inf),
            axis.damping,
            axis.friction,
            2 * np.pi * axis.resonance,
            axis.damping_ratio,
            2 * np.pi * settings.force_bandwidth if axis.control == "force" else 0.0,
        )
        for axis in settings.axis
    ]
    coupling = [
        [axis.coupling.get(other.drive, float(other is axis)) for other in settings.axis] for axis in settings.axis
    ]
    return np.array(table), np.array(coupling)


def _poster_parameters(settings: SimulatorSettings) -> tuple[Array, Array, tuple[float, ...]]:
    car = settings.vehicle
    assert car is not None
    levers = np.array([(1.0, *wheel.position) for wheel in settings.wheel])
    wheel = (
        car.wheel_mass,
        car.tyre_stiffness,
        car.tyre_damping,
        car.spring_stiffness,
        1 / (car.hardening_travel or np.inf),
        car.bump_damping,
        car.rebound_damping,
        _GRAVITY * (car.wheel_mass + car.body_mass / len(levers)),
    )
    return levers, np.array([car.body_mass, car.pitch_inertia, car.roll_inertia]), wheel


@njit(**_COMPILED)
def _move_actuators(command: Array, time: float, flow_limits: Array, servo: tuple, state: Array) -> None:
    """One step of position loop, valve lag and flow limit.

    The rows of `state` are position, velocity, valve opening, the delayed command, and a force loop's trim of it.
    """
    gain, lag, delay, step, _ = servo
    place = min(max(time - delay, 0.0), len(command) - 1.0)
    before = int(place)
    after, part = min(before + 1, len(command) - 1), place - before
    for n in range(command.shape[1]):
        state[3, n] = command[before, n] + part * (command[after, n] - command[before, n])
        wanted = state[3, n] + state[4, n]
        state[2, n] += step * (gain * (wanted - state[0, n]) - state[2, n]) / lag
        state[1, n] = state[2, n] / np.sqrt(np.sqrt(1 + (state[2, n] / flow_limits[n]) ** 4))
        state[0, n] += step * state[1, n]


@njit(**_COMPILED)
def _axle(command: Array, flow_limits: Array, servo: tuple, axes: Array, coupling: Array) -> Array:
    """Each fixture rings; the coupled deflections load a hardening spring, a damper and a friction element."""
    count, step, substeps = command.shape[1], servo[3], servo[4]
    state, loads = np.zeros((5, count)), np.zeros(command.shape)
    position, velocity, slip = np.zeros(count), np.zeros(count), np.zeros(count)
    for sample in range(1, len(command)):
        for substep in range(substeps):
            _move_actuators(command, sample - 1 + (substep + 0.5) / substeps, flow_limits, servo, state)
            for n in range(count):
                omega, ratio = axes[n, 4], axes[n, 5]
                velocity[n] += step * omega * (omega * (state[0, n] - position[n]) - 2 * ratio * velocity[n])
                position[n] += step * velocity[n]
            for n in range(count):
                stiffness, hardening, damping, friction = axes[n, 0], axes[n, 1], axes[n, 2], axes[n, 3]
                deflection, speed = 0.0, 0.0
                for other in range(count):
                    deflection += coupling[n, other] * position[other]
                    speed += coupling[n, other] * velocity[other]
                if friction > 0:
                    # Dahl friction, which before it slides is as stiff as the spring.
                    slip[n] = (slip[n] + step * stiffness * speed) / (1 + step * stiffness * abs(speed) / friction)
                loads[sample, n] = (
                    stiffness * deflection * (1 + (hardening * deflection) ** 2 / 3) + damping * speed + slip[n]
                )
                state[4, n] += step * axes[n, 6] * (state[3, n] - loads[sample, n] / stiffness)
    return loads


@njit(**_COMPILED)
def _poster(command: Array, flow_limits: Array, servo: tuple, levers: Array, inertias: Array, wheel: tuple) -> Array:
    """A body in heave, pitch and roll, on hardening springs and uneven dampers, over tyres that can lift off."""
    mass, tyre_stiffness, tyre_damping, stiffness, hardening, bump, rebound, static_load = wheel
    count, step, substeps = command.shape[1], servo[3], servo[4]
    state, accelerations = np.zeros((5, count)), np.zeros(command.shape)
    height, speed, body, body_speed, push = np.zeros(count), np.zeros(count), np.zeros(3), np.zeros(3), np.zeros(3)
    for sample in range(1, len(command)):
        for substep in range(substeps):
            _move_actuators(command, sample - 1 + (substep + 0.5) / substeps, flow_limits, servo, state)
            push[:] = 0
            for n in range(count):
                travel, rate = height[n], speed[n]
                for mode in range(3):
                    travel -= levers[n, mode] * body[mode]
                    rate -= levers[n, mode] * body_speed[mode]
                strut = (
                    stiffness * travel * (1 + (hardening * travel) ** 2 / 3) + (bump if rate > 0 else rebound) * rate
                )
                tyre = max(
                    tyre_stiffness * (state[0, n] - height[n]) + tyre_damping * (state[1, n] - speed[n]), -static_load
                )
                accelerations[sample, n] = (tyre - strut) / mass
                speed[n] += step * accelerations[sample, n]
                height[n] += step * speed[n]
                for mode in range(3):
                    push[mode] += levers[n, mode] * strut
            for mode in range(3):
                body_speed[mode] += step * push[mode] / inertias[mode]
                body[mode] += step * body_speed[mode]
    return accelerations
