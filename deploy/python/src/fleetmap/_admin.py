"""An operator's word on the merge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats, integer, point_rows, with_z
from ._errors import InputError, NotFoundError
from ._ids import find_map, find_stored_run, find_submap, id_text, loop_id, submap_text
from ._link import Link
from ._poses import matrix, pose_message
from .v1 import admin_pb2, maps_pb2
from .v1.admin_pb2 import DecideRequest
from .v1.common_pb2 import Vector


@dataclass(frozen=True, kw_only=True)
class Decision:
    number: int
    description: str
    author: str
    """The name of the operator's token; empty where the coordinator asks for none."""
    unix_seconds: int
    undone: bool
    effect: str
    """What has come of it, in words. Empty if it is undone or pending."""
    pending: bool
    """The maps do not show it, or its undoing, yet."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Loop:
    """A measured transform between two submaps, each named RUN/SEQUENCE."""

    id: str
    a: str
    b: str
    a_from_b: Floats
    used: bool
    explanation: str
    """Why it is rejected."""
    overlap: float
    """The share of the walls that coincide."""


class Admin:
    """The commands of `fleetmap admin`. Each decision is stored, and the maps follow. A repeat stores nothing.

    A run is given by its id, or by its robot's name for the latest one.
    """

    def __init__(self, link: Link) -> None:
        self._link = link

    def loops(self) -> list[Loop]:
        """Every loop that was tried. Unlike the other calls, it needs no operator's token."""
        return list(
            map(read_loop, self._link.stream("Maps/ListLoops", maps_pb2.ListLoopsRequest(), maps_pb2.Loop))
        )

    def decisions(self) -> list[Decision]:
        """Oldest first, withdrawn ones included."""
        request = admin_pb2.ListDecisionsRequest()
        answer = self._link.call("Admin/ListDecisions", request, admin_pb2.ListDecisionsResponse)
        return list(map(read_decision, answer.decisions))

    def undo(self, number: int | None = None) -> Decision:
        """Withdraws a decision, or the latest in force."""
        request = admin_pb2.UndoRequest(
            number=0 if number is None else integer(number, "number", 1, 2**32 - 1)
        )
        return read_decision(self._link.call("Admin/Undo", request, admin_pb2.Decision))

    def reject(self, loop: str) -> Decision:
        """Never uses the loop with this id."""
        return self._decide(DecideRequest(reject_loop=loop_id(loop)))

    def accept(self, loop: str) -> Decision:
        """Uses the loop with this id, whatever the checks say."""
        return self._decide(DecideRequest(accept_loop=loop_id(loop)))

    def add(self, a: str, b: str, a_from_b: ArrayLike) -> Decision:
        """Ties two submaps together, each named RUN/SEQUENCE."""
        pose, site = pose_message(a_from_b, "a_from_b"), self._site()
        loop = admin_pb2.AddLoop(a=find_submap(site, a), b=find_submap(site, b), a_from_b=pose)
        return self._decide(DecideRequest(add_loop=loop))

    def hint(
        self, run: str, map_from_sensor: ArrayLike, *, start: bool = False, map: str | None = None
    ) -> Decision:
        """Says roughly where a run is now, or where it started: in the site's map, or that of the run `map`."""
        pose, site = pose_message(map_from_sensor, "map_from_sensor"), self._site()
        # The hint would move the robot's earlier run.
        if any(robot.name == run and robot.run not in (0, robot.last_stored_run) for robot in site.robots):
            raise NotFoundError(f"no map holds the current run of {run}; let it drive, or give a run's id")
        hint = admin_pb2.Hint(
            run=find_stored_run(site, run),
            map=0 if map is None else find_map(site.maps, map),
            map_from_sensor=pose,
            at_start=bool(start),
        )
        return self._decide(DecideRequest(hint=hint))

    def separate(self, a: str, b: str) -> Decision:
        """Uses no loop between two runs, until a later decision ties them."""
        site = self._site()
        runs = admin_pb2.Separate(run_a=find_stored_run(site, a), run_b=find_stored_run(site, b))
        return self._decide(DecideRequest(separate=runs))

    def remove(self, run: str) -> Decision:
        """Leaves a run out of all maps."""
        return self._decide(DecideRequest(remove_run=find_stored_run(self._site(), run)))

    def pin(self, in_map: ArrayLike, wanted: ArrayLike) -> Decision:
        """Turns and shifts the site's map, so that two or more spots in it get the wanted coordinates."""
        spots, targets = with_z(point_rows(in_map, "in_map")), point_rows(wanted, "wanted")
        if len(spots) != len(targets) or not np.isfinite(np.append(spots, targets)).all():
            raise InputError("in_map and wanted must be finite, and have as many rows as each other")
        points = [
            admin_pb2.Pin.ControlPoint(
                in_map=Vector(x=x, y=y, z=z), x=to[0], y=to[1], z=to[2] if len(to) == 3 else None
            )
            for (x, y, z), to in zip(spots, targets, strict=True)
        ]
        return self._decide(DecideRequest(pin=admin_pb2.Pin(points=points)))

    def pin_to(self, run: str) -> Decision:
        """Gives the site's map the own frame of a run in it, such as a floor plan."""
        return self._decide(DecideRequest(pin_to_run=find_stored_run(self._site(), run)))

    def freeze(self) -> Decision:
        """Keeps the maps as they are: new submaps are stored, and wait."""
        return self._decide(DecideRequest(freeze=True))

    def thaw(self) -> Decision:
        """Merges the submaps that wait, and those to come."""
        return self._decide(DecideRequest(freeze=False))

    def _site(self) -> maps_pb2.SiteStatus:
        # `hold` waits for a coordinator that is still loading its runs.
        return self._link.call("Maps/GetStatus", maps_pb2.GetStatusRequest(hold=True), maps_pb2.SiteStatus)

    def _decide(self, request: DecideRequest) -> Decision:
        return read_decision(self._link.call("Admin/Decide", request, admin_pb2.Decision))


def read_decision(decision: admin_pb2.Decision) -> Decision:
    return Decision(
        number=decision.number,
        description=decision.description,
        author=decision.author,
        unix_seconds=decision.unix_seconds,
        undone=decision.undone,
        effect=decision.effect,
        pending=decision.pending,
    )


def read_loop(loop: maps_pb2.Loop) -> Loop:
    return Loop(
        id=id_text(loop.id),
        a=submap_text(loop.a),
        b=submap_text(loop.b),
        a_from_b=matrix(loop.a_from_b),
        used=loop.outcome != maps_pb2.Loop.OUTCOME_REJECTED,
        explanation=loop.explanation,
        overlap=loop.overlap,
    )
