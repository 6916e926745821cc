"""The handle on a link: a node that connects its group to others over a line."""

from collections.abc import Iterable
from typing import Unpack

from . import _native, _process
from ._asyncio import finish
from ._closing import BlockingClosable
from ._native import Notice
from ._reports import Stats
from ._settings import Settings, build, checked_flag
from ._types import Payload, Seconds


class Link(BlockingClosable):
    """Connects a group to other groups, over any line that can carry datagrams.

    The app supplies the line, which may lose datagrams. It passes each one that arrives to `receive`, and calls
    `transmit` whenever the line has room. Messages, presence, receipts and history cross under their senders' names.
    """

    def __init__(
        self,
        *,
        only: str | Iterable[str] = (),
        exclude: str | Iterable[str] = (),
        capacity: int | None = None,
        framing_bytes: int = 0,
        noisy: bool = False,
        **settings: Unpack[Settings],
    ) -> None:
        """Starts a link.

        Args:
            only: The channels to carry, each a name or the start of one followed by `*`. The default is all.
            exclude: The channels not to carry, in the same form.
            capacity: The most bits a second that the line can carry.
            framing_bytes: How many bytes the line adds to each datagram.
            noisy: Whether longer datagrams are more likely to be lost, as on a serial line.
            settings: As for `Node`. Those of pace and silence apply to the line, and the group is taken to be a LAN.
        """
        builder = build(settings)
        _process.prepare_to_start()
        self._link = _native.Link(builder, only, exclude, capacity, framing_bytes, checked_flag("noisy", noisy))

    def receive(self, datagram: Payload) -> bool:
        """Takes a datagram that has arrived on the line. Returns whether it was valid, and not a duplicate."""
        return self._link.receive(datagram)

    def transmit(self, timeout: Seconds | None = None) -> bytes:
        """Waits for the next datagram to send on the line. Keep calling it during `close`, for the goodbye."""
        return self._link.transmit().wait(timeout)

    async def transmit_async(self, timeout: Seconds | None = None) -> bytes:
        """The asyncio form of `transmit`. Cancelling it loses no datagram."""
        return await finish(self._link.transmit(), timeout)

    def reconnected(self) -> None:
        """Tells the link that the line has just come up, so that it looks for the far end at once."""
        self._link.reconnected()

    def recv_notice(self, timeout: Seconds | None = None) -> Notice:
        """Waits for the next notice of trouble in the group or on the line."""
        return self._link.recv_notice().wait(timeout)

    async def recv_notice_async(self, timeout: Seconds | None = None) -> Notice:
        """The asyncio form of `recv_notice`."""
        return await finish(self._link.recv_notice(), timeout)

    def stats(self) -> Stats:
        """Returns the protocol's counts for the line. The members that they count are other links."""
        return self._link.stats()

    @property
    def closed(self) -> bool:
        """Whether the link has been closed, or is closing."""
        return self._link.is_closed()

    def close(self) -> None:
        """Says goodbye in the group and on the line, and stops the link. It may be called again."""
        self._link.close().wait(None)

    async def close_async(self) -> None:
        """The asyncio form of `close`."""
        await finish(self._link.close(), None)

    def __repr__(self) -> str:
        return f"<tersecast.Link{', closed' if self.closed else ''}>"
