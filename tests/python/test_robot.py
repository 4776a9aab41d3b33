"""What a robot hands to its agent."""

import numpy as np
import pytest
from fleetmap import BusyError, ImuSample, InputError
from fleetmap._poses import matrix, pose_message
from hall import drive, planar, scan
from numpy.testing import assert_allclose
from station import eventually

POINTS = scan(np.eye(4), 2)


def test_any_rotation_survives_the_wire():
    random = np.random.default_rng(1)
    half_turns = [np.diag(signs) for signs in [(1, -1, -1), (-1, 1, -1), (-1, -1, 1)]]
    for turn in [*half_turns, *(np.linalg.qr(random.normal(size=(3, 3)))[0] for _ in range(200))]:
        pose = np.eye(4)
        pose[:3] = np.column_stack([turn * np.linalg.det(turn), random.normal(size=3)])
        assert_allclose(matrix(pose_message(pose, "pose")), pose, atol=1e-12)
    assert_allclose(matrix(pose_message((1, 2, 3), "pose")), planar(1, 2, 3), atol=1e-12)


def test_before_any_scan_there_is_no_pose(plain):
    pose = plain.robot("north").pose()
    assert (pose.state, pose.map, pose.map_from_sensor) == ("searching", None, None)


def test_a_bad_scan_names_its_fault_and_the_run_goes_on(plain):
    robot = plain.robot("north")
    robot.push_scan(np.vstack([POINTS, (np.inf, np.nan)]), stamp_ns=1)
    for fault, change in [
        ("shape", {"points": POINTS.T}),
        ("numbers", {"points": [(1, 2), (3,)]}),
        ("this run is 2D", {"points": scan(np.eye(4), 3)}),
        ("integer", {"stamp_ns": 1.5}),
        ("integer", {"stamp_ns": 2**63}),
        ("finite", {"odom_from_sensor": (0, np.nan, 0)}),
        ("4 by 4", {"odom_from_sensor": np.eye(3)}),
        ("rotation", {"odom_from_sensor": np.diag([1, 1, -1, 1])}),
        ("rotation", {"odom_from_sensor": planar(1, 2, 0).T}),
        ("no_returns", {"no_returns": [(1, 2, 3)]}),
        ("2 times for 360 points", {"times": [0, 0.1]}),
        ("a name", {"sensor": 2}),
        ("first_from_sensor", {"sensor": "rear"}),
        ("up must be", {"up": (0, 1)}),
        ("ImuSample", {"imu": [(1, (0, 0, 0))]}),
        ("rate", {"imu": [ImuSample(1, (0, 0, np.nan))]}),
    ]:
        with pytest.raises(InputError, match=fault):
            robot.push_scan(**{"points": POINTS, "stamp_ns": 2} | change)
    robot.push_scan(POINTS.tolist(), stamp_ns=3)
    plain.await_scans(2)
    assert plain.client.map().trajectory("north").stamps_ns.tolist() == [1, 3]


def test_odometry_gives_the_map_its_frame_and_no_returns_free_space(plain):
    robot, ahead = plain.robot("north"), (POINTS[:, 0] > 0) & (np.abs(POINTS[:, 1]) < 0.3 * POINTS[:, 0])
    robot.push_scan(POINTS[~ahead], stamp_ns=1, odom_from_sensor=(10, 20, 0), no_returns=POINTS[ahead])
    plain.await_scans(1)
    view = plain.client.map(wait=True)
    map_from_sensor = view.trajectory("north").map_from_sensor[0]
    assert_allclose(view.status.runs[0].map_from_odom @ planar(10, 20, 0), map_from_sensor, atol=1e-3)
    assert view.values([(map_from_sensor @ (1, 0, 0, 1))[:2]]).occupancy[0] < 0.5


def test_two_sweeping_sensors_give_one_sharp_cloud_with_intensities(plain):
    robot, rear = plain.robot("north"), planar(-0.6, 0.1, np.pi)

    def pose(seconds):
        return planar(2 * np.sin(0.8 * seconds), 2 * (1 - np.cos(0.8 * seconds)), 0.8 * seconds)

    for index in range(60):
        start, name, mount = 0.1 * index, *[("front", np.eye(4)), ("rear", rear)][index % 2]
        # Each beam is cast at one of four times.
        quarter = np.arange(16 * 240) % 240 // 60
        sweeps = np.array([scan(pose(start + 0.025 * turn) @ mount, 3) for turn in range(4)])
        robot.push_scan(
            sweeps[quarter, np.arange(len(quarter))],
            stamp_ns=index * 10**8,
            odom_from_sensor=pose(start) @ mount,
            times=0.025 * quarter,
            intensities=40 + quarter,
            sensor=name,
            first_from_sensor=mount if index % 2 else None,
            imu=[ImuSample(index * 10**8 + tick * 10**7, (0, 0, 0.8)) for tick in range(10)],
        )
    plain.await_scans(60)
    view = plain.client.map(wait=True)
    truth = [pose(0.1 * index)[:3, 3] for index in range(60)]
    assert_allclose(view.trajectory("north").map_from_sensor[:, :3, 3], truth, atol=0.03)
    wall = view.cloud(region=[(-3, 8, 0), (7, 10, 2)], intensity=True)
    assert len(wall) > 500 and np.abs(wall[:, 1] - 9.02).mean() < 0.04
    assert_allclose(wall[:, 3], 41.5, atol=1.5)


def test_a_pose_that_is_given_is_checked_against_the_scans(plain):
    drive(plain.robot("north"), 2)
    plain.await_scans(126)
    robot = plain.robot("south", "--localise-only")
    with pytest.raises(InputError, match="sigma"):
        robot.set_pose((0, 0, 0), sigma=50)
    robot.set_pose((7, 7, 2))
    for stamp_ns in range(5):
        robot.push_scan(POINTS, stamp_ns=stamp_ns * 10**8)
    eventually(lambda: "given" in robot.pose().reason)


def test_fixes_put_the_map_on_the_earth(plain):
    robot, radius = plain.robot("north"), 6_378_137

    class WithReceiver:
        def push_scan(self, points, *, stamp_ns, odom_from_sensor):
            # The hall's x is east and its y north, at latitude 0 and longitude 90.
            east, north = np.degrees(odom_from_sensor[:2, 3] / radius)
            robot.push_fix(north, 90 + east, 10, stamp_ns=stamp_ns, sigma=0.02)
            robot.push_scan(points, stamp_ns=stamp_ns, odom_from_sensor=odom_from_sensor)

    drive(WithReceiver(), 2)
    plain.await_scans(126)
    earth_from_map = plain.client.map(wait=True).status.earth_from_map
    assert_allclose(earth_from_map[:3, 3], (0, radius + 10, 0), rtol=0, atol=0.2)


def test_a_full_spool_is_reported(plain):
    plain.coordinator.kill()
    robot = plain.robot("north", "--set", "agent.spool_megabytes=0.01", "--set", "agent.keep_megabytes=0")
    with pytest.raises(BusyError, match="spool is full"):
        for _ in range(20):
            drive(robot, 2)
