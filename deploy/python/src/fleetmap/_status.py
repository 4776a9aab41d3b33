"""What a site and its robots are doing."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ._arguments import Floats
from ._ids import id_text
from ._poses import matrix
from .v1 import maps_pb2
from .v1.robot_pb2 import CorrectedPose

State = Literal["searching", "in_map", "lost", "unknown"]

STATES: dict[int, State] = {
    CorrectedPose.STATE_SEARCHING: "searching",
    CorrectedPose.STATE_IN_MAP: "in_map",
    CorrectedPose.STATE_LOST: "lost",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LivePose:
    """Where a robot is. Unless `state` is "in_map", the pose is absent, in a map of its own, doubtful or old."""

    state: State
    reason: str
    stamp_ns: int
    """Of the latest scan, on the robot's clock."""
    run: str
    map: str | None
    map_from_sensor: Floats | None
    map_from_odom: Floats | None
    covariance: Floats | None
    """6 by 6 over (x, y, z, roll, pitch, yaw). Only `Robot` gives it."""
    level: int | None
    pin: int
    """When this changes, an operator has moved the site's frame, and all coordinates have changed."""
    age_seconds: float | None
    """Since the robot reported it to the coordinator. Only `Client` gives it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RunStatus:
    """One robot's unbroken stretch of odometry."""

    id: str
    robot: str
    ordinal: int
    """1 for the robot's first run."""
    submaps: int
    scans: int
    map_from_odom: Floats
    map_from_sensor: Floats
    """At the latest scan that has arrived."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MapStatus:
    """Runs that have been joined in one frame."""

    id: str
    runs: tuple[RunStatus, ...]
    apart_because: str
    """Why it has not joined the site's map; empty for that one."""
    pinned: bool
    levels: tuple[float, ...]
    """The sensors' height on each storey, if it has several."""
    earth_from_map: Floats | None
    """Into Earth-centred coordinates (WGS 84), once satellite fixes tell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RobotStatus:
    """A robot's link to the coordinator."""

    connected: bool
    silent_seconds: float | None
    submaps: int
    backlog_submaps: int
    spool_full: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Status:
    revision: int
    dimension: int | None
    """2 or 3, once the site has a submap."""
    optimised: bool
    loading: bool
    """The coordinator has restarted, and the maps do not show what is stored yet."""
    frozen: bool
    maps: tuple[MapStatus, ...]
    """The site's, then the others, largest first."""
    robots: dict[str, RobotStatus]
    notes: tuple[str, ...]
    """Sentences for the operator, as on a full disk."""


def read_pose(pose: CorrectedPose, age_seconds: float | None = None) -> LivePose:
    return LivePose(
        state=STATES.get(pose.state, "unknown"),
        reason=pose.reason,
        stamp_ns=pose.stamp_ns,
        run=id_text(pose.run),
        map=id_text(pose.map) if pose.map else None,
        map_from_sensor=matrix(pose.map_from_sensor) if pose.HasField("map_from_sensor") else None,
        map_from_odom=matrix(pose.map_from_odom) if pose.HasField("map_from_odom") else None,
        covariance=np.array(pose.covariance).reshape(6, 6) if pose.covariance else None,
        level=pose.level if pose.HasField("level") else None,
        pin=pose.pin,
        age_seconds=age_seconds,
    )


def read_run(run: maps_pb2.RunStatus) -> RunStatus:
    return RunStatus(
        id=id_text(run.id),
        robot=run.robot,
        ordinal=run.ordinal,
        submaps=run.submaps,
        scans=run.scans,
        map_from_odom=matrix(run.map_from_odom),
        map_from_sensor=matrix(run.map_from_sensor),
    )


def read_map(status: maps_pb2.MapStatus) -> MapStatus:
    return MapStatus(
        id=id_text(status.id),
        runs=tuple(map(read_run, status.runs)),
        apart_because=status.apart_because,
        pinned=status.pinned,
        levels=tuple(status.levels.heights),
        earth_from_map=matrix(status.earth_from_map) if status.HasField("earth_from_map") else None,
    )


def read_robot(robot: maps_pb2.RobotStatus) -> RobotStatus:
    return RobotStatus(
        connected=robot.connected,
        silent_seconds=robot.silent_seconds if robot.HasField("silent_seconds") else None,
        submaps=robot.submaps,
        backlog_submaps=robot.backlog_submaps,
        spool_full=robot.spool_full,
    )


def read_status(site: maps_pb2.SiteStatus) -> Status:
    return Status(
        revision=site.revision,
        dimension=site.dimension or None,
        optimised=site.optimised,
        loading=site.loading,
        frozen=site.frozen,
        maps=tuple(map(read_map, site.maps)),
        robots={robot.name: read_robot(robot) for robot in site.robots},
        notes=tuple(site.notes),
    )
