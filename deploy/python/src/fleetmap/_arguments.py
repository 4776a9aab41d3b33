"""Checks of numbers and arrays, whose errors name the argument."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Floats = NDArray[np.float64]


def number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return float(value)


def integer(value: object, name: str, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be an integer from {least} to {most}, not {value!r}")
    return int(value)


def floats(value: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None


def point_rows(value: ArrayLike, name: str) -> Floats:
    points = floats(value, name)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError(f"{name} must have the shape (N, 2) or (N, 3), not {points.shape}")
    return points


def with_z(points: Floats, z: ArrayLike = 0.0) -> Floats:
    return points if points.shape[1] == 3 else np.column_stack([points, np.broadcast_to(z, len(points))])
