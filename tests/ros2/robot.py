"""A simulated robot in its room, which speaks ROS 2 through Cyclone DDS."""

import math
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import messages as m
from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

Pose = tuple[float, float, float]

CORNERS = [
    (-7, -5),
    (2, -5),
    (2, -6),
    (8, -6),
    (8, 2),
    (5, 5),
    (-3, 5),
    (-3, 6.5),
    (-7, 6.5),
]
ANGLES = [(beam - 180) * math.pi / 180 for beam in range(360)]
MOUNT: Pose = (0.3, 0.0, math.pi / 2)
ANTENNA: Pose = (-0.5, 0.8, 0.0)
# At the equator.
METRES_PER_DEGREE = 111_319.5, 110_574.3
SLAM_FROM_ODOM: Pose = (4.0, -1.0, 0.7)
PATIENCE_SECONDS = 120
SENSOR = Qos(Policy.Reliability.BestEffort, Policy.History.KeepLast(5))
RELIABLE = Qos(Policy.Reliability.Reliable(10**8), Policy.History.KeepLast(100))
LATCHED = Qos(Policy.Reliability.Reliable(10**8), Policy.Durability.TransientLocal)


@dataclass
class Case:
    name: str
    settings: list[str]
    namespace: str
    has_slam: bool
    """The robot publishes map → odom itself, and clouds. Otherwise it has a laser and an odometry topic."""
    frames: tuple[str, str]


CASES = [
    Case("laser and odometry topic", [], "", False, ("map", "odom")),
    Case(
        "clouds, tf and onboard SLAM",
        ["ros2.namespace=ant", "input.flatten=true"],
        "/ant",
        True,
        ("merged_map", "map"),
    ),
]


def compose(a: Pose, b: Pose) -> Pose:
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], a[2] + b[2]


def to_message(pose: Pose) -> m.Transform:
    return m.Transform(
        [pose[0], pose[1], 0.0],
        [0.0, 0.0, math.sin(pose[2] / 2), math.cos(pose[2] / 2)],
    )


def from_message(transform: m.Transform) -> Pose:
    return (
        transform.translation[0],
        transform.translation[1],
        2 * math.atan2(*transform.rotation[2:]),
    )


def cast(sensor: Pose, angle: float) -> float:
    """The range to the room's wall."""
    dx, dy, ranges = math.cos(sensor[2] + angle), math.sin(sensor[2] + angle), []
    for (ax, ay), (bx, by) in zip(CORNERS, CORNERS[1:] + CORNERS[:1], strict=True):
        ex, ey, px, py = bx - ax, by - ay, ax - sensor[0], ay - sensor[1]
        if (cross := dx * ey - dy * ex) and 0 <= (px * dy - py * dx) / cross <= 1:
            ranges.append((px * ey - py * ex) / cross)
    return min((r for r in ranges if r > 0), default=math.inf)


class Robot:
    """Drives in a circle, with odometry that turns too little."""

    def __init__(self, case: Case, domain: int) -> None:
        self.case, self.participant, self.steps = case, DomainParticipant(domain), 0
        self.truth: Pose = (0.0, -3.0, 0.0)
        self.odometry: Pose = (10.0, 20.0, 1.0)
        self.ranges: list[float] = []
        tf = self.topic("/tf", m.TFMessage)
        self.tf, self.heard = (
            DataWriter(self.participant, tf, RELIABLE),
            DataReader(self.participant, tf, RELIABLE),
        )
        self.static = self.writer("/tf_static", m.TFMessage, LATCHED)
        mounts = [self.transform("base_link", "laser", MOUNT), self.transform("base_link", "gps", ANTENNA)]
        self.static.write(m.TFMessage(mounts))
        self.fixes = self.writer(f"{case.namespace}/fix", m.NavSatFix, SENSOR)
        self.rviz = self.writer(f"{case.namespace}/initialpose", m.PoseWithCovarianceStamped, RELIABLE)
        self.poses, self.states = (
            DataReader(self.participant, self.topic(f"{case.namespace}/merged_{name}", kind), LATCHED)
            for name, kind in [("pose", m.PoseWithCovarianceStamped), ("state", m.DiagnosticStatus)]
        )
        if case.has_slam:
            self.scans = self.writer(f"{case.namespace}/points", m.PointCloud2, SENSOR)
            self.stranger = self.writer("/bee/scan", m.LaserScan, SENSOR)
        else:
            self.scans = self.writer("/scan", m.LaserScan, SENSOR)
            self.wheels = self.writer("/odom", m.Odometry, RELIABLE)

    def topic(self, name: str, kind: type) -> Any:
        return Topic(self.participant, f"rt{name}", kind)

    def writer(self, name: str, kind: type, qos: Any) -> Any:
        return DataWriter(self.participant, self.topic(name, kind), qos)

    def header(self, frame: str) -> m.Header:
        return m.Header(m.Time(1000 + self.steps // 10, self.steps % 10 * 10**8), frame)

    def transform(self, parent: str, child: str, pose: Pose) -> m.TransformStamped:
        return m.TransformStamped(self.header(parent), child, to_message(pose))

    def step(self, speed: float = 1.0, has_laser: bool = True) -> None:
        self.steps += 1
        self.truth = compose(self.truth, (0.12 * speed, 0.0, 0.04 * speed))
        self.odometry = compose(self.odometry, (0.12 * speed, 0.0, 0.038 * speed))
        self.ranges = [cast(compose(self.truth, MOUNT), angle) for angle in ANGLES]
        east, north, _ = compose(self.truth, ANTENNA)
        position = [north / METRES_PER_DEGREE[1], 10 + east / METRES_PER_DEGREE[0], 0.0]
        self.fixes.write(m.NavSatFix(self.header("gps"), 0, 1, position, [0.01, 0, 0, 0] * 2 + [0.01], 2))
        if self.case.has_slam:
            scan = self.cloud()
            links = [
                ("map", "odom", SLAM_FROM_ODOM),
                ("odom", "base_link", self.odometry),
            ]
            self.tf.write(m.TFMessage([self.transform(*link) for link in links]))
        else:
            fan = ANGLES[0], ANGLES[-1], ANGLES[1] - ANGLES[0]
            scan = m.LaserScan(self.header("laser"), *fan, 0.0, 0.1, 0.1, 30.0, self.ranges, [])
            self.wheels.write(
                m.Odometry(
                    self.header("odom"),
                    "base_link",
                    to_message(self.odometry),
                    [0.0] * 78,
                )
            )
        if has_laser:
            self.scans.write(scan)

    def stand_until(self, holds: Callable[[m.DiagnosticStatus], bool], has_laser: bool = True) -> Any:
        """Returns the first new state that holds."""
        self.states.take(1)
        return self.next_state(holds, has_laser)

    def next_state(self, holds: Callable[[m.DiagnosticStatus], bool], has_laser: bool = True) -> Any:
        """The same, but one that has come already counts."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            assert time.monotonic() < deadline, "the state never came"
            self.step(0.0, has_laser)
            time.sleep(0.06)
            for state in self.states.take(1):
                if isinstance(state, m.DiagnosticStatus) and holds(state):
                    return state

    def corrections_between_states(self, has_laser: bool = True) -> list[m.TransformStamped]:
        """Over a second, once those that were under way have come."""
        for _ in range(2):
            self.corrections()
            self.stand_until(lambda _: True, has_laser)
        return self.corrections()

    def cloud(self) -> m.PointCloud2:
        """Walls and a floor, in a message of many fragments."""
        points = [
            (share * r * math.cos(angle), share * r * math.sin(angle), z)
            for r, angle in zip(self.ranges, ANGLES, strict=True)
            for share, z in [
                (0.3, -1.0),
                (0.6, -1.0),
                (1.0, -0.5),
                (1.0, 0.0),
                (1.0, 2.0),
            ]
        ]
        data = list(b"".join(struct.pack("<3f28x", *point) for point in points))
        fields = [m.PointField(name, 4 * index, 7, 1) for index, name in enumerate("xyz")]
        return m.PointCloud2(
            self.header("laser"),
            1,
            len(points),
            fields,
            False,
            40,
            len(data),
            data,
            True,
        )

    def corrections(self) -> list[m.TransformStamped]:
        heard = [message for message in self.heard.take(100) if isinstance(message, m.TFMessage)]
        own = {("map", "odom"), ("odom", "base_link")} if self.case.has_slam else set()
        return [
            t
            for message in heard
            for t in message.transforms
            if (t.header.frame_id, t.child_frame_id) not in own
        ]

    def share_on_walls(self, map_from_root: Pose, grid: m.OccupancyGrid) -> float:
        """Of the latest scan, placed by tf alone."""
        map_from_odom = compose(map_from_root, SLAM_FROM_ODOM) if self.case.has_slam else map_from_root
        sensor, (left, bottom, _) = (
            compose(compose(map_from_odom, self.odometry), MOUNT),
            from_message(grid.origin),
        )
        walls = {divmod(index, grid.width) for index, cell in enumerate(grid.data) if cell > 65}
        hits, near = 0, range(-2, 3)
        for r, angle in zip(self.ranges, ANGLES, strict=True):
            x, y, _ = compose(sensor, (r * math.cos(angle), r * math.sin(angle), 0.0))
            row, column = (y - bottom) // grid.resolution, (x - left) // grid.resolution
            hits += any((row + i, column + j) in walls for i in near for j in near)
        return hits / len(ANGLES)


class TwoLasers(Robot):
    """Has a second laser, at the opposite corner. Each sees 270°, and a post of the robot's own."""

    REAR: Pose = (-0.4, 0.2, -math.pi / 2)

    def __init__(self, domain: int) -> None:
        super().__init__(CASES[0], domain)
        self.rear = self.writer("/scan_rear", m.LaserScan, SENSOR)
        self.rear_mount = self.writer("/tf_static", m.TFMessage, LATCHED)
        self.rear_mount.write(m.TFMessage([self.transform("base_link", "rear", self.REAR)]))

    def drive(self, has_front: bool) -> None:
        self.step(has_laser=False)
        angles, lasers = ANGLES[45:315], [(self.scans, "laser", MOUNT), (self.rear, "rear", self.REAR)]
        for writer, frame, mount in lasers[0 if has_front else 1 :]:
            ranges = [
                0.6 if 1.0 < angle < 1.5 else cast(compose(self.truth, mount), angle) for angle in angles
            ]
            fan = angles[0], angles[-1], angles[1] - angles[0]
            writer.write(m.LaserScan(self.header(frame), *fan, 0.0, 0.1, 0.1, 30.0, ranges, []))
