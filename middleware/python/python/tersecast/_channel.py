"""An app's handle on one channel: the calls that send, and questions about members."""

import asyncio
from collections.abc import Iterable

from . import _native
from ._asyncio import finish
from ._errors import InvalidError
from ._native import Direct, Member, Message
from ._receipt import Receipt
from ._receiver import Receiver
from ._settings import wrong_type
from ._types import Payload, Seconds


class Channel(Receiver):
    """A handle on a channel, to send to it and to read its events::

        with node.join("#bridge") as room:
            room.cast("$HEHDT,270.0,T")      # best effort
            room.publish("heading", "270")   # latest
            room.send("Coming to 270")       # reliable
            for event in room:               # or `async for`
                print(event)

    A payload is a str, which is sent as UTF-8, or any bytes-like object. Sending waits only while the send queue is
    full, and raises QueueFullError if that outlasts the timeout. A message that is too large raises ValueError.

    A handle that falls behind slows the senders down. The node leaves the channel when its last handle there is closed
    or collected.
    """

    def __init__(self, name: str, channel: _native.Channel, reader: _native.Reader) -> None:
        """Get one from `Node.join`."""
        super().__init__(reader)
        self._name = name
        self._channel = channel

    @property
    def name(self) -> str:
        """The channel's name, as it was written when this handle joined."""
        return self._name

    def send(self, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """Sends a reliable message, which arrives once and in order, or is reported as a `Gap`.

        It returns once the message is queued, and on disk if the node has a store. The receipt tells who has it.
        """
        return Receipt(self._channel.send(payload, timeout))

    def try_send(self, payload: Payload) -> Receipt:
        """Like `send`, but raises QueueFullError instead of waiting for room. It does wait for a store."""
        return Receipt(self._channel.send(payload, 0))

    async def send_async(self, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """The asyncio form of `send`.

        If it is cancelled or times out, the message is not sent, unless a store had begun to write it.
        """
        if self._turns.is_over():
            await asyncio.sleep(0)
        return Receipt(await finish(self._channel.start_send(payload), timeout))

    def try_send_all(self, payloads: Iterable[Payload]) -> range:
        """Sends as many of these reliable messages as the queue has room for. With a store, they share one write.

        It returns their numbers, so the length says how many were taken, and `receipt` takes the range.

        Raises:
            QueueFullError: There was no room for the first.
        """
        if isinstance(payloads, str | bytes) or not isinstance(payloads, Iterable):
            raise wrong_type("payloads", "an iterable of payloads", payloads)
        return range(*self._channel.try_send_all(list(payloads)))

    def receipt(self, number: int | range) -> Receipt:
        """Returns the receipt for this member's reliable message with that number, or one for a range of them."""
        if not isinstance(number, range):
            return Receipt(self._channel.receipt(number, 1))
        if number.step != 1:
            raise InvalidError("a range of numbers must have a step of 1")
        return Receipt(self._channel.receipt(number.start, len(number)))

    def publish(self, key: str, payload: Payload, timeout: Seconds | None = None) -> None:
        """Sets this member's latest value of `key`.

        Readers may miss a value that is soon replaced, but each gets the newest in the end, even if it joins later.
        """
        self._channel.publish(key, payload, timeout)

    def try_publish(self, key: str, payload: Payload) -> None:
        """Like `publish`, but raises QueueFullError instead of waiting. Only a key that is new can need room."""
        self._channel.publish(key, payload, 0)

    async def publish_async(self, key: str, payload: Payload, timeout: Seconds | None = None) -> None:
        """The asyncio form of `publish`."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        await finish(self._channel.start_publish(key, payload), timeout)

    def unpublish(self, key: str) -> None:
        """Removes this member's latest value of `key`, if it has one. Readers get `Removed`. It never waits."""
        self._channel.unpublish(key)

    def latest(self) -> list[Message]:
        """Returns the current value of each key of each other member, in order of member and key.

        The values are the newest that the node has, however many events are still unread.
        """
        return self._channel.latest()

    def cast(self, payload: Payload, timeout: Seconds | None = None) -> None:
        """Sends a best-effort message, which is not repaired if it is lost, and never arrives out of order."""
        self._channel.cast(payload, timeout)

    def try_cast(self, payload: Payload) -> None:
        """Like `cast`, but raises QueueFullError instead of waiting."""
        self._channel.cast(payload, 0)

    async def cast_async(self, payload: Payload, timeout: Seconds | None = None) -> None:
        """The asyncio form of `cast`."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        await finish(self._channel.start_cast(payload), timeout)

    def send_to(self, to: Member | str, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """Sends a message to one reader, given as a Member or its id. It arrives once and in order, as a `Direct`.

        The message is in no history or store. It is not secret: it travels in the group's datagrams.

        Raises:
            UnreachableError: The member is not reading the channel.
            UnsupportedError: It, or a link on the way, runs a release that is too old.
        """
        return Receipt(self._channel.send_to(to, payload).wait(timeout))

    def try_send_to(self, to: Member | str, payload: Payload) -> Receipt:
        """Like `send_to`, but raises QueueFullError instead of waiting."""
        return self.send_to(to, payload, 0)

    async def send_to_async(self, to: Member | str, payload: Payload, timeout: Seconds | None = None) -> Receipt:
        """The asyncio form of `send_to`."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        return Receipt(await finish(self._channel.send_to(to, payload), timeout))

    def request(self, to: Member | str, payload: Payload, timeout: Seconds | None = None) -> Direct:
        """Sends a `Request` to one reader, and waits for its reply. The reply does not go through this handle's queue.

        Raises:
            TimeoutError: No reply came in time. The request may still arrive.
            UnreachableError: The member is not reading the channel, or left before it replied.
            UnsupportedError: It, or a link on the way, runs a release that is too old.
        """
        return self._channel.request(to, payload).wait(timeout)

    async def request_async(self, to: Member | str, payload: Payload, timeout: Seconds | None = None) -> Direct:
        """The asyncio form of `request`. Cancelling it does not call back a request that has been queued."""
        return await finish(self._channel.request(to, payload), timeout)

    def flush(self, timeout: Seconds | None = None) -> None:
        """Waits until all that was sent before this call has left, and its reliable and latest messages are confirmed.

        Raises:
            UnconfirmedError: Members had not confirmed by the timeout. It is a TimeoutError, with their `names`.
            TimeoutError: The messages had not left.
        """
        self._channel.flush().wait(timeout)

    async def flush_async(self, timeout: Seconds | None = None) -> None:
        """The asyncio form of `flush`."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        await finish(self._channel.flush(), timeout)

    def awaited(self) -> list[Member]:
        """Returns the members that a `flush` would wait for at this moment."""
        return self._channel.awaited()

    def members(self) -> list[Member]:
        """Returns the other live members of the channel."""
        return self._channel.members()

    def wait_for_members(self, count: int, timeout: Seconds | None = None) -> None:
        """Waits until the channel has at least `count` other members."""
        self._channel.wait_for_members(count).wait(timeout)

    async def wait_for_members_async(self, count: int, timeout: Seconds | None = None) -> None:
        """The asyncio form of `wait_for_members`."""
        await finish(self._channel.wait_for_members(count), timeout)

    def readers(self) -> list[Member]:
        """Returns the other live members that read the channel, as opposed to those that only send to it."""
        return self._channel.readers()

    def wait_for_readers(self, count: int, timeout: Seconds | None = None) -> None:
        """Waits until the channel has at least `count` other readers."""
        self._channel.wait_for_readers(count).wait(timeout)

    async def wait_for_readers_async(self, count: int, timeout: Seconds | None = None) -> None:
        """The asyncio form of `wait_for_readers`."""
        await finish(self._channel.wait_for_readers(count), timeout)

    def close(self) -> None:
        """Gives up this handle, and discards its unread events. It never blocks, and may be called again.

        Calls that are waiting raise ClosedError, and loops end. What has been sent is still delivered.
        """
        self._channel.close()
        super().close()

    def __repr__(self) -> str:
        return f"<tersecast.Channel {self._name!r}{', closed' if self.closed else ''}>"
