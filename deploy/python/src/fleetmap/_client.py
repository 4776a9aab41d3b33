"""The way in to a coordinator."""

import os
from collections.abc import Generator
from contextlib import closing

from ._admin import Admin
from ._arguments import number
from ._errors import NotFoundError
from ._ids import find_map
from ._link import LONGEST_TIMEOUT
from ._map import Map
from ._protocol import CoordinatorLink
from ._status import LivePose, Status, read_pose, read_status
from .v1 import maps_pb2


class Client:
    """A coordinator. It connects at the first call, and anew after a failure.

    Like the program, it falls back on FLEETMAP_COORDINATOR, then 127.0.0.1:7420, and on FLEETMAP_CREDENTIALS.
    `timeout` is the seconds to wait for an answer, or for each part of a long one.
    """

    def __init__(
        self,
        address: str | None = None,
        credentials: str | os.PathLike[str] | None = None,
        *,
        timeout: float = 30.0,
    ) -> None:
        if address is None:
            address = os.environ.get("FLEETMAP_COORDINATOR") or "127.0.0.1:7420"
        if credentials is None:
            credentials = os.environ.get("FLEETMAP_CREDENTIALS") or None
        self._link = CoordinatorLink(address, credentials, timeout)
        self.admin: Admin = Admin(self._link)

    def status(self, *, wait: bool = False, timeout: float | None = None) -> Status:
        """The maps, runs and robots.

        With `wait`, it answers once all that is stored is optimised. Only `timeout` limits that wait.
        """
        return read_status(self._site(wait, timeout, hold=False))

    def map(self, run: str | None = None, *, wait: bool = False, timeout: float | None = None) -> Map:
        """The site's map, or the one with this id, run or robot. `wait` and `timeout` are as in `status`."""
        site = self._site(wait, timeout, hold=True)
        if run is None:
            found = list(site.maps)
        else:
            wanted = find_map(site.maps, run)
            found = [status for status in site.maps if status.id == wanted]
            found += [status for status in site.maps if any(each.id == wanted for each in status.runs)]
        if not found:
            raise NotFoundError("there is no map yet" if run is None else f"no map holds run {run}")
        return Map(self._link, site, found[0])

    def poses(self) -> dict[str, LivePose]:
        """Where each robot was last known to be. One of which nothing is known is left out."""
        with closing(self.watch_poses()) as poses:
            return next(poses)

    def watch_poses(self, period_seconds: float = 1.0) -> Generator[dict[str, LivePose], None, None]:
        """`poses`, now and once in each period."""
        period = number(period_seconds, "period_seconds", 0.1, 3600)
        request = maps_pb2.WatchRobotsRequest(period_seconds=period)
        for answer in self._link.watch("Maps/WatchRobots", request, maps_pb2.RobotPoses, pause=period):
            yield {
                entry.robot: read_pose(
                    entry.pose, entry.age_seconds if entry.HasField("age_seconds") else None
                )
                for entry in answer.robots
                if entry.HasField("pose")
            }

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> "Client":  # noqa: PYI034 - typing.Self needs Python 3.11
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _site(self, wait: bool, timeout: float | None, *, hold: bool) -> maps_pb2.SiteStatus:
        seconds = (
            self._link.timeout if timeout is None else number(timeout, "timeout", 0.001, LONGEST_TIMEOUT)
        )
        endless = wait and timeout is None
        if endless:
            # Only a server that answers is worth waiting for.
            self.status()
        request = maps_pb2.GetStatusRequest(wait_optimised=bool(wait), hold=hold)
        return self._link.call_within(
            None if endless else seconds, "Maps/GetStatus", request, maps_pb2.SiteStatus
        )
