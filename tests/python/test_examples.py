"""The examples, and the code in the manual."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from station import eventually

ROOT = Path(__file__).resolve().parents[2]


def numbers(pattern, example, *arguments):
    command = [sys.executable, ROOT / "examples" / example, *arguments]
    output = subprocess.check_output(command, text=True, timeout=120)
    return [float(each) for each in re.search(pattern, output, re.DOTALL).groups()]


def test_the_examples_map_a_room_and_measure_it(secure):
    agent = secure.serve(
        "agent", "--name", "north", "--spool", secure.folder / "spool", *secure.flags("north")
    )
    # The circle ends at (-0.35, 0.02), in a room of 12 by 10 m.
    assert numbers(r"x=(\S+) y=(\S+)", "feed_agent.py", agent.address) == pytest.approx(
        [-0.35, 0.02], abs=0.05
    )
    free, clearance = numbers(
        r"has (\S+).*at least (\S+)", "query_map.py", secure.coordinator.address, secure.credentials("viewer")
    )
    assert 110 <= free <= 121 and 0.1 <= clearance <= 2.1


def test_the_code_in_the_manual_runs(own_site):
    eventually(lambda: own_site.client.poses()["south"].state == "lost")
    code = "\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text()))
    agent = own_site.serve(
        "agent", "--name", "west", "--spool", own_site.folder / "west", *own_site.flags("west")
    )
    code = code.replace("base.local:7420", own_site.coordinator.address).replace(
        "127.0.0.1:7422", agent.address
    )
    folder = own_site.credentials("ops").parent
    output = subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True, timeout=120)
    # The hall has 192 square metres, less its boxes and what they hide.
    assert 140 < float(output.split()[0]) < 185
    assert "south lost [[" in output and "2 maps" in output
