"""Rigs of our own for the fleet's trial: a tyre that lifts off, a stop on a ringing frame, and peaks out of reach."""

from dataclasses import replace

import numba
import numpy as np


@numba.njit
def quarter_car(command, step):
    """A pad in mm under a tyre that cannot pull. The response is the wheel's acceleration in m/s²."""
    wheel = wheel_speed = body = body_speed = pad = pad_speed = 0.0
    valve, static_load = 2 * np.pi * 50, 9.81 * (45 + 380)
    acceleration = np.zeros(command.shape)
    for n in range(len(command)):
        pad_speed += step * valve * (valve * (1e-3 * command[n, 0] - pad) - 1.4 * pad_speed)
        pad += step * pad_speed
        rate = wheel_speed - body_speed
        strut = 2.6e4 * (wheel - body) + (1100 if rate > 0 else 2200) * rate
        tyre = max(2.4e5 * (pad - wheel) + 150 * (pad_speed - wheel_speed), -static_load)
        acceleration[n, 0] = (tyre - strut) / 45
        wheel_speed += step * acceleration[n, 0]
        body_speed += step * strut / 380
        wheel += step * wheel_speed
        body += step * body_speed
    return acceleration


@numba.njit
def ringing_frame(command, step):
    """Two rams in mm push a frame through springs, one with a stop. Its modes have 2 % damping. Loads are in N."""
    ram, ram_speed, mode, mode_speed = np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(2)
    valve, natural = 2 * np.pi * 60, 2 * np.pi * np.array([11.0, 23.0])
    shapes = np.array([[1.0, 0.5], [0.6, -1.0]])
    loads = np.zeros(command.shape)
    for n in range(len(command)):
        ram_speed += step * valve * (valve * (command[n] - ram) - 1.4 * ram_speed)
        ram += step * ram_speed
        first, second = 300 * ram[0] + 900 * max(ram[0] - 9, 0.0), 300 * ram[1]
        for m in range(2):
            push = shapes[m, 0] * first + shapes[m, 1] * second
            mode_speed[m] += step * natural[m] * (natural[m] * (push - mode[m]) - 0.04 * mode_speed[m])
            mode[m] += step * mode_speed[m]
        loads[n] = shapes[0] * mode[0] + shapes[1] * mode[1]
    return loads


def hard_rigs(fleet):
    """The rigs, in the form of the fleet's module `base`."""
    lift_off = fleet.Rig(
        "lift-off",
        256.0,
        (1.0, 30.0),
        [("pad", "mm", 150.0, 6000.0, 10.0)],
        [("wheel", "m/s^2", 0.05)],
        lambda drive, *_: fleet.oversampled(quarter_car, drive, 256.0, 16),
        corner=4.0,
        fall=1.0,
    )
    ringing = fleet.Rig(
        "ringing",
        256.0,
        (1.0, 35.0),
        [(name, "mm", 60.0, 5000.0, 4.0) for name in "ab"],
        [(f"F{name}", "N", 8.0) for name in "ab"],
        lambda drive, *_: fleet.oversampled(ringing_frame, drive, 256.0, 16),
        corner=3.0,
        fall=1.0,
    )

    class Heavier(fleet.Rig):
        def field_record(self, road, seed):
            """The wheel is to fall faster than its spring can push it."""
            return 1.25 * super().field_record(road, seed)

    beyond_lift_off = Heavier(**vars(lift_off) | {"name": "beyond lift-off"})
    slow_rams = replace(ringing, name="slow rams", drives=[(name, "mm", 60.0, 750.0, 4.0) for name in "ab"])
    return {rig.name: rig for rig in (lift_off, ringing, beyond_lift_off, slow_rams)}
