"""Raw access to a group's datagrams, for recording and replaying them."""

import asyncio
from typing import Unpack

from . import _native, _process
from ._asyncio import Turns, finish
from ._closing import Closable
from ._native import Notice
from ._settings import Settings, build, checked_flag
from ._types import Payload, Seconds


class Tap(Closable):
    """Receives and sends a group's datagrams without being a member. Encrypted datagrams stay encrypted.

    A tap removes the group's tag from what it receives and adds it to what it sends, so a recording of one group can be
    played to another.
    """

    def __init__(self, *, verbatim: bool = False, **settings: Unpack[Settings]) -> None:
        """Opens a tap.

        Args:
            verbatim: Whether to leave each datagram exactly as it is, for a group that belongs to some other program.
            settings: As for `Node`. Only the group, the interfaces and the TTL are used.
        """
        builder = build(settings)
        _process.prepare_to_start()
        self._tap = _native.Tap(builder, checked_flag("verbatim", verbatim))
        self._turns = Turns()

    def recv(self, timeout: Seconds | None = None) -> tuple[bytes, tuple[str, int]]:
        """Waits for the next datagram, and returns it with the host and port that it came from."""
        return self._tap.recv().wait(timeout)

    async def recv_async(self, timeout: Seconds | None = None) -> tuple[bytes, tuple[str, int]]:
        """The asyncio form of `recv`. Cancelling it loses no datagram."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        return await finish(self._tap.recv(), timeout)

    def send(self, datagram: Payload) -> bool:
        """Sends a datagram on every interface that is up. Returns False if none is, or none has room.

        It may take a few milliseconds while another thread or task is receiving from the same tap.
        """
        return self._tap.send(datagram)

    def open_interfaces(self) -> int:
        """Returns how many interfaces are up. The tap receives what it sends once on each."""
        return self._tap.open_interfaces()

    def notices(self) -> list[Notice]:
        """Returns the notices about interfaces that have been raised since the last call."""
        return self._tap.notices()

    @property
    def closed(self) -> bool:
        """Whether the tap has been closed."""
        return self._tap.is_closed()

    def close(self) -> None:
        """Closes the tap's sockets. It never blocks, and may be called again."""
        self._tap.close()

    def __repr__(self) -> str:
        return f"<tersecast.Tap{', closed' if self.closed else ''}>"
