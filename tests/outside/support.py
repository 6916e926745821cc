"""What the checks that need other programs share. `.ci/run` builds the examples and runs them."""

import contextlib
import itertools
import os
import socket
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
BUILT = TARGET / "debug"
PROGRAM = BUILT / "tersecast"
PORTS = itertools.count(30000)


def private_group():
    """A group on loopback that nothing else uses."""
    return f"239.200.{os.getpid() >> 8 & 255}.{os.getpid() & 255}:{next(PORTS)}"


def free_port():
    """A TCP address on a loopback address of this process's own, below the ports that the system hands out."""
    address = (f"127.77.{os.getpid() >> 8 & 255}.{os.getpid() % 254 + 1}", next(PORTS))
    socket.create_server(address).close()
    return "{}:{}".format(*address)


def wait_for(attempt, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := attempt()):
        assert time.monotonic() < deadline, f"waited too long for {what}"
        time.sleep(0.1)
    return result


class Workspace(contextlib.ExitStack):
    """A folder and some processes, which go when it does."""

    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def start(self, *command, **options):
        options.setdefault("stdout", subprocess.PIPE)
        process = self.enter_context(subprocess.Popen([str(part) for part in command], text=True, **options))
        self.callback(process.kill)
        return process
