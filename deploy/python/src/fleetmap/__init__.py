"""A client for fleetmap: `Client` talks to a coordinator, and `Robot` to the agent on a robot.

Lengths are metres and angles radians. `a_from_b` is a 4 by 4 matrix that takes points in frame b to frame a;
as an argument it may also be (x, y, yaw). Ids are 16 hexadecimal digits, as the program shows them.
"""

import os

# gRPC's own resolver does not ask the system, and so misses names like base.local. It reads this on loading.
os.environ.setdefault("GRPC_DNS_RESOLVER", "native")

from ._admin import Admin, Decision, Loop
from ._client import Client
from ._errors import (
    AccessError,
    BusyError,
    FleetmapError,
    InputError,
    NoAnswerError,
    NotFoundError,
    UnreachableError,
)
from ._map import Map, Trajectory, Values
from ._robot import ImuSample, Robot
from ._status import LivePose, MapStatus, RobotStatus, RunStatus, Status
from ._tiles import Change, Grid, Mesh

__all__ = [
    "AccessError",
    "Admin",
    "BusyError",
    "Change",
    "Client",
    "Decision",
    "FleetmapError",
    "Grid",
    "ImuSample",
    "InputError",
    "LivePose",
    "Loop",
    "Map",
    "MapStatus",
    "Mesh",
    "NoAnswerError",
    "NotFoundError",
    "Robot",
    "RobotStatus",
    "RunStatus",
    "Status",
    "Trajectory",
    "UnreachableError",
    "Values",
]
