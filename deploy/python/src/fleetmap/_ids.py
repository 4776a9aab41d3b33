"""Ids and names, spelt as on the program's command line."""

import re
from collections.abc import Iterable

from ._errors import InputError, NotFoundError
from .v1.common_pb2 import SubmapId
from .v1.maps_pb2 import MapStatus, SiteStatus


def id_text(number: int) -> str:
    return f"{number:016x}"


def submap_text(submap: SubmapId) -> str:
    return f"{id_text(submap.run)}/{submap.sequence}"


def is_id(text: object) -> bool:
    return isinstance(text, str) and re.fullmatch("[0-9a-fA-F]{16}", text) is not None


def loop_id(text: str) -> int:
    if not is_id(text):
        raise InputError(f"a loop's id is a string of 16 hexadecimal digits, not {text!r}")
    return int(text, 16)


def find_run(maps: Iterable[MapStatus], name: str) -> int:
    """A robot's name stands for its latest run in these maps."""
    if not isinstance(name, str):
        raise InputError(f"a run is given by its id or its robot's name, as a string, not {name!r}")
    runs = [run for status in maps for run in status.runs if run.robot == name]
    if runs:
        return max(runs, key=lambda run: run.ordinal).id
    # To the server, 0 would mean "the site's map".
    if is_id(name) and int(name, 16):
        return int(name, 16)
    raise NotFoundError(f"found no robot or run called {name}")


def find_stored_run(site: SiteStatus, name: str) -> int:
    """The same, also if the latest run is in no map. An order never slips to an older one."""
    latest = [robot.last_stored_run for robot in site.robots if robot.name == name and robot.last_stored_run]
    return latest[0] if latest else find_run(site.maps, name)


def find_map(maps: Iterable[MapStatus], name: str) -> int:
    """What stands for a map in a request. The site may have kept the id of a run that has left it."""
    maps = list(maps)
    run = find_run(maps, name)
    holders = [
        status.id for status in maps if any(held.id == run and held.robot == name for held in status.runs)
    ]
    return holders[0] if len(holders) == 1 else run


def find_submap(site: SiteStatus, name: str) -> SubmapId:
    parts = re.fullmatch("(.+)/([0-9]{1,9})", str(name))
    if parts is None:
        raise InputError(f"a submap is named RUN/SEQUENCE, such as north/12, not {name!r}")
    return SubmapId(run=find_stored_run(site, parts[1]), sequence=int(parts[2]))
