"""Plays a ROS 2 robot to a real agent and coordinator, and checks the correction and the map that come back.

Start it through `run`, which makes the network namespace.
"""

# Cyclone's IDL annotations are not types to mypy.
# mypy: disable-error-code="arg-type, attr-defined, call-overload, index, var-annotated"

import contextlib
import json
import math
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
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


@contextlib.contextmanager
def running(log: Path, *command: object) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as output:
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def next_of(reader: Any) -> Any:
    return next(reader.take_iter(timeout=20 * 10**9))


def value_of(state: m.DiagnosticStatus, key: str) -> str:
    return str(next(pair.value for pair in state.values if pair.key == key))


def check_pose(robot: Robot) -> None:
    """For a robot that stands."""
    robot.stand_until(lambda state: state.level == 0)
    map_from_root = from_message(robot.corrections_between_states()[-1].transform)
    map_from_odom = compose(map_from_root, SLAM_FROM_ODOM) if robot.case.has_slam else map_from_root
    by_tf, pose = compose(map_from_odom, robot.odometry), next_of(robot.poses)
    assert math.dist(from_message(pose.pose)[:2], by_tf[:2]) < 0.15, "not the vehicle's pose"
    assert all(0 < pose.covariance[7 * axis] < 0.05 for axis in (0, 1, 5)) and pose.covariance[14] == 0
    state = robot.stand_until(lambda state: state.level == 0)
    assert (state.message, value_of(state, "state"), value_of(state, "pin")) == ("", "in_map", "0")

    def give(base: Pose) -> None:
        header = robot.header(robot.case.frames[0])
        robot.rviz.write(m.PoseWithCovarianceStamped(header, to_message(base), [0.0] * 36))

    give(compose(by_tf, (0.0, 3.0, 1.0)))
    robot.stand_until(lambda state: "contradict the pose that was given" in state.message)
    give(by_tf)
    robot.stand_until(lambda state: state.message == "")
    messages = [robot.stand_until(lambda _: True).message for _ in range(2)]
    assert not any("contradict" in message for message in messages), "the right pose was refuted"


def check_dead_laser(robot: Robot) -> None:
    """The odometry goes on."""
    first = robot.stand_until(lambda state: state.level == 2, has_laser=False)
    assert not robot.corrections_between_states(has_laser=False), "it is corrected with no scans"
    later = robot.stand_until(lambda _: True, has_laser=False)
    assert later.level == 2 and 1000 < float(value_of(first, "stamp")) < float(value_of(later, "stamp"))


def check_fixes(program: str, address: str, folder: Path) -> None:
    """The laser drove round a circle."""
    subprocess.run(
        [program, "export", "--coordinator", address, "--wait", "--out", folder],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    (line,) = json.loads((folder / "map-0/trajectories.geojson").read_text())["features"]
    for longitude, latitude, _ in line["geometry"]["coordinates"]:
        radius = math.dist(
            ((longitude - 10) * METRES_PER_DEGREE[0], latitude * METRES_PER_DEGREE[1]), (0.06, 0.0)
        )
        assert abs(radius - 3.02) < 0.08, f"{radius} m from the centre"


def check(program: str, case: Case, domain: int, folder: Path) -> None:
    address, robot = f"127.0.0.1:{7000 + domain}", Robot(case, domain)
    settings = [f"--set={setting}" for setting in [*case.settings, f"ros2.domain={domain}"]]
    agent_words = [
        "--ros2",
        "--name",
        "ant",
        "--coordinator",
        f"http://{address}",
        "--spool",
        folder / "spool",
    ]
    with (
        running(
            folder / "coordinator.log",
            program,
            "coordinator",
            "--listen",
            address,
            "--data",
            folder / "site",
        ),
        running(folder / "agent.log", program, "agent", *agent_words, *settings) as agent,
    ):
        topic = robot.topic(f"{case.namespace}/merged_map", m.OccupancyGrid)
        maps, deadline = (
            DataReader(robot.participant, topic, LATCHED),
            time.monotonic() + PATIENCE_SECONDS,
        )
        corrections: list[m.TransformStamped] = []
        grid, agreements = None, 0
        # The odometry drifts 0.1 rad in 50 scans, so a correction that is stale or misplaced cannot keep agreeing.
        while agreements < 60:
            assert agent.poll() is None, "the agent ended"
            assert time.monotonic() < deadline, f"{len(corrections)} corrections, map: {grid is not None}"
            robot.step()
            time.sleep(0.06)
            corrections += robot.corrections()
            grid = next(
                (sample for sample in maps.take(1) if isinstance(sample, m.OccupancyGrid)),
                grid,
            )
            if corrections and grid:
                share = robot.share_on_walls(from_message(corrections[-1].transform), grid)
                agreements = agreements + 1 if share > 0.9 else 0

        assert {(t.header.frame_id, t.child_frame_id) for t in corrections} == {case.frames}
        stamps = [t.header.stamp.sec + t.header.stamp.nanosec / 1e9 for t in corrections]
        assert stamps == sorted(set(stamps)) and abs(stamps[-1] - 1000 - robot.steps / 10) < 3, (
            "not on the robot's clock"
        )
        assert grid and grid.header.frame_id == case.frames[0] and len(grid.data) == grid.width * grid.height
        assert {-1, 0, 100} <= set(grid.data)

        # The scans stop, so only a latched map reaches a newcomer.
        check_dead_laser(robot)
        newcomer = DomainParticipant(domain)
        late = DataReader(newcomer, Topic(newcomer, topic.name, m.OccupancyGrid), LATCHED)
        assert next_of(late).header.frame_id == case.frames[0]
        check_pose(robot)
        agent.terminate()
        robot.next_state(lambda state: state.level == 2 and "the agent has stopped" in state.message)
        agent.wait()
        check_fixes(program, address, folder / "out")


def check_elsewhere(program: str, case: Case, domain: int, folder: Path) -> None:
    """The site is a long corridor, and the robot is not in it. It explores, until the site is fixed."""
    address, robot = f"127.0.0.1:{7000 + domain}", Robot(case, domain)
    rows = [b"\0" * 1000, *[b"\0" + b"\xfe" * 998 + b"\0"] * 28, b"\0" * 1000]
    (folder / "site.pgm").write_bytes(b"P5 1000 30 255\n" + b"".join(rows))
    (folder / "site.yaml").write_text("image: site.pgm\nresolution: 0.1\norigin: [0, 0, 0]\n")
    to_site = ["--coordinator", address]
    words = ["coordinator", "--listen", address, "--data", folder / "site"]
    with running(folder / "coordinator.log", program, *words):
        words = ["agent", folder / "site.yaml", "--name", "plan", "--spool", folder / "plan", *to_site]
        subprocess.run([program, *words], check=True, capture_output=True)
        words = ["agent", "--ros2", "--name", "ant", "--spool", folder / "spool", *to_site]
        settings = [f"--set=ros2.domain={domain}", "--set=mapping.submap_keyframes=4"]
        with running(folder / "agent.log", program, *words, *settings):
            maps = DataReader(robot.participant, robot.topic("/merged_map", m.OccupancyGrid), LATCHED)

            def has_grid(of_site: bool) -> bool:
                grids = [grid for grid in maps.take(1) if isinstance(grid, m.OccupancyGrid)]
                return any((grid.width * grid.resolution > 90) == of_site for grid in grids)

            deadline = time.monotonic() + PATIENCE_SECONDS
            while not has_grid(of_site=False):
                assert time.monotonic() < deadline, "it never got a map of its own"
                robot.step()
                time.sleep(0.06)
            assert robot.corrections_between_states()
            subprocess.run([program, "admin", "freeze", *to_site], check=True, capture_output=True)
            assert robot.stand_until(lambda _: has_grid(of_site=True)).level == 1
            assert not robot.corrections_between_states(), "its own map is given as the site's"


def check_shared_tf(program: str, case: Case, domain: int, folder: Path) -> None:
    """Two agents hear each other's corrections of one frame."""
    address, robot = f"127.0.0.1:{7000 + domain}", Robot(case, domain)
    logs = [folder / f"{name}.log" for name in ("ant", "bee")]
    settings = [f"--set={setting}" for setting in [*case.settings, f"ros2.domain={domain}"]]
    with contextlib.ExitStack() as stack:
        words = ["coordinator", "--listen", address, "--data", folder / "site"]
        stack.enter_context(running(folder / "coordinator.log", program, *words))
        words = ["agent", "--ros2", "--coordinator", address, *settings]
        agents = [
            stack.enter_context(
                running(log, program, *words, "--name", log.stem, "--spool", folder / log.stem)
            )
            for log in logs
        ]
        frames, deadline, later = set(), time.monotonic() + PATIENCE_SECONDS, 0
        while later < 30:
            assert all(agent.poll() is None for agent in agents) and time.monotonic() < deadline
            robot.step()
            time.sleep(0.06)
            frames |= {(t.header.frame_id, t.child_frame_id) for t in robot.corrections()}
            later += all("another agent corrects frame map" in log.read_text() for log in logs)
        assert frames == {case.frames}


def run_cases(cases: list[tuple[str, Callable[[int, Path], None]]]) -> None:
    """Each gets a domain and a folder."""
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit(
            "this test multicasts, so it needs a network namespace with only loopback: use tests/ros2/run"
        )
    for domain, (name, case) in enumerate(cases):
        with tempfile.TemporaryDirectory() as folder:
            try:
                case(domain, Path(folder))
            except BaseException:
                for log in Path(folder).glob("*.log"):
                    print(f"--- {log.name}", log.read_text()[-4000:], sep="\n")
                raise
        print(f"ok: {name}")
    print(f"ros2: {len(cases)} passed, 0 failed")


def main() -> None:
    interface = '<NetworkInterface name="lo" multicast="true"/>'
    os.environ["CYCLONEDDS_URI"] = f"<General><Interfaces>{interface}</Interfaces></General>"
    cases = [(case.name, partial(check, sys.argv[1], case)) for case in CASES]
    cases.append(("a robot outside the site", partial(check_elsewhere, sys.argv[1], CASES[0])))
    run_cases([*cases, ("two agents on one tf", partial(check_shared_tf, sys.argv[1], CASES[1]))])


if __name__ == "__main__":
    main()
