"""Feeds a made-up laser to an agent, and prints where the coordinator puts the robot.

pip install grpcio grpcio-tools
fleetmap coordinator --data site &
fleetmap agent --name rover --spool spool --listen 127.0.0.1:7422 &
python examples/feed_agent.py 127.0.0.1:7422
"""

import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import grpc

sys.path.append(str(Path(__file__).resolve().parents[1] / "proto"))
common: Any = grpc.protos("fleetmap/v1/common.proto")
robot: Any = grpc.protos("fleetmap/v1/robot.proto")
services: Any = grpc.services("fleetmap/v1/robot.proto")

ROOM_X, ROOM_Y = (-6.0, 6.0), (-2.0, 8.0)
RADIUS = 3.0


def laser(x: float, y: float, heading: float) -> Iterator[float]:
    """Where 360 beams hit the room's walls, as x y x y ... in the sensor's frame."""
    for beam in range(360):
        bearing = math.radians(beam + 0.5)
        dx, dy = math.cos(heading + bearing), math.sin(heading + bearing)
        reach = min((ROOM_X[dx > 0] - x) / dx, (ROOM_Y[dy > 0] - y) / dy)
        yield from (reach * math.cos(bearing), reach * math.sin(bearing))


def drive() -> Iterator[Any]:
    """Two laps of a circle that starts at the origin."""
    start = time.time_ns()
    for step in range(250):
        heading = 0.05 * step
        x, y = RADIUS * math.sin(heading), RADIUS * (1 - math.cos(heading))
        turn = {"qz": math.sin(heading / 2), "qw": math.cos(heading / 2)}
        yield robot.Scan(
            stamp_ns=start + step * 100_000_000,
            dimension=common.DIMENSION_2D,
            points=laser(x, y, heading),
            odom_from_sensor=common.Pose(x=x, y=y, **turn),
        )


def main(address: str) -> None:
    with grpc.insecure_channel(address) as channel:
        agent = services.RobotStub(channel)
        scans = list(drive())
        taken = agent.PushScans(iter(scans), wait_for_ready=True, timeout=60)
        print(f"The agent took {taken.scans} scans.")
        for located in agent.WatchPose(robot.WatchPoseRequest(), timeout=60):
            if located.stamp_ns == scans[-1].stamp_ns:
                at = located.map_from_sensor
                print(f"At x={at.x:.2f} y={at.y:.2f} in map {located.map:016x}.")
                return


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7422")
