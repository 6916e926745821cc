"""Fixtures: nodes in a group in memory, and processes that are ended with the test."""

import subprocess

import pytest
import tersecast
from support import LONG, drain


@pytest.fixture
def group():
    return tersecast.MemoryGroup()


@pytest.fixture
def start(group):
    """Starts a node in `group`. Those that are left over close in the background."""

    def start_node(name, **settings):
        return tersecast.Node(name=name, in_memory=group, **settings)

    return start_node


@pytest.fixture
def helm(start):
    """A node whose send queue is soon full."""
    return start("helm", queue_bytes=4096)


@pytest.fixture
def watch(start):
    return start("watch")


@pytest.fixture
def speaking(helm):
    return helm.join("#bridge")


@pytest.fixture
def listening(watch, speaking):
    """The other end of `speaking`. Each knows of the other, and has no event waiting."""
    channel = watch.join("#bridge")
    for end in (channel, speaking):
        end.wait_for_readers(1, LONG)
        drain(end)
    return channel


@pytest.fixture
def spawn():
    """Starts a process with pipes of text for its input and output."""
    processes = []

    def spawn_process(*command):
        process = subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        processes.append(process)
        return process

    yield spawn_process
    for process in processes:
        with process:
            process.kill()
