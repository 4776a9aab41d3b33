import pytest
from hall import drive
from station import Station


def mapped(station, dimension):
    """North maps the hall with odometry. Then a crate comes, and south maps it without, from another start."""
    station.dimension, station.drives, station.robots = dimension, {}, {}
    for name, options in {"north": {}, "south": {"start": 2.0, "odometry": False, "crate": True}}.items():
        station.robots[name] = station.robot(name)
        station.drives[name] = drive(station.robots[name], dimension, **options)
        station.await_scans(sum(len(each.stamps_ns) for each in station.drives.values()))
    station.client.status(wait=True, timeout=120)
    return station


@pytest.fixture(scope="session", params=[(2, False), (3, True)], ids=["2d-plain", "3d-tls"])
def site(request, tmp_path_factory):
    """Shared, so not to be changed."""
    dimension, secure = request.param
    with Station(tmp_path_factory.mktemp("site"), secure) as station:
        mapped(station, dimension)
        station.exported = station.export()
        yield station


@pytest.fixture
def own_site(secure):
    return mapped(secure, 2)


@pytest.fixture
def plain(tmp_path):
    with Station(tmp_path) as station:
        yield station


@pytest.fixture
def secure(tmp_path):
    with Station(tmp_path, secure=True) as station:
        yield station
