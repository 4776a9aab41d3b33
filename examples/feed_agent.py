"""Feeds a made-up laser to an agent, and prints where the coordinator puts the robot.

fleetmap coordinator --data site &
fleetmap agent --name rover --spool spool --listen 127.0.0.1:7422 &
python examples/feed_agent.py 127.0.0.1:7422
"""

import math
import sys
import time

import numpy as np
from fleetmap import Robot
from numpy.typing import NDArray

ROOM_X, ROOM_Y = (-6.0, 6.0), (-2.0, 8.0)
RADIUS = 3.0
BEARINGS = np.radians(np.arange(360) + 0.5)


def laser(x: float, y: float, heading: float) -> NDArray[np.float64]:
    """Where the beams hit the room's walls, in the sensor's frame."""
    dx, dy = np.cos(heading + BEARINGS), np.sin(heading + BEARINGS)
    to_x_wall = (np.where(dx < 0, *ROOM_X) - x) / dx
    to_y_wall = (np.where(dy < 0, *ROOM_Y) - y) / dy
    ranges = np.minimum(to_x_wall, to_y_wall)
    return np.column_stack([ranges * np.cos(BEARINGS), ranges * np.sin(BEARINGS)])


def main(address: str = "127.0.0.1:7422") -> None:
    with Robot(address) as robot:
        # Two laps of a circle that starts at the origin.
        start_ns = time.time_ns()
        for step in range(250):
            heading, stamp_ns = 0.05 * step, start_ns + step * 100_000_000
            x, y = RADIUS * math.sin(heading), RADIUS * (1 - math.cos(heading))
            robot.push_scan(laser(x, y, heading), stamp_ns=stamp_ns, odom_from_sensor=(x, y, heading))

        for pose in robot.watch_pose():
            if pose.stamp_ns == stamp_ns and pose.map_from_sensor is not None:
                x, y = pose.map_from_sensor[:2, 3]
                print(f"At x={x:.2f} y={y:.2f} in map {pose.map}.")
                return


if __name__ == "__main__":
    main(*sys.argv[1:])
