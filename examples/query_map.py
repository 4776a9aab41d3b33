"""Asks a coordinator for its largest map, and how far each robot is from a wall.

pip install grpcio grpcio-tools
python examples/query_map.py 127.0.0.1:7420 [CREDENTIALS.json]
"""

import json
import sys
from array import array
from pathlib import Path
from typing import Any

import grpc

sys.path.append(str(Path(__file__).resolve().parents[1] / "proto"))
maps: Any = grpc.protos("fleetmap/v1/maps.proto")
services: Any = grpc.services("fleetmap/v1/maps.proto")


def connect(address: str, credentials: str | None) -> grpc.Channel:
    if credentials is None:
        return grpc.insecure_channel(address)
    secret = json.loads(Path(credentials).read_text())
    tls = grpc.ssl_channel_credentials(secret["ca"].encode())
    token = grpc.access_token_call_credentials(secret["token"])
    return grpc.secure_channel(address, grpc.composite_channel_credentials(tls, token))


def main(address: str, credentials: str | None = None) -> None:
    with connect(address, credentials) as channel:
        site = services.MapsStub(channel)
        # Holding the revision makes all further answers fit together.
        status = site.GetStatus(maps.GetStatusRequest(wait_optimised=True, hold=True))
        if not status.maps:
            sys.exit("There is no map yet.")

        free = 0.0
        request = maps.TilesRequest(revision=status.revision, product=maps.PRODUCT_SLICE)
        for tile in site.GetTiles(request):
            cells = array("b", tile.occupancy.cells)
            free += cells.count(0) * tile.occupancy.lattice.resolution**2
        print(f"Map {status.maps[0].id:016x} has {free:.0f} square metres free.")

        for run in status.maps[0].runs:
            at = run.map_from_sensor
            query = maps.GetValuesRequest(revision=status.revision, points=[at.x, at.y, at.z])
            clearance = site.GetValues(query).values[0].distance
            print(f"{run.robot} is at least {clearance:.2f} m from a wall.")


if __name__ == "__main__":
    main(*(sys.argv[1:] or ["127.0.0.1:7420"]))
