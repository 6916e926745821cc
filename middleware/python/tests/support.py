"""What the tests share. They test the installed package, so run `.ci/python`, or install it first."""

import itertools
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import tersecast

ROOT = Path(__file__).resolve().parents[3]
PROGRAM = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve() / "debug/tersecast"

# The timeout of a wait that should succeed. Only a failure takes this long, so no test depends on speed.
LONG = 60
# The timeout of a wait that cannot succeed.
SHORT = 0.05

# Linux hands out ports from 32768 up, so it will not give one of these to another socket.
_PORTS = itertools.count(31000)


def private_group():
    """Returns a multicast group that no other test uses. With no interface, it is on loopback."""
    high, low = divmod(os.getpid() % 65536, 256)
    return f"239.201.{high}.{low}:{next(_PORTS)}"


def next_of(kind, receiver):
    """Returns the next event of a class, and skips the others."""
    while not isinstance(event := receiver.recv(LONG), kind):
        pass
    return event


def texts(receiver, count):
    """Returns the texts of the next messages."""
    return [next_of(tersecast.Message, receiver).text for _ in range(count)]


def drain(receiver):
    """Returns the events that are waiting."""
    return list(iter(receiver.try_recv, None))


def wait_until(condition):
    deadline = time.monotonic() + LONG
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def fill_queue(channel):
    """Sends until the queue of a silent node is full, and returns the texts that it took."""
    sent = []
    while True:
        text = f"filler {len(sent)}"
        try:
            channel.try_send(text)
        except tersecast.QueueFullError:
            return sent
        sent.append(text)


def run_python(source, *arguments, folder):
    """Runs a program that must succeed with nothing on standard error, and returns the lines of its output."""
    script = folder / "script.py"
    script.write_text(textwrap.dedent(source))
    # From Python 3.12, a fork in a process with threads is reported.
    command = [sys.executable, "-X", "dev", "-W", "ignore:This process:DeprecationWarning", script]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}

    result = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, timeout=2 * LONG, env=environment, cwd=folder
    )
    assert (result.returncode, result.stderr) == (0, ""), f"status {result.returncode}\n{result.stderr}"
    return result.stdout.splitlines()
