"""The way in to the agent on a robot."""

import math
import os
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._arguments import floats, integer, number, point_rows
from ._errors import InputError
from ._link import Link
from ._poses import pose_message
from ._status import LivePose, read_pose
from .v1 import common_pb2, robot_pb2


@dataclass(frozen=True)
class ImuSample:
    """One reading of an IMU, along the axes of the robot's first sensor."""

    stamp_ns: int
    rate: ArrayLike
    """Radians a second."""
    force: ArrayLike = (0, 0, 0)
    """The specific force in m/s², which points up at rest. Zero for a gyro alone."""
    position: ArrayLike = (0, 0, 0)
    """Where the IMU sits."""


class Robot:
    """An agent that was started with `--listen`. It needs `credentials` only if it has `--secrets`.

    `timeout` is the seconds to wait for an answer.
    """

    def __init__(
        self,
        address: str = "127.0.0.1:7422",
        credentials: str | os.PathLike[str] | None = None,
        *,
        timeout: float = 30.0,
    ) -> None:
        self._link = Link(address, credentials, timeout)

    def push_scan(
        self,
        points: ArrayLike,
        *,
        stamp_ns: int,
        odom_from_sensor: ArrayLike | None = None,
        no_returns: ArrayLike | None = None,
        times: ArrayLike = (),
        intensities: ArrayLike = (),
        sensor: str = "",
        first_from_sensor: ArrayLike | None = None,
        up: ArrayLike | None = None,
        imu: Iterable[ImuSample] = (),
    ) -> None:
        """Hands over one scan, and waits while the agent is busy with earlier ones.

        `points` is where beams ended in the sensor's frame: (N, 2) for a planar laser, (N, 3) for a LiDAR.
        Those that are not finite are ignored. In 2D, `no_returns` has, for each beam with no return, the point
        up to which it would have seen. Without odometry, scan matching alone tracks the robot.

        `times` has the seconds from the stamp to each point, and `intensities` a value for each. A robot with
        several sensors names each scan's `sensor`, and gives `first_from_sensor` for all but the first. `up`
        is against gravity by the sensor's mount. `imu` has the readings since the scan before.
        """
        ends = point_rows(points, "points")
        if not isinstance(sensor, str):
            raise InputError("sensor must be a name")
        scan = robot_pb2.Scan(
            stamp_ns=stamp(stamp_ns),
            dimension=common_pb2.DIMENSION_2D if ends.shape[1] == 2 else common_pb2.DIMENSION_3D,
            points=ends.ravel().tolist(),
            times=floats(times, "times").ravel().tolist(),
            intensities=floats(intensities, "intensities").ravel().tolist(),
            sensor=sensor,
            up=None if up is None else vector(up, "up"),
            imu=map(imu_message, imu),
        )
        if first_from_sensor is not None:
            scan.first_from_sensor.CopyFrom(pose_message(first_from_sensor, "first_from_sensor"))
        if odom_from_sensor is not None:
            scan.odom_from_sensor.CopyFrom(pose_message(odom_from_sensor, "odom_from_sensor"))
        if no_returns is not None:
            reaches = point_rows(no_returns, "no_returns")
            if reaches.shape[1] != 2 or ends.shape[1] != 2:
                raise InputError("no_returns must have the shape (N, 2), and goes with 2D scans only")
            scan.no_returns.extend(reaches.ravel().tolist())
        self._link.call("Robot/PushScans", scan, robot_pb2.PushScansResponse)

    def push_fix(
        self, latitude: float, longitude: float, altitude: float | None = None, *, stamp_ns: int, sigma: float
    ) -> None:
        """Hands over a satellite fix: degrees, metres above the WGS 84 ellipsoid, and a standard deviation."""
        fix = common_pb2.Fix(
            stamp_ns=stamp(stamp_ns),
            latitude=number(latitude, "latitude", -90, 90),
            longitude=number(longitude, "longitude"),
            altitude=math.nan if altitude is None else number(altitude, "altitude"),
            sigma=number(sigma, "sigma", 0),
        )
        self._link.call("Robot/PushFixes", fix, robot_pb2.PushFixesResponse)

    def set_pose(self, map_from_sensor: ArrayLike, *, sigma: float = 0.5, any_height: bool = False) -> None:
        """Says where the robot is in the site's map, to about `sigma` metres. The scans must confirm it."""
        request = robot_pb2.SetPoseRequest(
            map_from_sensor=pose_message(map_from_sensor, "map_from_sensor"),
            sigma=number(sigma, "sigma", 0),
            any_height=bool(any_height),
        )
        self._link.call("Robot/SetPose", request, robot_pb2.SetPoseResponse)

    def pose(self) -> LivePose:
        """Where the robot is, at the latest scan that the agent has matched. It does not wait for a pose.

        Soon after the scans stop, the state is no longer "in_map". The pose stays that of the last scan.
        """
        with closing(self.watch_pose()) as poses:
            return next(poses)

    def watch_pose(self, *, blend_seconds: float = 0.0) -> Generator[LivePose, None, None]:
        """`pose`, now, after each scan or correction, and at least once a second.

        Small corrections are blended in over `blend_seconds`.
        """
        blend = number(blend_seconds, "blend_seconds", 0, 60)
        request = robot_pb2.WatchPoseRequest(every_state=True, blend_seconds=blend)
        for pose in self._link.watch("Robot/WatchPose", request, robot_pb2.CorrectedPose, pause=math.inf):
            yield read_pose(pose)

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> "Robot":  # noqa: PYI034 - typing.Self needs Python 3.11
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def stamp(stamp_ns: int) -> int:
    return integer(stamp_ns, "stamp_ns", -(2**63), 2**63 - 1)


def vector(value: ArrayLike, name: str) -> common_pb2.Vector:
    numbers = floats(value, name)
    if numbers.shape != (3,):
        raise InputError(f"{name} must be (x, y, z), not of the shape {numbers.shape}")
    return common_pb2.Vector(x=numbers[0], y=numbers[1], z=numbers[2])


def imu_message(sample: ImuSample) -> robot_pb2.ImuSample:
    if not isinstance(sample, ImuSample):
        raise InputError("imu must hold ImuSample objects")
    return robot_pb2.ImuSample(
        stamp_ns=stamp(sample.stamp_ns),
        rate=vector(sample.rate, "rate"),
        force=vector(sample.force, "force"),
        position=vector(sample.position, "position"),
    )
