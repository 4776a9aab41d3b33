"""A real coordinator and agents on loopback. The program is the one that was installed with the client."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from fleetmap import Client, Robot

PROGRAM = os.environ.get("FLEETMAP", Path(sys.executable).with_name("fleetmap"))


def eventually(probe, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


def run(*arguments):
    return subprocess.run(
        [PROGRAM, *arguments], check=True, stdout=subprocess.PIPE, text=True, timeout=120
    ).stdout


class Server:
    def __init__(self, log, *arguments, listen="127.0.0.1:0"):
        with log.open("w") as file:
            self.process = subprocess.Popen(
                [PROGRAM, *arguments, "--listen", listen], stdout=file, stderr=file
            )

        def address():
            assert self.process.poll() is None, log.read_text()
            return re.search(r"serving.*?(127\.0\.0\.1:\d+)\s", log.read_text())

        self.address = eventually(address)[1]

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Station:
    def __init__(self, folder, secure=False):
        self.folder, self.secure, self.servers, self.agents = folder, secure, [], {}
        self.secrets = ["--secrets", folder / "secrets"] if secure else []
        if secure:
            roles = [
                "--robot",
                "north",
                "--robot",
                "south",
                "--robot",
                "west",
                "--reader",
                "viewer",
                "--operator",
                "ops",
            ]
            run("secrets", "issue", folder / "secrets", *roles)
        self.start_coordinator()
        self.client = Client(self.coordinator.address, self.credentials("ops"))

    def start_coordinator(self, listen="127.0.0.1:0"):
        self.coordinator = self.serve(
            "coordinator", "--data", self.folder / "site", *self.secrets, listen=listen
        )

    def serve(self, *arguments, **options):
        self.servers.append(Server(self.folder / f"{len(self.servers)}.log", *arguments, **options))
        return self.servers[-1]

    def credentials(self, name):
        return self.folder / "secrets" / "credentials" / f"{name}.json" if self.secure else None

    def flags(self, name):
        credentials = ["--credentials", self.credentials(name)] if self.secure else []
        return ["--coordinator", self.coordinator.address, *credentials]

    def robot(self, name, *flags):
        own = ["--name", name, "--spool", self.folder / name, "--set", "agent.flush_after_seconds=1"]
        self.agents[name] = self.serve("agent", *own, *self.flags(name), *self.secrets, *flags)
        return Robot(self.agents[name].address, self.credentials(name))

    def await_scans(self, count):
        eventually(lambda: sum(run.scans for each in self.client.status().maps for run in each.runs) == count)

    def export(self):
        run("export", "--wait", "--out", self.folder / "out", *self.flags("ops"))
        return self.folder / "out" / "map-0"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        for server in self.servers:
            server.kill()
