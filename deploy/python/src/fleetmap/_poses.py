"""Poses as matrices, and as messages."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats, floats
from ._errors import InputError
from .v1.common_pb2 import Pose

# Lets a rotation through that was printed with three decimals.
ROTATION_TOLERANCE = 5e-3


def matrices(poses: Iterable[Pose]) -> Floats:
    rows = np.array([(p.x, p.y, p.z, p.qx, p.qy, p.qz, p.qw) for p in poses]).reshape(-1, 7)
    x, y, z, w = rows[:, 3:].T
    rotations = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    result = np.zeros((len(rows), 4, 4))
    result[:, :3, :3] = np.moveaxis(np.array(rotations), 2, 0)
    result[:, :3, 3] = rows[:, :3]
    result[:, 3, 3] = 1
    return result


def matrix(pose: Pose) -> Floats:
    return matrices([pose]).reshape(4, 4)


def pose_message(value: ArrayLike, name: str) -> Pose:
    pose = floats(value, name)
    if pose.shape not in ((3,), (4, 4)):
        raise InputError(f"{name} must be (x, y, yaw) or a 4 by 4 matrix, not of the shape {pose.shape}")
    if not np.isfinite(pose).all():
        raise InputError(f"{name} must be finite")
    if pose.shape == (3,):
        return Pose(x=pose[0], y=pose[1], qz=math.sin(pose[2] / 2), qw=math.cos(pose[2] / 2))
    rotation = pose[:3, :3]
    faults = np.append(rotation @ rotation.T - np.eye(3), pose[3] - (0, 0, 0, 1))
    if np.abs(faults).max() > ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise InputError(f"{name} must be a rotation and a shift, with a last row of 0 0 0 1")
    qx, qy, qz, qw = quaternion(rotation)
    return Pose(x=pose[0, 3], y=pose[1, 3], z=pose[2, 3], qx=qx, qy=qy, qz=qz, qw=qw)


def quaternion(rotation: Floats) -> Floats:
    """As x, y, z, w. Each row of 4 q qᵀ is a multiple of q, and the longest is the most exact."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation
    outer = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    row: Floats = outer[outer.diagonal().argmax()]
    return row / float(np.linalg.norm(row))
