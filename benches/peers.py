"""Runs fleetmap and its peers on the same inputs, and prints the ratios of their times.

fleetmap's commands are timed as whole processes, with reading and writing. The peers are timed inside this
process, without their imports and with no output. GICP is timed in-process on both sides.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import gtsam
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).resolve().parent.parent
Array = NDArray[np.floating[Any]]
T = TypeVar("T")


@dataclass
class Job:
    data: Path
    scratch: Path
    repeats: int
    kiss_range: float


@cache
def program(kind: str) -> str:
    """The path of the `bin` or the `bench` program, built if need be."""
    if built := os.environ.get("FLEETMAP" if kind == "bin" else "BENCH"):
        return built
    command = [
        "cargo",
        "build",
        "--release",
        f"--{kind}",
        "fleetmap",
        "--message-format=json-render-diagnostics",
    ]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    built_files = (message for message in map(json.loads, output.splitlines()) if message.get("executable"))
    return str(next(file["executable"] for file in built_files if kind in file["target"]["kind"]))


def run(*command: str | Path) -> str:
    # The program reads every FLEETMAP_ variable as a setting.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FLEETMAP_")}
    done = subprocess.run(command, check=False, capture_output=True, text=True, env=environment)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The last result, and the median of the seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, statistics.median(seconds)


def report(work: str, peer: str, ours: float, theirs: float, quality: str) -> None:
    print(
        f"{work}: {ours / theirs:.3f}x {peer}'s time ({ours:.4g} s against {theirs:.4g} s); {quality}",
        flush=True,
    )


def read_anchored(path: Path, spatial: bool) -> tuple[Any, Any]:
    """A g2o file's factors, then a prior on its first pose; and its poses."""
    factors, poses = gtsam.readG2o(str(path), spatial)
    noise = gtsam.noiseModel.Isotropic.Sigma(6 if spatial else 3, 1e-3)
    if spatial:
        factors.add(gtsam.PriorFactorPose3(0, poses.atPose3(0), noise))
    else:
        factors.add(gtsam.PriorFactorPose2(0, poses.atPose2(0), noise))
    return factors, poses


def solve_with_gtsam(path: Path, spatial: bool) -> Any:
    """Levenberg-Marquardt, from GTSAM's own first guess."""
    factors, poses = read_anchored(path, spatial)
    try:
        poses = (gtsam.InitializePose3 if spatial else gtsam.lago).initialize(factors)
    except ValueError:
        pass  # LAGO refuses information that is not diagonal, which leaves the file's poses.
    return gtsam.LevenbergMarquardtOptimizer(factors, poses).optimize()


def solve_with_gnc(path: Path, spatial: bool) -> Any:
    """Graduated non-convexity, trusting odometry as `fleetmap graph --robust` does."""
    factors, poses = read_anchored(path, spatial)
    ends = (factors.at(index).keys() for index in range(factors.size()))
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers([index for index, keys in enumerate(ends) if max(keys) - min(keys) <= 1])
    return gtsam.GncLMOptimizer(factors, poses, parameters).optimize()


def solve_with_fleetmap(job: Job, path: Path, spatial: bool, *flags: str) -> tuple[Any, float]:
    out = job.scratch / "solved.g2o"
    _, seconds = timed(partial(run, program("bin"), "graph", path, "--out", out, *flags), job.repeats)
    return gtsam.readG2o(str(out), spatial)[1], seconds


def compare_graphs(job: Job) -> None:
    for name, spatial in [("city10000", False), ("sphere2500", True), ("parking-garage", True)]:
        path = job.data / "graphs" / f"{name}.g2o"
        ours, our_seconds = solve_with_fleetmap(job, path, spatial)
        theirs, their_seconds = timed(partial(solve_with_gtsam, path, spatial), job.repeats)
        cost = gtsam.readG2o(str(path), spatial)[0].error
        report(name, "GTSAM", our_seconds, their_seconds, f"{cost(ours) / cost(theirs):.4f}x its cost")


def add_false_loops(text: str, share: float) -> str:
    """Makes `share` of the loops false. They come in groups that agree, as when two aisles look alike."""
    group, random = 5, np.random.default_rng(1)
    edges = [line.split(maxsplit=3) for line in text.splitlines() if line.startswith("EDGE")]
    loops = [(tag, values) for tag, a, b, values in edges if abs(int(a) - int(b)) > 1]
    lines, starts = [text.rstrip()], range(0, text.count("VERTEX") - group, 2 * group)
    for _ in range(round(len(loops) * share / (1 - share) / group)):
        tag, values = loops[random.integers(len(loops))]
        a, b = np.sort(random.choice(starts, size=2, replace=False))
        lines += [f"{tag} {a + step} {b + step} {values}" for step in range(group)]
    return "\n".join(lines) + "\n"


def distance_between(a: Any, b: Any, spatial: bool) -> float:
    """Root mean square distance between two solutions' positions, after a rigid alignment."""

    def centred(poses: Any) -> Array:
        keys = sorted(poses.keys())
        rows = [
            poses.atPose3(key).translation() if spatial else [*poses.atPose2(key).translation(), 0]
            for key in keys
        ]
        return np.asarray(rows - np.mean(rows, axis=0))

    return float(Rotation.align_vectors(centred(a), centred(b))[1] / np.sqrt(a.size()))


def compare_false_loops(job: Job) -> None:
    for name, spatial, share in [("intel", False, 0.5), ("sphere2500", True, 0.1)]:
        clean, spoiled = job.data / "graphs" / f"{name}.g2o", job.scratch / "spoiled.g2o"
        spoiled.write_text(add_false_loops(clean.read_text(), share))
        ours, our_seconds = solve_with_fleetmap(job, spoiled, spatial, "--robust")
        theirs, their_seconds = timed(partial(solve_with_gnc, spoiled, spatial))
        right = solve_with_gtsam(clean, spatial)
        errors = [distance_between(found, right, spatial) for found in (ours, theirs)]
        quality = f"{errors[0]:.3f} m against {errors[1]:.3f} m from the clean graph's optimum"
        report(f"{name}, {share:.0%} of loops false", "GNC", our_seconds, their_seconds, quality)


def write_ply(path: Path, points: Array) -> None:
    fields = "".join(f"property float {axis}\n" for axis in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{fields}end_header\n"
    path.write_bytes(header.encode() + points[:, :3].astype("<f4").tobytes())


def register_pair(job: Job, work: str, paths: list[Path], truth: Path) -> None:
    import small_gicp

    repeats = 10 * job.repeats
    output = run(program("bench"), "gicp", *paths, f"--truth={truth}", f"--repeats={repeats}", "--bench")
    ((milliseconds, our_error),) = re.findall(
        r"^time: p50 (\S+) ms.*^error: ([^\n]+)", output, re.DOTALL | re.MULTILINE
    )

    source, target = (small_gicp.read_ply(str(path)).points() for path in paths)
    threads = len(os.sched_getaffinity(0))
    align = partial(small_gicp.align, target, source, downsampling_resolution=0.25, num_threads=threads)
    result, their_seconds = timed(align, repeats)
    error = np.linalg.solve(np.loadtxt(truth), result.T_target_source)
    at_points = np.sqrt(np.mean(np.sum((source @ error.T - source) ** 2, axis=1)))
    metres, degrees = (
        np.linalg.norm(error[:3, 3]),
        np.degrees(Rotation.from_matrix(error[:3, :3]).magnitude()),
    )
    quality = f"error {our_error} against {at_points:.4f} m ({metres:.4f} m, {degrees:.3f} degrees)"
    report(work, "small_gicp", float(milliseconds) / 1e3, their_seconds, quality)


def compare_gicp(job: Job) -> None:
    """The sample pair's reference is small_gicp's own result at 0.1 m, so a second pair has an exact one."""
    import small_gicp

    folder = job.data / "formats"
    truth = folder / "T_target_source.txt"
    register_pair(job, "GICP, sample pair", [folder / "source.ply", folder / "target.ply"], truth)

    points = small_gicp.read_ply(str(folder / "target.ply")).points()
    in_source = np.random.default_rng(1).random(len(points)) < 0.5
    paths = [job.scratch / "source.ply", job.scratch / "target.ply"]
    write_ply(paths[0], np.linalg.solve(np.loadtxt(truth), points[in_source].T).T)
    write_ply(paths[1], points[~in_source])
    register_pair(job, "GICP, two halves of one scan", paths, truth)


def matrices(positions: Array, rotations: Any) -> Array:
    poses = np.tile(np.eye(4), (len(positions), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rotations.as_matrix(), positions
    return poses


def write_robots(folder: Path, scans: list[Array], stamps: Array, odometry: Array) -> dict[Path, list[int]]:
    """Cuts a recording in three, as KITTI folders that each start at the origin. Gives each folder's scans.

    Near a cut, the two robots take every other scan, so that they overlap but have no scan in common.
    """
    reach = 40
    owners = [
        min(max((row + (reach if row % 2 else -reach)) * 3 // len(scans), 0), 2) for row in range(len(scans))
    ]
    robots = {
        folder / f"robot{robot}": [row for row, owner in enumerate(owners) if owner == robot]
        for robot in range(3)
    }
    for path, rows in robots.items():
        (path / "velodyne").mkdir(parents=True)
        for number, row in enumerate(rows):
            np.pad(scans[row], [(0, 0), (0, 1)]).astype("<f4").tofile(path / "velodyne" / f"{number:06}.bin")
        np.savetxt(
            path / "poses.txt", np.linalg.solve(odometry[rows[0]], odometry[rows])[:, :3].reshape(-1, 12)
        )
        np.savetxt(path / "times.txt", stamps[rows], fmt="%.6f")
    return robots


def map_with_kiss_slam(scans: list[Array], max_range: float) -> Array:
    """The steps of its own pipeline, with its lengths scaled from their defaults, which are for 100 m."""
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    config = load_config(None)
    config.odometry.preprocessing.deskew = False
    config.odometry.preprocessing.max_range = config.local_mapper.splitting_distance = max_range
    config.odometry.mapping.voxel_size, config.local_mapper.voxel_size = max_range / 100, max_range / 200
    slam = KissSLAM(config)
    for scan in scans:
        slam.process_scan(scan, np.empty(0))
    slam.generate_new_node()
    slam.local_map_graph.erase_last_local_map()
    # The first pose is the one before any scan.
    return np.array(slam.fine_grained_optimization()[0][1:])


def relation_error(poses: Array, stamps: Array, relations: Array) -> float:
    """Mean metres by which the poses miss the reference's relative poses (Kuemmerle et al. 2009)."""
    first, second = (np.abs(stamps - relations[:, [column]]).argmin(axis=1) for column in (0, 1))
    found = np.linalg.solve(poses[first], poses[second])[:, :3, 3]
    return float(np.linalg.norm(found - relations[:, 2:5], axis=1).mean())


def compare_slam(job: Job) -> None:
    import kiss_slam.slam  # noqa: F401 (before the clock starts)

    # Points are stored as 16-bit differences, in units of 5 mm.
    stored = np.load(job.data / "scans" / "building.npz")
    points = 0.005 * stored["steps"].T.cumsum(axis=0, dtype=np.int16)
    scans, stamps = np.split(np.ascontiguousarray(points), stored["counts"].cumsum()[:-1]), stored["stamps"]
    robots, out = write_robots(job.scratch, scans, stamps, stored["odometry"]), job.scratch / "merged"

    _, our_seconds = timed(partial(run, program("bin"), "merge", *robots, "--out", out))
    if (out / "map-1").exists():
        sys.exit("fleetmap did not join the three robots")
    ours = np.empty((len(scans), 4, 4))
    for path, rows in robots.items():
        table = np.loadtxt(out / "map-0" / "trajectories" / f"{path.name}.tum")
        ours[rows] = matrices(table[:, 1:4], Rotation.from_quat(table[:, 4:]))
    theirs, their_seconds = timed(partial(map_with_kiss_slam, scans, job.kiss_range))

    relations = np.loadtxt(job.data / "scans" / "building.relations")
    errors = [relation_error(poses, stamps, relations) for poses in (ours, theirs)]
    quality = f"relation error {errors[0]:.3f} m against {errors[1]:.3f} m"
    report("building, cut in three against uncut", "KISS-SLAM", our_seconds, their_seconds, quality)


PEERS = {
    "gtsam": compare_graphs,
    "gnc": compare_false_loops,
    "small_gicp": compare_gicp,
    "kiss-slam": compare_slam,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run-peers", description=__doc__)
    parser.add_argument(
        "peers", nargs="*", help=f"any of {', '.join(PEERS)}; by default all but gnc, which is slow"
    )
    parser.add_argument("--data", type=Path, required=True, help="holds graphs, formats and scans")
    parser.add_argument(
        "--repeats", type=int, default=5, help="runs of the quick jobs, of which the median counts"
    )
    parser.add_argument(
        "--kiss-range", type=float, default=100.0, help="the sensor range for KISS-SLAM, in metres"
    )
    args = parser.parse_args()
    if unknown := set(args.peers) - set(PEERS):
        parser.error(f"no such peer: {', '.join(sorted(unknown))}")
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")
    if args.repeats < 1 or not args.kiss_range > 0:
        parser.error("--repeats and --kiss-range must be above 0")
    for peer in args.peers or [name for name in PEERS if name != "gnc"]:
        with tempfile.TemporaryDirectory() as scratch:
            PEERS[peer](Job(args.data, Path(scratch), args.repeats, args.kiss_range))


if __name__ == "__main__":
    main()
