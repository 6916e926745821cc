"""Drives native calls from asyncio.

Each event loop has one socket, on which the nodes' threads wake it. A task whose call has to wait leaves a future
under the call's token. When the socket is readable, the loop resolves the futures of the tokens that were woken, and
each task polls its own call again. So the result is made in the task that returns it, and no cancellation can come
between the two.
"""

import asyncio
import itertools
import os
import socket
import weakref
from typing import TypeVar

from . import _native
from ._types import Seconds

T = TypeVar("T")

# How many calls a task makes without waiting before it lets other tasks run. That is well under a millisecond of a
# quick reader's time, and a turn of the loop then costs it about a tenth.
CALLS_PER_TURN = 64

_tokens = itertools.count()


class _LoopWaker:
    """Wakes the tasks of one event loop. It refers to the loop only while a task waits, so the loop can be freed."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.queue = _native.WakeQueue()
        self._sleepers: dict[int, asyncio.Future[None]] = {}
        self._socket: socket.socket | None = None
        self._listener: asyncio.Task[None] | None = None

        try:
            loop.add_reader(self.queue.fileno(), self._wake_sleepers)
        except NotImplementedError:
            # Windows' usual loop cannot watch a socket, but can receive from one.
            self._socket = socket.socket(fileno=socket.dup(self.queue.fileno()))
            self._socket.setblocking(False)
            weakref.finalize(self, self._socket.close)

    async def sleep(self, loop: asyncio.AbstractEventLoop, token: int, deadline: float | None) -> None:
        """Waits until `token` is woken, or the loop's clock reaches `deadline`. It may return early."""
        sleeper = self._sleepers[token] = loop.create_future()
        timer = None if deadline is None else loop.call_at(deadline, self._wake, token)
        if self._socket is not None and self._listener is None:
            self._listener = loop.create_task(self._listen(self._socket), name="tersecast")
            self._listener.add_done_callback(self._replace_listener)

        try:
            await sleeper
        finally:
            del self._sleepers[token]
            if timer is not None:
                timer.cancel()
            # A task that was left behind would be reported when the loop closes.
            if self._listener is not None and not self._sleepers:
                self._listener.cancel()
                self._listener = None

    def _wake(self, token: int) -> None:
        sleeper = self._sleepers.get(token)
        if sleeper is not None and not sleeper.done():
            sleeper.set_result(None)

    def _wake_sleepers(self) -> None:
        for token in self.queue.take():
            self._wake(token)

    async def _listen(self, readable: socket.socket) -> None:
        while True:
            # This comes first, because an earlier listener may have taken the byte just as it was cancelled.
            self._wake_sleepers()
            await asyncio.get_running_loop().sock_recv(readable, 1)

    def _replace_listener(self, ended: asyncio.Task[None]) -> None:
        """If the app has cancelled the listener along with other tasks, has those that remain start another."""
        if ended is self._listener:
            self._listener = None
            for token in self._sleepers:
                self._wake(token)


_wakers: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _LoopWaker] = weakref.WeakKeyDictionary()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_wakers.clear)


async def finish(call: "_native.Call[T]", timeout: Seconds | None) -> T:
    """Polls a call until it has finished, and returns its result."""
    try:
        seconds = _native.seconds("timeout", timeout)
        loop = asyncio.get_running_loop()
        deadline = None if seconds is None else loop.time() + seconds

        waker = _wakers.get(loop)
        if waker is None:
            waker = _wakers[loop] = _LoopWaker(loop)
        token = next(_tokens)
        call.wake_through(waker.queue, token)

        while (result := call.poll()) is None:
            if deadline is not None and loop.time() >= deadline:
                return call.time_out()
            await waker.sleep(loop, token, deadline)
        return result[0]
    finally:
        call.cancel()


class Turns:
    """Keeps a task whose calls never have to wait from starving the others.

    The task must yield before a call and not after it, or a cancellation would lose the result. Only a run of calls
    by one task counts, so that tasks which make one call each keep the order in which they were started.
    """

    __slots__ = ("_calls", "_task")

    def __init__(self) -> None:
        self._task: weakref.ref[asyncio.Task[object]] | None = None
        self._calls = 0

    def is_over(self) -> bool:
        """Counts a call, and returns whether the current task should yield first."""
        task = asyncio.current_task()
        if task is not None and (self._task is None or self._task() is not task):
            self._task = weakref.ref(task)
            self._calls = 0

        self._calls += 1
        return self._calls % CALLS_PER_TURN == 0
