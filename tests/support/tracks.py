"""Closed-form orbits and sample files for the tests of formats and of the lake."""

import numpy as np
import polars as pl

START = np.datetime64("2019-09-13T00:00:00", "ns")
GM, SPIN = 3.986004415e14, 7.292115e-5


def epochs(count, step=30.0, offset=0.0):
    return START + ((offset + step * np.arange(count)) * 1e9).astype("timedelta64[ns]")


def circular(times, *, radius=6.85e6, phase=0.3, spin=SPIN):
    """A circular orbit inclined at 87°, seen from a frame that turns at `spin`."""
    t = (times - START) / np.timedelta64(1, "s")
    rate, tilt = np.sqrt(GM / radius**3), np.radians(87)
    u = phase + rate * t
    turn = radius * np.exp(1j * (0.8 - spin * t))
    level = turn * (np.cos(u) + 1j * np.cos(tilt) * np.sin(u))
    moving = turn * rate * (1j * np.cos(tilt) * np.cos(u) - np.sin(u)) - 1j * spin * level
    z, vz = radius * np.sin(tilt) * np.sin(u), radius * rate * np.sin(tilt) * np.cos(u)
    return pl.DataFrame(
        {"time": times, "x": level.real, "y": level.imag, "z": z}
        | {"vx": moving.real, "vy": moving.imag, "vz": vz}
    )


def ranging(times):
    t = (times - START) / np.timedelta64(1, "s")
    distance, rate = 220e3 + 900 * np.sin(1.1e-3 * t + 0.2), 0.99 * np.cos(1.1e-3 * t + 0.2)
    return pl.DataFrame({"time": times, "range": distance, "range_rate": rate})


def csv_text(frame, decimals=4):
    return frame.write_csv(float_precision=decimals, datetime_format="%Y-%m-%dT%H:%M:%S%.f")


def residuals(times, postfit, *, satellite="a", component="energy", **columns):
    return pl.DataFrame(
        {"time": times, "satellite": satellite, "component": component, "arc": 0}
        | {"prefit": 2 * postfit, "postfit": postfit, "weight": 1.0}
        | columns
    )


def snapshot(lake):
    """Every file that a lake shows, with its content."""
    return {
        str(path.relative_to(lake)): path.read_bytes()
        for path in sorted(lake.rglob("*"))
        if path.is_file() and not path.relative_to(lake).parts[0].startswith(".")
    }
