"""The acceptance suite with one more goal, `quick`: a few short cases of the long goals, with their limits."""

from functools import partial

import judge
from goals import GOALS

CHOSEN: dict[str, list[str]] = {
    "merge-2d": ["sim2d-4", "apart-2d"],
    "merge-3d": ["sim3d-4"],
    "accuracy": ["intel-4", "aces-3"],
    "tracking": ["intel-carried", "drone", "hall-upside-down", "quirk-tracks"],
    "trust": ["warehouse-full", "warehouse-bare", "warehouse-strangers", "mine-2d"],
    "living": ["warehouse-days"],
    "localise": ["intel-wake-live", "intel-wake-still", "kitti-gnss"],
    "joining": ["sim2d-4", "clouds-mine"],
    "twins": [
        "halls",
        "halls-wake",
        "block-store",
        "halls-linked-late",
        "lift-2d",
        "floors-wake",
        "stock-out-hinted",
        "plan-bare",
    ],
    "revisits": ["tower-months", "wean-5"],
    "rigs": [
        "body-housing",
        "laser-backwards-hall",
        "wheels-tenth",
        "two-topics",
        "two-odometries",
        "laser-clock",
        "glass",
        "ramp",
        "high-dome",
        "stairwell",
        "rtk-late",
        "blind-corridor",
    ],
}

LIMITS: dict[str, dict[str, float]] = {}
for goal, cases in CHOSEN.items():
    for case in cases:
        LIMITS[case] = LIMITS.get(case, {}) | GOALS[goal][case]
# With this seed one robot's aisle fits another by luck, if a few walls have moved.
LUCKY_TWIN = partial(judge.CASES["warehouse-wake-live"], seed=20)

judge.main(judge.CASES | {"lucky-twin": LUCKY_TWIN}, {"quick": LIMITS | {"lucky-twin": {"misplaced": 0}}})
