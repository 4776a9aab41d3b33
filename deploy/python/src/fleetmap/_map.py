"""Reading one map."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _tiles
from ._arguments import Floats, integer, point_rows, with_z
from ._errors import InputError
from ._ids import find_run
from ._link import Link
from ._poses import matrices
from ._status import MapStatus, read_map
from ._tiles import Change, Grid, Mesh
from .v1 import maps_pb2
from .v1.common_pb2 import Vector

POINTS_PER_CALL = 10_000  # the server's limit


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory:
    stamps_ns: NDArray[np.int64]
    """(N,): one for each scan, on the robot's clock."""
    map_from_sensor: Floats
    """(N, 4, 4)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Values:
    """What the map knows at N points. NaN is unknown."""

    occupancy: Floats
    """(N,): a probability from 0 to 1."""
    distance: Floats
    """(N,): metres to the nearest surface, negative behind it, and cut off a few cells away."""
    gradient: Floats
    """(N, 3): of the distance. It points away from the surface."""


class Map:
    """One map as it was when `Client.map` gave it, so that all answers fit together.

    A `region` is the lowest and the highest corner of a box, each (x, y) or (x, y, z). A `level` is a storey,
    from 0. With `structure`, what has been seen to come is left out.
    """

    def __init__(self, link: Link, site: maps_pb2.SiteStatus, status: maps_pb2.MapStatus) -> None:
        self._link, self._status, self._dimension = link, status, site.dimension
        self.revision: int = site.revision
        self.status: MapStatus = read_map(status)

    def grid(
        self, *, region: ArrayLike | None = None, level: int | None = None, structure: bool = False
    ) -> Grid[np.int8]:
        """The 2D map for navigation: 100 occupied, 0 free, -1 unknown. In 3D, a slice above the ground."""
        product = maps_pb2.PRODUCT_STRUCTURE if structure else maps_pb2.PRODUCT_SLICE
        return _tiles.join_occupancy(self._fetch(product, region, level), 2)

    def occupancy(self, *, region: ArrayLike | None = None, level: int | None = None) -> Grid[np.int8]:
        """The probability in percent that each cell or voxel is occupied; -1 is unknown."""
        return _tiles.join_occupancy(self._fetch(maps_pb2.PRODUCT_OCCUPANCY, region, level), self._dimension)

    def tsdf(self, *, region: ArrayLike | None = None, level: int | None = None) -> Grid[np.float32]:
        """Metres to the nearest surface, negative behind it, and cut off a few cells away; NaN is unknown."""
        return _tiles.join_tsdf(self._fetch(maps_pb2.PRODUCT_TSDF, region, level), self._dimension)

    def cloud(
        self,
        *,
        region: ArrayLike | None = None,
        level: int | None = None,
        structure: bool = False,
        intensity: bool = False,
    ) -> Floats:
        """(N, 3): one point for each occupied cell. `intensity` adds a column, with 0 where none was measured."""
        return _tiles.join_cloud(self._fetch(maps_pb2.PRODUCT_CLOUD, region, level), structure, intensity)

    def mesh(self, *, region: ArrayLike | None = None, level: int | None = None) -> Mesh:
        """The surface of a 3D map. It is not cut to the region, but to the tiles that meet it."""
        return _tiles.join_mesh(self._fetch(maps_pb2.PRODUCT_MESH, region, level))

    def changes(self, *, region: ArrayLike | None = None, level: int | None = None) -> list[Change]:
        """The last change of each place."""
        return _tiles.join_changes(self._fetch(maps_pb2.PRODUCT_CHANGES, region, level))

    def values(self, points: ArrayLike) -> Values:
        """Looks up (N, 3) points, or (N, 2) in a 2D map."""
        rows = point_rows(points, "points")
        if rows.shape[1] < self._dimension:
            raise InputError("points must have the shape (N, 3), since the map is 3D")
        found: list[maps_pb2.GetValuesResponse.Values] = []
        for start in range(0, len(rows), POINTS_PER_CALL):
            batch = with_z(rows[start : start + POINTS_PER_CALL]).ravel().tolist()
            request = maps_pb2.GetValuesRequest(revision=self.revision, map=self._status.id, points=batch)
            found += self._link.call("Maps/GetValues", request, maps_pb2.GetValuesResponse).values
        gradients = [_tiles.xyz(at.gradient) if at.HasField("gradient") else [math.nan] * 3 for at in found]
        return Values(
            occupancy=np.array([at.occupancy if at.HasField("occupancy") else math.nan for at in found]),
            distance=np.array([at.distance if at.HasField("distance") else math.nan for at in found]),
            gradient=np.array(gradients).reshape(-1, 3),
        )

    def trajectory(self, run: str) -> Trajectory:
        """The sensor's pose at each scan of a run: given by its id, or by its robot for the latest here."""
        request = maps_pb2.GetTrajectoryRequest(
            revision=self.revision, run=find_run([self._status], run), map=self._status.id
        )
        parts = list(self._link.stream("Maps/GetTrajectory", request, maps_pb2.TrajectoryPart))
        return Trajectory(
            stamps_ns=np.array([stamp for part in parts for stamp in part.stamps_ns], np.int64),
            map_from_sensor=matrices(pose for part in parts for pose in part.map_from_sensor),
        )

    def _fetch(
        self, product: maps_pb2.Product, region: ArrayLike | None, level: int | None
    ) -> Iterator[maps_pb2.Tile]:
        request = maps_pb2.TilesRequest(
            revision=self.revision,
            map=self._status.id,
            product=product,
            region=None if region is None else region_message(region),
            level=None if level is None else integer(level, "level", 0, 2**32 - 1),
        )
        return self._link.stream("Maps/GetTiles", request, maps_pb2.Tile)


def region_message(region: ArrayLike) -> maps_pb2.Region:
    corners = point_rows(region, "region")
    if len(corners) != 2 or not (corners[0] <= corners[1]).all():
        raise InputError("region must be two corners, first the lowest and then the highest")
    low, high = (Vector(x=x, y=y, z=z) for x, y, z in with_z(corners, [-math.inf, math.inf]))
    return maps_pb2.Region(min=low, max=high)
