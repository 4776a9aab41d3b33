"""The arrays agree with the hall, and with what the program exports."""

import json

import exported
import grpc
import numpy as np
import pytest
from fleetmap import InputError, NotFoundError, _tiles
from fleetmap.v1 import maps_pb2, maps_pb2_grpc
from hall import CRATE, WALLS
from numpy.testing import assert_allclose, assert_array_equal
from station import eventually


def cells_at(grid, points):
    indices = np.floor((np.asarray(points)[:, : grid.cells.ndim] - grid.origin) / grid.resolution).astype(int)
    return grid.cells[tuple(indices.T[::-1])]


def sorted_rows(rows):
    return rows[np.lexsort(rows.T)]


def test_status_names_the_maps_runs_and_robots(site):
    status = site.client.status()
    report = json.loads((site.exported.parent / "report.json").read_text())["maps"][0]
    assert (status.dimension, status.optimised, status.frozen) == (site.dimension, True, False)
    assert [each.id for each in status.maps] == [report["id"]]
    for ours, theirs in zip(status.maps[0].runs, report["runs"], strict=True):
        assert (ours.id, ours.robot, ours.scans) == (theirs["id"], theirs["robot"], 126)
        assert ours.submaps == theirs["submaps"] == status.robots[ours.robot].submaps
        assert_allclose(ours.map_from_odom[:3, 3], theirs["map_from_odom"]["translation"], atol=1e-5)
        assert_allclose(ours.map_from_sensor, site.drives[ours.robot].hall_from_sensor[-1], atol=0.05)
        assert status.robots[ours.robot].connected


@pytest.mark.parametrize("name", ["map", "structure"])
def test_a_grid_is_the_exported_nav2_map(site, name):
    grid = site.client.map().grid(structure=name == "structure")
    cells, origin, resolution = exported.nav2_map(site.exported / f"{name}.yaml")
    assert grid.cells.dtype == np.int8
    # The file has a border of one unknown cell.
    assert_array_equal(np.pad(grid.cells, 1, constant_values=-1), cells)
    assert_allclose([*(grid.origin - resolution), grid.resolution], [*origin, resolution], atol=1e-6)
    # Open floor, and the inside of a pillar.
    assert cells_at(grid, [(2, 0), (5.5, -0.4)]).tolist() == [0, -1]


def test_the_crate_is_a_change_and_no_structure(site):
    view, around = site.client.map(), CRATE[:, :2] + [[-0.2], [0.2]]
    whole, lasting = ((view.grid(region=around, structure=only).cells == 100).sum() for only in (False, True))
    assert whole > 4 * lasting
    above_floor = np.column_stack([around, (-0.1, 2.0)])
    assert len(view.cloud(region=above_floor)) > 4 * len(view.cloud(region=above_floor, structure=True))
    changes = view.changes()
    written = json.loads((site.exported / "changes.json").read_text())
    assert len(changes) == len(written) > 0
    for change in changes:
        assert (change.has_come, change.before[0], change.after[0]) == (True, "north", "south")
        assert change.after[1] in site.drives["south"].stamps_ns
        assert ((around[0] <= change.bounds[:, :2]) & (change.bounds[:, :2] <= around[1])).all()


def test_a_region_is_cut_from_the_whole(site):
    view = site.client.map()
    whole, part = view.grid(), view.grid(region=[(-1, -1), (6, 4)])
    x, y = np.rint((part.origin - whole.origin) / whole.resolution).astype(int)
    height, width = part.cells.shape
    assert_allclose(np.array([width, height]) * part.resolution, (7, 5), atol=0.31)
    assert_array_equal(part.cells, whole.cells[y : y + height, x : x + width])
    far = [(100, 100), (101, 101)]
    assert view.grid(region=far).cells.shape == (0, 0)
    assert view.tsdf(region=far).cells.shape == (0,) * site.dimension
    assert view.cloud(region=far).shape == (0, 3)


def test_values_at_points_agree_with_the_grids_and_the_hall(site):
    view = site.client.map()
    occupancy, tsdf = view.occupancy(), view.tsdf()
    assert occupancy.cells.ndim == tsdf.cells.ndim == site.dimension
    # More than one call takes.
    indices = np.random.default_rng(1).integers(0, occupancy.cells.shape[::-1], (12_000, site.dimension))
    centres = occupancy.origin + (indices + 0.5) * occupancy.resolution
    percent = cells_at(occupancy, centres)
    assert percent.min() == -1 and percent.max() > 65
    assert_allclose(view.values(centres).occupancy, np.where(percent < 0, np.nan, percent / 100), atol=0.011)

    near_wall, outside = (0.5, WALLS[0, 1] + 0.1, 0.3), (50, 50, 0)
    values = view.values([near_wall, outside])
    assert values.distance[0] == pytest.approx(0.1, abs=0.03)
    assert_allclose(values.gradient[0], (0, 1, 0), atol=0.25)
    assert np.isnan([values.distance[1], values.occupancy[1], *values.gradient[1]]).all()
    before, inside = cells_at(tsdf, [near_wall, (5.5, -0.4, 0.3)])
    assert before == pytest.approx(0.1, abs=tsdf.resolution / 2 + 0.02) and np.isnan(inside)
    assert view.values(np.empty((0, 3))).gradient.shape == (0, 3)


def test_the_cloud_fills_the_hall_and_is_the_exported_one(site):
    view = site.client.map()
    cloud, structure = view.cloud(), view.cloud(structure=True)
    assert_allclose([cloud.min(axis=0)[:2], cloud.max(axis=0)[:2]], WALLS[:, :2], atol=0.1)
    assert len(structure) < len(cloud)
    if site.dimension == 3:
        for ours, name in (cloud, "cloud.ply"), (structure, "structure.ply"):
            assert_array_equal(sorted_rows(ours), sorted_rows(exported.ply(site.exported / name)[0]))


def test_the_mesh_is_the_exported_one(site):
    if site.dimension == 2:
        with pytest.raises(InputError, match="no mesh"):
            site.client.map().mesh()
        return
    mesh = site.client.map().mesh()
    vertices, triangles = exported.ply(site.exported / "mesh.ply")
    assert len(triangles) > 1000 and len(mesh.vertices) == len(np.unique(vertices, axis=0))
    ours, theirs = mesh.vertices[mesh.triangles], vertices[triangles]
    assert_array_equal(sorted_rows(ours.reshape(-1, 9)), sorted_rows(theirs.reshape(-1, 9)))
    assert site.client.map().mesh(region=[(100, 100), (101, 101)]).triangles.shape == (0, 3)


@pytest.mark.parametrize("robot", ["north", "south"])
def test_a_trajectory_is_the_true_one_and_the_exported_one(site, robot):
    trajectory, truth = site.client.map(robot).trajectory(robot), site.drives[robot]
    assert_array_equal(trajectory.stamps_ns, truth.stamps_ns)
    assert_allclose(trajectory.map_from_sensor, truth.hall_from_sensor, atol=0.05)
    rows = np.loadtxt(site.exported / "trajectories" / f"{robot}.tum")
    assert_allclose(trajectory.map_from_sensor[:, :3, 3], rows[:, 1:4], atol=1e-4)


def test_both_ends_give_the_last_pose_of_a_robot_whose_scans_have_stopped(site):
    eventually(lambda: site.client.poses()["south"].state == "lost")
    truth, status = site.drives["south"], site.client.status().maps[0]
    watched = site.client.watch_poses(0.1)
    on_robot = site.robots["south"].pose()
    for pose in on_robot, site.client.poses()["south"], next(watched)["south"], next(watched)["south"]:
        assert (pose.state, pose.map, pose.run, pose.pin) == ("lost", status.id, status.runs[1].id, 0)
        assert "the laser is silent" in pose.reason
        assert pose.stamp_ns == truth.stamps_ns[-1]
        assert_allclose(pose.map_from_sensor, truth.hall_from_sensor[-1], atol=0.08)
    assert 0.01 < np.sqrt(on_robot.covariance[0, 0]) < 0.5


def test_what_the_site_lacks_is_not_found(site):
    view = site.client.map()
    for ask in (
        lambda: site.client.map("west"),
        lambda: site.client.map("00000000000000ff"),
        lambda: view.trajectory("west"),
        lambda: view.trajectory("00000000000000ff"),
        lambda: view.grid(level=5),
    ):
        with pytest.raises(NotFoundError):
            ask()


def test_bad_queries_name_their_fault(site, monkeypatch):
    view = site.client.map()
    monkeypatch.setattr(_tiles, "MOST_GRID_BYTES", 1000)
    for fault, ask in [
        ("shape", lambda: view.values([1, 2, 3])),
        ("lowest", lambda: view.grid(region=[(1, 1), (0, 0)])),
        ("level", lambda: view.grid(level=-1)),
        ("string", lambda: view.trajectory(7)),
        ("smaller region", view.tsdf),
    ]:
        with pytest.raises(InputError, match=fault):
            ask()


def test_points_far_from_the_origin_keep_their_millimetres():
    precise = maps_pb2.Precise(origin={"x": 5e6}, offsets=[0.001, 2, 3])
    tile = maps_pb2.Tile(cloud=maps_pb2.Cloud(points=[5e6, 2, 3], precise=precise))
    assert_allclose(_tiles.join_cloud([tile], structure=False), [(5_000_000.001, 2, 3)], rtol=0, atol=1e-6)


def test_the_generated_stubs_reach_the_server(plain):
    plain.client.admin.freeze()
    with grpc.insecure_channel(plain.coordinator.address) as channel:
        stub, request = maps_pb2_grpc.MapsStub(channel), maps_pb2.GetStatusRequest(wait_optimised=True)
        assert stub.GetStatus(request, timeout=30).frozen
