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
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import messages as m
from cyclonedds.domain import DomainParticipant
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from robot import (
    CASES,
    LATCHED,
    METRES_PER_DEGREE,
    PATIENCE_SECONDS,
    SLAM_FROM_ODOM,
    Case,
    Pose,
    Robot,
    TwoLasers,
    compose,
    from_message,
    to_message,
)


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


def check_two_lasers(program: str, domain: int, folder: Path) -> None:
    """The rear laser alone keeps the robot right, and neither maps the robot's body."""
    address, robot = f"127.0.0.1:{7000 + domain}", TwoLasers(domain)
    to_site = ["--coordinator", address]
    words = ["agent", "--ros2", "--name", "ant", "--spool", folder / "spool", f"--set=ros2.domain={domain}"]
    with (
        running(
            folder / "coordinator.log", program, "coordinator", "--listen", address, "--data", folder / "site"
        ),
        running(folder / "agent.log", program, *words, *to_site),
    ):
        maps = DataReader(robot.participant, robot.topic("/merged_map", m.OccupancyGrid), LATCHED)
        grid, deadline = None, time.monotonic() + PATIENCE_SECONDS
        corrections: list[m.TransformStamped] = []
        for has_front in (True, False):
            agreements = 0
            while agreements < 80:
                assert time.monotonic() < deadline, f"{len(corrections)} corrections, front: {has_front}"
                robot.drive(has_front)
                time.sleep(0.06)
                corrections += robot.corrections()
                grid = next((sample for sample in maps.take(1) if isinstance(sample, m.OccupancyGrid)), grid)
                if corrections and grid:
                    share = robot.share_on_walls(from_message(corrections[-1].transform), grid)
                    agreements = agreements + 1 if share > 0.9 else 0
        status = subprocess.run([program, "status", *to_site], check=True, capture_output=True, text=True)
        assert "travels with it" in status.stdout, status.stdout
        assert grid
        walls = [divmod(index, grid.width) for index, cell in enumerate(grid.data) if cell > 65]
        left, bottom, _ = from_message(grid.origin)
        map_from_base = compose(from_message(corrections[-1].transform), robot.odometry)
        centre = compose(map_from_base, (0.0, 3.0, 0.0))[:2]
        places = [(left + column * grid.resolution, bottom + row * grid.resolution) for row, column in walls]
        assert min(math.dist(place, centre) for place in places) > 4.5, "the body is in the map"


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
    cases.append(("two lasers and a body", partial(check_two_lasers, sys.argv[1])))
    run_cases([*cases, ("two agents on one tf", partial(check_shared_tf, sys.argv[1], CASES[1]))])


if __name__ == "__main__":
    main()
