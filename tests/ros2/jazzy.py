"""Plays a robot to a real agent with rclpy of ROS 2 Jazzy. Start it through `run`.

These wheels have no tf2_msgs, so the odometry is a topic, and `check.py` tests tf.
"""

import array
import contextlib
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from check import run_cases, running
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from robot import ANGLES, PATIENCE_SECONDS, cast, compose
from sensor_msgs.msg import LaserScan, PointCloud2, PointField

PROGRAM = sys.argv[1]
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RINGS = 64


class Robot:
    """Drives in a circle. With `cloud_bytes` its scan is one ring of a cloud of that size."""

    def __init__(self, domain, cloud_bytes=0):
        context = rclpy.Context()
        context.init(domain_id=domain)
        self.node = rclpy.create_node("robot", context=context)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.pose, self.steps, self.cloud_bytes = (0.0, -3.0, 0.0), 0, cloud_bytes
        self.wheels = self.node.create_publisher(Odometry, "/odom", 10)
        self.scans = self.node.create_publisher(LaserScan, "/ouster/scan", qos_profile_sensor_data)
        if cloud_bytes:
            self.clouds = self.node.create_publisher(PointCloud2, "/ouster/points", qos_profile_sensor_data)

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, LATCHED)
        return heard

    def send(self, publisher, message, frame):
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = (
            1000 + self.steps // 10,
            self.steps % 10 * 10**8,
        )
        publisher.publish(message)

    def step(self):
        self.steps += 1
        self.pose = compose(self.pose, (0.12, 0.0, 0.04))
        odometry = Odometry(child_frame_id="lidar")
        position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
        position.x, position.y = self.pose[:2]
        orientation.z, orientation.w = math.sin(self.pose[2] / 2), math.cos(self.pose[2] / 2)
        self.send(self.wheels, odometry, "odom")
        ranges = [cast(self.pose, angle) for angle in ANGLES]
        fan = {"angle_min": ANGLES[0], "angle_increment": ANGLES[1] - ANGLES[0]}
        self.send(self.scans, LaserScan(**fan, range_min=0.1, range_max=30.0, ranges=ranges), "lidar")
        if self.cloud_bytes:
            self.send(self.clouds, self.cloud(np.array(ranges)), "lidar")
        for _ in range(4):
            self.executor.spin_once(timeout_sec=0.05 if self.cloud_bytes else 0.01)

    def cloud(self, ranges):
        slopes = np.linspace(-0.5, 0.3, RINGS)[:, None]
        reach = np.minimum(ranges, 1 / np.maximum(-slopes, 1e-6))
        table = np.zeros((RINGS, len(ANGLES), self.cloud_bytes // reach.size // 4 + 1), "<f4")
        table[..., :3] = np.stack([reach * np.cos(ANGLES), reach * np.sin(ANGLES), reach * slopes], -1)
        fields = [PointField(name=name, offset=4 * at, datatype=7, count=1) for at, name in enumerate("xyz")]
        cloud = PointCloud2(height=RINGS, width=len(ANGLES), fields=fields, point_step=table.strides[1])
        cloud.data = array.array("B", table.tobytes())
        return cloud

    def drive_until(self, holds):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not holds():
            assert time.monotonic() < deadline, "it never happened"
            self.step()


def coordinator(domain, folder):
    words = ["coordinator", "--listen", f"127.0.0.1:{7100 + domain}", "--data", folder / "site"]
    return running(folder / "coordinator.log", PROGRAM, *words)


def agent(domain, folder, *settings):
    words = ["--name", "ant", "--spool", folder / "spool", "--coordinator", f"127.0.0.1:{7100 + domain}"]
    settings = [f"ros2.domain={domain}", "mapping.submap_keyframes=4", *settings]
    return running(
        folder / "agent.log", PROGRAM, "agent", "--ros2", *words, *(f"--set={it}" for it in settings)
    )


def status(domain):
    words = [PROGRAM, "status", "--json", "--coordinator", f"127.0.0.1:{7100 + domain}"]
    return json.loads(subprocess.run(words, capture_output=True, check=False).stdout or '{"maps": []}')


def check_lidar(domain, folder):
    """Few systems allow a buffer for a whole cloud of 6 MB, so some are lost, of which the agent must warn."""
    robot = Robot(domain, 6_000_000)
    with coordinator(domain, folder), agent(domain, folder) as process:
        poses = robot.listen(PoseWithCovarianceStamped, "/merged_pose")
        robot.drive_until(lambda: len(poses) > 3)
        grids = robot.listen(OccupancyGrid, "/merged_map")
        robot.drive_until(lambda: grids)
        assert 100 in grids[-1].data and status(domain)["dimension"] == "3D"
        found = poses[-1].pose.pose.position
        assert abs(math.dist((found.x, found.y), (0.06, 0.0)) - 3.0) < 0.1, "off the circle"
        process.terminate()
        assert process.wait(30) == 0
    log, limit = (folder / "agent.log").read_text(), Path("/proc/sys/net/core/rmem_max")
    assert "scans from /ouster/points" in log and "ERROR" not in log
    assert ("net.core.rmem_max" in log) == (limit.exists() and int(limit.read_text()) < 8 << 20)


def check_drops(domain, folder):
    """A full spool holds mapping up until a coordinator comes."""
    robot, log = Robot(domain), folder / "agent.log"
    with agent(domain, folder, "agent.spool_megabytes=0.001"):
        robot.drive_until(lambda: "16 scans dropped" in log.read_text())
        with coordinator(domain, folder):
            runs = []

            def are_counted():
                runs[:] = [run for found in status(domain)["maps"] for run in found["runs"]]
                return runs and runs[0]["skipped_scans"] >= 16

            robot.drive_until(are_counted)
    assert runs[0]["skipped_scans"] + sum(run["scans"] for run in runs) <= robot.steps


def check_range(domain, folder):
    """With a second interface in the namespace, on which a local agent must not listen."""
    robot, log = Robot(domain), folder / "agent.log"
    for command in [
        "link add radio type veth peer name far",
        "addr add 10.9.0.1/24 dev radio",
        "link set far up",
        "link set radio up",
    ]:
        subprocess.run(["ip", *command.split()], check=True)
    for name, value, is_local in [
        ("ROS_LOCALHOST_ONLY", "1", True),
        ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST", True),
        ("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET", False),
    ]:
        with contextlib.ExitStack() as stack:
            os.environ[name] = value
            stack.enter_context(agent(domain, folder))
            del os.environ[name]
            robot.drive_until(lambda: "scans from /ouster/scan" in log.read_text())
            groups = subprocess.run(["ip", "maddr", "show", "dev", "radio"], capture_output=True, check=True)
            assert (b"239.255.0.1" not in groups.stdout) == is_local, f"{name}={value}"


if __name__ == "__main__":
    run_cases(
        [
            ("a lidar's clouds of 6 MB", check_lidar),
            ("dropped scans", check_drops),
            ("the discovery range", check_range),
        ]
    )
    # The nodes' threads would keep the interpreter from ending.
    sys.stdout.flush()
    os._exit(0)
