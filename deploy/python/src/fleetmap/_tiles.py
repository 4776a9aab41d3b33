"""Joins a product's tiles into arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._arguments import Floats
from ._errors import InputError
from .v1 import maps_pb2
from .v1.common_pb2 import Vector

Cell = TypeVar("Cell", bound=np.generic)

# The box round a large 3D site is mostly empty, and would not fit in memory.
MOST_GRID_BYTES = 2 << 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Generic[Cell]):
    """Cells along the map's axes. If nothing is known there are none, and the other fields are NaN."""

    cells: NDArray[Cell]
    """Indexed [y, x] or [z, y, x]. Row 0 has the lowest y, as in a ROS OccupancyGrid."""
    origin: Floats
    """The outer corner of the first cell, as (x, y) or (x, y, z)."""
    resolution: float
    """Metres per cell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Mesh:
    vertices: Floats
    """(N, 3)."""
    triangles: NDArray[np.int64]
    """(M, 3) indices of vertices, counter-clockwise as seen from free space."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Change:
    """A thing that has come or gone."""

    has_come: bool
    bounds: Floats
    """(2, 3): the lowest and the highest corner of a box round it."""
    before: tuple[str, int]
    """A robot that still saw the place as it was, and its stamp in nanoseconds."""
    after: tuple[str, int]
    """The same for one that saw it as it is."""


def xyz(vector: Vector) -> Floats:
    return np.array([vector.x, vector.y, vector.z])


def join_occupancy(tiles: Iterable[maps_pb2.Tile], dimension: int) -> Grid[np.int8]:
    parts = [(tile.occupancy.lattice, np.frombuffer(tile.occupancy.cells, np.int8)) for tile in tiles]
    return join_cells(parts, dimension, np.int8(-1))


def join_tsdf(tiles: Iterable[maps_pb2.Tile], dimension: int) -> Grid[np.float32]:
    parts = []
    for tile in tiles:
        distances = np.fromiter(tile.tsdf.distances, np.float32)
        distances[np.fromiter(tile.tsdf.weights, np.float32) == 0] = np.nan
        # A copy, which lets the rest of the message go.
        parts.append((maps_pb2.Lattice.FromString(tile.tsdf.lattice.SerializeToString()), distances))
    return join_cells(parts, dimension, np.float32(np.nan))


def join_cells(
    parts: Sequence[tuple[maps_pb2.Lattice, NDArray[Any]]], dimension: int, unknown: Cell
) -> Grid[Cell]:
    if not parts:
        return Grid(
            cells=np.full((0,) * dimension, unknown), origin=np.full(dimension, np.nan), resolution=math.nan
        )
    resolution = parts[0][0].resolution
    corners = np.array([xyz(lattice.origin) for lattice, _ in parts])[:, :dimension]
    sizes = np.array([(lattice.size_x, lattice.size_y, lattice.size_z) for lattice, _ in parts])[
        :, :dimension
    ]
    origin = corners.min(axis=0)
    starts = np.rint((corners - origin) / resolution).astype(np.int64)
    shape = (starts + sizes).max(axis=0)[::-1].tolist()
    if math.prod(shape) * unknown.itemsize > MOST_GRID_BYTES:
        raise InputError(f"a grid of the shape {tuple(shape)} needs over 2 GiB; give a smaller region")
    cells = np.full(shape, unknown)
    for (_, values), start, size in zip(parts, starts[:, ::-1], sizes[:, ::-1], strict=True):
        cells[tuple(map(slice, start, start + size))] = values.reshape(size)
    return Grid(cells=cells, origin=origin, resolution=resolution)


def in_order(tiles: Iterable[maps_pb2.Tile]) -> list[maps_pb2.Tile]:
    """They arrive in no set order, but the same question should give the same array."""
    return sorted(tiles, key=lambda tile: (tile.z, tile.y, tile.x, tile.part))


def read_points(coarse: Sequence[float], precise: maps_pb2.Precise) -> Floats:
    # Where there is no `precise`, its origin reads as zero.
    return np.fromiter(precise.offsets or coarse, np.float64).reshape(-1, 3) + xyz(precise.origin)


def join_cloud(tiles: Iterable[maps_pb2.Tile], structure: bool, intensity: bool = False) -> Floats:
    parts = [np.empty((0, 3 + intensity))]
    for tile in in_order(tiles):
        points = read_points(tile.cloud.points, tile.cloud.precise)
        if intensity:
            points = np.column_stack([points, tile.cloud.intensities or np.zeros(len(points))])
        parts.append(points[: len(points) - tile.cloud.contents] if structure else points)
    return np.concatenate(parts)


def join_mesh(tiles: Iterable[maps_pb2.Tile]) -> Mesh:
    vertices, triangles, count = [np.empty((0, 3))], [np.empty(0, np.int64)], 0
    for tile in in_order(tiles):
        vertices.append(read_points(tile.mesh.vertices, tile.mesh.precise))
        triangles.append(np.fromiter(tile.mesh.triangles, np.int64) + count)
        count += len(vertices[-1])
    # Tiles agree to the bit on the vertices that they share.
    distinct, new_index = np.unique(np.concatenate(vertices), axis=0, return_inverse=True)
    return Mesh(vertices=distinct, triangles=new_index.ravel()[np.concatenate(triangles)].reshape(-1, 3))


def join_changes(tiles: Iterable[maps_pb2.Tile]) -> list[Change]:
    return [
        Change(
            has_come=change.has_come,
            bounds=np.array([xyz(change.bounds.min), xyz(change.bounds.max)]),
            before=(change.before.robot, change.before.stamp_ns),
            after=(change.after.robot, change.after.stamp_ns),
        )
        for tile in in_order(tiles)
        for change in tile.changes.changes
    ]
