"""Reads what `fleetmap export` writes."""

import re

import numpy as np


def nav2_map(yaml):
    """The cells as in an OccupancyGrid, the origin and the resolution."""
    fields = dict(re.findall(r"(?m)^(\w+): (.*)$", yaml.read_text()))
    image = yaml.with_suffix(".pgm").read_bytes()
    width, height = map(int, re.search(rb"(?m)^(\d+) (\d+)\s", image).groups())
    grey = np.frombuffer(image[-width * height :], np.uint8).reshape(height, width)[::-1]
    origin = [float(each) for each in fields["origin"].strip("[]").split(",")[:2]]
    return np.select([grey == 0, grey == 254], [100, 0], -1), origin, float(fields["resolution"])


def ply(file):
    """The vertices and the triangles."""
    header, body = file.read_bytes().split(b"end_header\n", 1)
    count = int(re.search(rb"element vertex (\d+)", header)[1])
    vertices = np.frombuffer(body, "<f4", 3 * count).reshape(-1, 3)
    faces = np.frombuffer(body[vertices.nbytes :], [("corners", "u1"), ("indices", "<u4", 3)])
    return vertices, faces["indices"]
