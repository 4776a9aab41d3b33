"""The acceptance suite with one more goal, `quick`: a few short cases of the long goals, with their limits."""

import judge
from goals import GOALS

CHOSEN: dict[str, list[str]] = {
    "merge-2d": ["sim2d-4", "apart-2d"],
    "merge-3d": ["sim3d-4"],
    "accuracy": ["intel-4", "aces-3"],
    "tracking": ["intel-carried", "drone", "hall-upside-down", "quirk-tracks"],
    "trust": ["warehouse-full", "warehouse-bare", "warehouse-strangers", "mine-2d"],
    "living": ["warehouse-days"],
}

judge.main(goals={"quick": {case: GOALS[goal][case] for goal, cases in CHOSEN.items() for case in cases}})
