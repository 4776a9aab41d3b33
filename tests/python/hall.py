"""A made-up hall with boxes in it, and sensors that drive through it."""

from dataclasses import dataclass

import numpy as np

WALLS = np.array([(-7.02, -3.02, -0.62), (9.02, 9.02, 2.42)])
BOXES = np.array(
    [
        [(-0.6, 2.4, -1), (0.9, 3.2, 1.5)],
        [(5.0, -1.5, -1), (6.0, 0.7, 3)],
        [(-7.1, 6.0, -1), (-4.5, 9.1, 3)],
        [(4.4, 6.3, -1), (5.0, 6.9, 3)],
        [(-5.5, -1.0, -1), (-4.7, 1.9, 1)],
        [(7.5, 3.0, -1), (9.1, 3.6, 2)],
    ]
)
CRATE = np.array([(-1.0, 7.2, -1), (0.5, 8.0, 1.2)])


def planar(x, y, yaw):
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.array([(cos, -sin, 0, x), (sin, cos, 0, y), (0, 0, 1, 0), (0, 0, 0, 1)])


def beams(dimension):
    bearing = np.radians(np.arange(0.5, 360, 1.0 if dimension == 2 else 1.5))
    rise = np.radians([1e-9] if dimension == 2 else np.linspace(-25, 25, 16))
    bearing, rise = (each.ravel() for each in np.meshgrid(bearing, rise))
    return np.column_stack([np.cos(rise) * np.cos(bearing), np.cos(rise) * np.sin(bearing), np.sin(rise)])


def scan(hall_from_sensor, dimension, crate=False):
    along = beams(dimension)
    directions, position = along @ hall_from_sensor[:3, :3].T, hall_from_sensor[:3, 3]
    ranges = ((WALLS[:, None] - position) / directions).max(axis=0).min(axis=1)
    for box in [*BOXES, CRATE] if crate else BOXES:
        faces = (box[:, None] - position) / directions
        enters, leaves = faces.min(axis=0).max(axis=1), faces.max(axis=0).min(axis=1)
        ranges = np.where((enters > 0) & (enters < leaves), np.minimum(ranges, enters), ranges)
    return (along * ranges[:, None])[:, :dimension].astype(np.float32)


@dataclass
class Drive:
    stamps_ns: np.ndarray
    hall_from_sensor: np.ndarray


def drive(robot, dimension, *, start=0.0, odometry=True, crate=False):
    """A lap of a circle that passes the hall's origin. The odometry starts at zero wherever the lap does."""
    headings = start + 0.05 * np.arange(126)
    poses = np.array([planar(3 * np.sin(yaw), 3 * (1 - np.cos(yaw)), yaw) for yaw in headings])
    stamps_ns = 1_700_000_000_000_000_123 + 100_000_000 * np.arange(len(poses))
    for stamp_ns, pose in zip(stamps_ns, poses, strict=True):
        odom_from_sensor = np.linalg.inv(poses[0]) @ pose if odometry else None
        robot.push_scan(scan(pose, dimension, crate), stamp_ns=stamp_ns, odom_from_sensor=odom_from_sensor)
    return Drive(stamps_ns, poses)
