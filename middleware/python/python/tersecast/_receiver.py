"""Reading events, which channels and subscriptions have in common."""

import asyncio
from collections.abc import Iterator
from typing import Self

from . import _native
from ._asyncio import Turns, finish
from ._closing import Closable
from ._errors import ClosedError
from ._native import Event, Request
from ._receipt import Receipt
from ._types import Payload, Seconds


class Receiver(Closable):
    """A queue of events. If several threads or tasks read it, each event goes to one of them."""

    def __init__(self, reader: _native.Reader) -> None:
        self._reader = reader
        self._turns = Turns()

    def recv(self, timeout: Seconds | None = None) -> Event:
        """Waits for the next event.

        Raises:
            TimeoutError: None came in time.
            ClosedError: This has been closed, or its node has and no event is left.
        """
        return self._reader.recv(timeout)

    def try_recv(self) -> Event | None:
        """Returns the next event if one is waiting, and otherwise None."""
        return self._reader.try_recv()

    async def recv_async(self, timeout: Seconds | None = None) -> Event:
        """The asyncio form of `recv`. Cancelling it loses no event."""
        if self._turns.is_over():
            await asyncio.sleep(0)

        if timeout is None and (event := self._reader.try_recv()) is not None:
            return event
        return await finish(self._reader.start_recv(), timeout)

    def __iter__(self) -> Iterator[Event]:
        """Yields each event as it comes, until this or its node is closed."""
        # The iterator is native, so that Ctrl-C cannot strike between taking an event and yielding it.
        return self._reader

    def __aiter__(self) -> Self:
        """Yields each event as it comes, until this or its node is closed."""
        return self

    async def __anext__(self) -> Event:
        try:
            return await self.recv_async()
        except ClosedError:
            raise StopAsyncIteration from None

    def fileno(self) -> int:
        """Returns a socket's descriptor for another event loop to watch, as `select`, Qt and Tk can.

        It is readable while events are waiting, and once the node has closed. Then call `try_recv` until that returns
        None, which it may do at once. Do not read or close the descriptor, and stop watching it before `close`.
        """
        return self._reader.fileno()

    def take_explicitly(self) -> None:
        """Makes events count as taken only when they are passed to `mark_taken`.

        A node with a store delivers again, after a restart, the reliable messages and gaps that the app had not taken.
        By default an event is taken when the app asks for the next one, or closes this or the node. That is too soon
        for an app that buffers events, or that may fail while it handles one.
        """
        self._reader.take_explicitly()

    def mark_taken(self, event: Event) -> None:
        """Records that the app has finished with an event. The order is free. It has no effect without a store."""
        self._reader.mark_taken(event)

    def reply(self, request: Request, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """Answers a request, now or later. It waits and raises as `Channel.send_to` does."""
        return Receipt(self._reader.reply(request, payload).wait(timeout))

    def try_reply(self, request: Request, payload: Payload) -> Receipt:
        """Like `reply`, but raises QueueFullError instead of waiting."""
        return self.reply(request, payload, 0)

    async def reply_async(self, request: Request, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """The asyncio form of `reply`."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        return Receipt(await finish(self._reader.reply(request, payload), timeout))

    @property
    def closed(self) -> bool:
        """Whether this or its node has been closed."""
        return self._reader.is_closed()

    def close(self) -> None:
        """Stops reading, and discards the unread events. It never blocks, and may be called again.

        Calls that are waiting raise ClosedError, and loops end. What has been sent is still delivered.
        """
        self._reader.close()


class Subscription(Receiver):
    """The events of every channel whose name matches a pattern, in one queue::

        with node.subscribe("#ship/*") as ship:
            for event in ship:
                print(event.channel, event)

    The node joins a matching channel when another member uses it, and is then a reader like any other.
    """

    def __init__(self, pattern: str, reader: _native.Reader) -> None:
        """Get one from `Node.subscribe`."""
        super().__init__(reader)
        self._pattern = pattern

    @property
    def pattern(self) -> str:
        """The pattern, as it was written."""
        return self._pattern

    def __repr__(self) -> str:
        return f"<tersecast.Subscription {self._pattern!r}{', closed' if self.closed else ''}>"
