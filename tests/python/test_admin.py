"""Each decision has its effect, and can be undone."""

import time

import numpy as np
import pytest
from fleetmap import InputError, NotFoundError
from hall import planar
from numpy.testing import assert_allclose
from station import eventually


def robots_by_map(site):
    return sorted([run.robot for run in each.runs] for each in site.client.status(wait=True).maps)


def start_of(view, robot):
    return view.trajectory(robot).map_from_sensor[0]


def test_runs_are_parted_and_tied_again(own_site):
    admin, south = own_site.client.admin, own_site.drives["south"].hall_from_sensor
    north = own_site.client.map().status.id
    loop = next(
        loop for loop in admin.loops() if loop.used and loop.a.startswith(north) != loop.b.startswith(north)
    )
    assert loop.overlap > 0.5

    parted = admin.separate("north", "south")
    assert (parted.number, parted.author, parted.undone) == (1, "ops", False)
    assert abs(parted.unix_seconds - time.time()) < 60
    assert robots_by_map(own_site) == [["north"], ["south"]]
    assert own_site.client.map("south").status.runs[0].robot == "south"

    for tie in (
        lambda: admin.hint("south", south[-1]),
        lambda: admin.hint("south", south[0], start=True, map="north"),
        lambda: admin.add(loop.a, loop.b, loop.a_from_b),
    ):
        number = tie().number
        assert_allclose(start_of(own_site.client.map("north", wait=True), "south"), south[0], atol=0.05)
        assert admin.undo().number == number
        assert robots_by_map(own_site) == [["north"], ["south"]]

    assert admin.undo(parted.number).undone
    assert robots_by_map(own_site) == [["north", "south"]]
    assert admin.remove("south").number == admin.remove("south").number
    assert robots_by_map(own_site) == [["north"]]
    assert [each.undone for each in admin.decisions()] == [True, True, True, True, False]
    assert admin.decisions()[-1].effect.startswith("the maps lack its")


def test_a_loop_is_rejected_and_accepted(own_site):
    admin = own_site.client.admin
    chosen = next(loop.id for loop in admin.loops() if loop.used)
    for decide, used in (admin.reject, False), (admin.accept, True):
        assert chosen in decide(chosen).description
        own_site.client.status(wait=True)
        loop = next(loop for loop in admin.loops() if loop.id == chosen)
        assert (loop.used, loop.explanation == "") == (used, used)


def test_a_pin_moves_the_map_but_not_one_that_was_fetched_before(own_site):
    client, before = own_site.client, own_site.client.map()
    client.admin.pin([(0, 0), (4, 0)], [(100, 50), (100, 54)])
    after = client.map(wait=True)
    assert after.status.pinned and after.revision > before.revision
    assert_allclose(start_of(after, "north"), planar(100, 50, np.pi / 2), atol=0.05)
    assert_allclose(start_of(before, "north"), np.eye(4), atol=0.05)
    assert after.grid().origin[0] > 80 > before.grid().origin[0]
    with pytest.raises(InputError):
        client.admin.pin([(0, 0), (4, 0)], [(0, 0), (40, 0)])
    client.admin.pin_to("south")
    assert_allclose(start_of(client.map(wait=True), "south"), np.eye(4), atol=0.05)


def test_a_hint_waits_for_the_run_of_a_robot_that_has_restarted(own_site):
    own_site.agents["south"].kill()
    eventually(lambda: not own_site.client.status().robots["south"].connected)
    own_site.robot("south")
    eventually(lambda: own_site.client.status().robots["south"].connected)
    with pytest.raises(NotFoundError, match="current run"):
        own_site.client.admin.hint("south", (0, 0, 0))


def test_a_site_is_frozen_and_thawed(plain):
    plain.client.admin.freeze()
    assert plain.client.status(wait=True).frozen
    plain.client.admin.thaw()
    assert not plain.client.status(wait=True).frozen


def test_a_bad_decision_is_not_stored(plain):
    admin = plain.client.admin
    for error, decide in [
        (NotFoundError, admin.undo),
        (InputError, lambda: admin.undo(0)),
        (InputError, lambda: admin.reject("12")),
        (NotFoundError, lambda: admin.accept("00000000000000ff")),
        (NotFoundError, lambda: admin.remove("west")),
        (InputError, lambda: admin.add("north", "south", (0, 0, 0))),
        (InputError, lambda: admin.pin([(0, 0), (1, 0)], [(0, 0)])),
    ]:
        with pytest.raises(error):
            decide()
    assert admin.decisions() == []
