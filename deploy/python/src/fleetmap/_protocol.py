"""Refuses a coordinator that would misunderstand this client's calls."""

from collections.abc import Generator

from google.protobuf.message import Message

from ._errors import FleetmapError
from ._link import Answer, Link
from .v1 import maps_pb2

PROTOCOL = 1  # the least `SiteStatus.protocol` that will do


class CoordinatorLink(Link):
    """Reads the protocol in every status, and asks for one before any other first call."""

    _is_recent = False

    def call_within(
        self, seconds: float | None, method: str, request: Message, answer: type[Answer]
    ) -> Answer:
        if answer is not maps_pb2.SiteStatus:
            self._check()
        found = super().call_within(seconds, method, request, answer)
        if isinstance(found, maps_pb2.SiteStatus):
            self._is_recent = found.protocol >= PROTOCOL
            if not self._is_recent:
                raise FleetmapError(
                    f"{self._address}: the coordinator is older than this client; "
                    "upgrade it, or use the client of its version"
                )
        return found

    def stream(
        self, method: str, request: Message, answer: type[Answer], *, pause: float = 0.0
    ) -> Generator[Answer, None, None]:
        self._check()
        yield from super().stream(method, request, answer, pause=pause)

    def _check(self) -> None:
        if not self._is_recent:
            self.call("Maps/GetStatus", maps_pb2.GetStatusRequest(), maps_pb2.SiteStatus)
