"""Asks a coordinator for its largest map, and how far each robot is from a wall.

python examples/query_map.py 127.0.0.1:7420 [CREDENTIALS.json]
"""

import sys

from fleetmap import Client, FleetmapError


def main(address: str | None = None, credentials: str | None = None) -> None:
    with Client(address, credentials) as client:
        site = client.map(wait=True)
        grid = site.grid()
        free = (grid.cells == 0).sum() * grid.resolution**2
        print(f"Map {site.status.id} has {free:.0f} square metres free.")

        for run in site.status.runs:
            clearance = site.values([run.map_from_sensor[:3, 3]]).distance[0]
            print(f"{run.robot} is at least {clearance:.2f} m from a wall.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except FleetmapError as error:
        sys.exit(str(error))
