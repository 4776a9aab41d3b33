"""Credentials, addresses, and servers that are away."""

import json
import socket
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from fleetmap import (
    AccessError,
    Client,
    FleetmapError,
    InputError,
    NoAnswerError,
    NotFoundError,
    Robot,
    UnreachableError,
)
from station import eventually, run


@contextmanager
def fails_soon(error, match=None):
    start = time.monotonic()
    with pytest.raises(error, match=match):
        yield
    assert time.monotonic() - start < 10


def saved(file, content, mode=0o600):
    file.write_bytes(content)
    file.chmod(mode)
    return file


def test_an_empty_site_has_no_map(plain):
    status = plain.client.status()
    assert (status.dimension, status.maps, status.robots, plain.client.poses()) == (None, (), {}, {})
    with pytest.raises(NotFoundError, match="no map yet"):
        plain.client.map()


def test_credentials_are_read_as_any_editor_saves_them(secure, tmp_path):
    text = secure.credentials("ops").read_text().replace("\n", "\r\n")
    for encoding in "utf-8", "utf-16-le", "utf-16-be":
        for mark in "", "\ufeff":
            file = saved(tmp_path / "copy é.json", (mark + text).encode(encoding), 0o640)
            assert Client(f"https://{secure.coordinator.address}/", file).admin.decisions() == []


def test_the_environment_gives_the_defaults(secure, monkeypatch):
    monkeypatch.setenv("FLEETMAP_COORDINATOR", secure.coordinator.address.replace("127.0.0.1", "localhost"))
    monkeypatch.setenv("FLEETMAP_CREDENTIALS", str(secure.credentials("ops")))
    assert Client().admin.freeze().author == "ops"


def test_an_unusable_credentials_file_is_named_and_not_quoted(secure, tmp_path):
    good = secure.credentials("ops").read_bytes()
    token = json.loads(good)["token"]
    for fault, file in [
        ("No such file", tmp_path / "absent"),
        ("chmod 600", saved(tmp_path / "open", good, 0o644)),
        ("not a credentials", saved(tmp_path / "cut", good[:-20])),
        ("not a credentials", saved(tmp_path / "list", b"[]")),
        ("not a credentials", saved(tmp_path / "no-ca", json.dumps({"token": token, "ca": ""}).encode())),
    ]:
        with pytest.raises(InputError, match=f"{file.name}: .*{fault}") as caught:
            Client(secure.coordinator.address, file)
        assert token not in "".join(traceback.format_exception(caught.value))


def test_a_token_has_its_role_until_it_is_revoked(secure):
    viewer = Client(secure.coordinator.address, secure.credentials("viewer"))
    assert viewer.admin.loops() == []
    with pytest.raises(AccessError):
        viewer.admin.freeze()
    secure.robot("north")
    with pytest.raises(AccessError):
        Robot(secure.agents["north"].address, secure.credentials("south")).push_scan([(1, 1)], stamp_ns=1)
    run("secrets", "revoke", secure.folder / "secrets", "viewer")
    with fails_soon(AccessError):
        for _ in zip(range(100), viewer.watch_poses(0.1), strict=False):
            pass


def test_the_wrong_credentials_or_none_are_explained(secure, tmp_path):
    run("secrets", "issue", tmp_path / "other", "--reader", "stranger")
    with fails_soon(AccessError, "do not vouch"):
        Client(secure.coordinator.address, tmp_path / "other/credentials/stranger.json").status()
    with fails_soon(UnreachableError, "give credentials"):
        Client(secure.coordinator.address).status()
    with pytest.raises(InputError, match="https:// only"):
        Client(f"http://{secure.coordinator.address}", secure.credentials("ops"))


@pytest.mark.parametrize(
    "address", ["", ":7420", "localhost:port", "localhost:70000", "ftp://localhost", 7420]
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="not an address"):
        Client(address)


def test_the_wrong_kind_of_server_is_explained(plain):
    with pytest.raises(InputError, match="does not serve"):
        Robot(plain.coordinator.address).pose()


def test_an_older_coordinator_is_named_as_such():
    server = grpc.server(ThreadPoolExecutor(1))
    calls = {"GetStatus": grpc.unary_unary_rpc_method_handler(lambda *_: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("fleetmap.v1.Maps", calls)])
    client = Client(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}")
    server.start()
    try:
        for call in client.admin.freeze, client.poses, client.status, lambda: client.map(wait=True):
            with pytest.raises(FleetmapError, match="the coordinator is older"):
                call()
    finally:
        server.stop(None)


def test_a_client_outlasts_a_restart(plain):
    poses = plain.client.watch_poses(0.1)
    next(poses)
    plain.coordinator.process.terminate()
    with fails_soon(UnreachableError):
        list(poses)
    plain.coordinator.process.wait()
    with fails_soon(UnreachableError, plain.coordinator.address):
        plain.client.status(wait=True)
    plain.start_coordinator(plain.coordinator.address)

    def answers():
        try:
            return plain.client.status()
        except UnreachableError:
            return None

    assert eventually(answers, seconds=10).maps == ()


def test_a_port_that_never_speaks_times_out():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        client, robot = Client(address, timeout=0.3), Robot(address, timeout=0.3)
        for call in client.status, client.poses, robot.pose, lambda: client.map(wait=True):
            with fails_soon(NoAnswerError, "within 0.3 s"):
                call()


def test_a_watch_outlasts_quiet_but_not_a_server_that_hangs(plain):
    pusher = plain.robot("north")
    agent = plain.agents["north"]
    poses = Robot(agent.address, timeout=1).watch_pose()
    next(poses)
    threading.Timer(3, lambda: pusher.push_scan([(1, 1)], stamp_ns=77)).start()
    assert any(pose.stamp_ns == 77 for pose in poses)
    with agent.frozen(), fails_soon(UnreachableError):
        list(poses)


def test_a_slow_reader_is_not_timed_out(plain):
    poses = Client(plain.coordinator.address, timeout=1).watch_poses(0.1)
    next(poses)
    time.sleep(2.5)
    assert [next(poses) for _ in range(40)] == [{}] * 40


def test_a_closed_client_says_so(plain):
    with Client(plain.coordinator.address) as client:
        client.status()
    with pytest.raises(FleetmapError, match="closed"):
        client.status()
