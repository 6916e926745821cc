"""Receipts, which tell a sender who has its reliable messages."""

from collections.abc import Generator, Iterable
from typing import Any

from . import _native
from ._asyncio import finish
from ._reports import Progress
from ._types import Seconds


class Receipt:
    """Tells how much of a reliable message has left, and which members have confirmed it.

    A member confirms a message when it has decoded it, has a reader or a store for it, and has saved it if it has a
    store. A receipt may be ignored, and may outlive its channel. `await receipt` is short for `wait_async()`.
    """

    __slots__ = ("_receipt",)

    def __init__(self, receipt: _native.Receipt) -> None:
        """Get one from `Channel.send` and the like."""
        self._receipt = receipt

    @property
    def number(self) -> int:
        """The number of the message, or of the first in a range."""
        return self._receipt.number

    def progress(self) -> Progress:
        """Returns how far the message has got, without waiting."""
        return self._receipt.progress()

    def wait(self, timeout: Seconds | None = None) -> Progress:
        """Waits until the message has left, and no live reader of the channel is still pending.

        That does not mean that anyone has it: the channel may have no readers. The result says who confirmed.

        Raises:
            UnconfirmedError: Readers were still pending at the timeout. It is a TimeoutError, with their `names`.
            TimeoutError: The message had not left, or the node had not yet heard who is there.
            UnreachableError: The message was for one member, which has gone without confirming it.
        """
        return self._receipt.wait().wait(timeout)

    async def wait_async(self, timeout: Seconds | None = None) -> Progress:
        """The asyncio form of `wait`."""
        return await finish(self._receipt.wait(), timeout)

    def wait_for(self, names: str | Iterable[str], timeout: Seconds | None = None) -> Progress:
        """Waits until a member with each of these names has confirmed the message. Case does not matter.

        Raises:
            UnconfirmedError: Some had not by the timeout, or when the node left the channel.
        """
        return self._receipt.wait_for(names).wait(timeout)

    async def wait_for_async(self, names: str | Iterable[str], timeout: Seconds | None = None) -> Progress:
        """The asyncio form of `wait_for`."""
        return await finish(self._receipt.wait_for(names), timeout)

    def __await__(self) -> Generator[Any, None, Progress]:
        return self.wait_async().__await__()

    def __repr__(self) -> str:
        return f"<tersecast.Receipt for message {self.number}>"
