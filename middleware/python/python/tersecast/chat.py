"""Chat as people expect it: rooms with topics, direct messages, invitations and presence.

A room is an ordinary channel whose reliable messages are plain text, so any other program can take part::

    with tersecast.chat.Chat(node) as chat:
        chat.join("#bridge")
        chat.say("#bridge", "Coming to 270")
        for event in chat:
            if isinstance(event, tersecast.chat.Invited):
                chat.join(event.room)

Direct messages and invisibility are a courtesy, and not a secret.
"""

import asyncio
from dataclasses import dataclass
from typing import Self, TypeAlias

from . import _native
from ._asyncio import Turns, finish
from ._closing import Closable
from ._errors import ClosedError, TimedOutError
from ._native import Event, Member
from ._node import Node
from ._receipt import Receipt
from ._settings import checked_flag, wrong_type
from ._types import Seconds

__all__ = ["Chat", "ChatEvent", "Invited", "Presence", "Told", "Topic"]


@dataclass(frozen=True, slots=True)
class Told:
    """A direct message for this member, from `Chat.tell`. `sent_at` is by the sender's `time.time()`, if known."""

    sender: Member
    text: str
    sent_at: float | None


@dataclass(frozen=True, slots=True)
class Invited:
    """An invitation to a room, from `Chat.invite`."""

    sender: Member
    room: str


@dataclass(frozen=True, slots=True)
class Topic:
    """A room's topic, with the name of the member that set it. It comes on entering the room, and on a change."""

    room: str
    text: str
    by: str


@dataclass(frozen=True, slots=True)
class Presence:
    """A watched member has come or changed its status. The status is None if it has gone or become invisible."""

    member: Member
    status: str | None


ChatEvent: TypeAlias = Event | Told | Invited | Topic | Presence
"""What a chat yields. What happens in a room is an ordinary event, whose `channel` is the room."""


class Chat(Closable):
    """One member's view of a chat. It learns of topics and presence only while its events are being read."""

    def __init__(self, node: Node, *, invisible: bool = False) -> None:
        """Starts chatting as the node's member, with an empty status."""
        if not isinstance(node, Node):
            raise wrong_type("node", "a Node", node)
        self._chat = _native.Chat(node._node, checked_flag("invisible", invisible))
        self._turns = Turns()

    def recv(self, timeout: Seconds | None = None) -> ChatEvent:
        """Waits for the next event. It raises as `Channel.recv` does."""
        return self._chat.recv().wait(timeout)

    def try_recv(self) -> ChatEvent | None:
        """Returns the next event if one is waiting, and otherwise None."""
        try:
            return self.recv(0)
        except TimedOutError:
            return None

    async def recv_async(self, timeout: Seconds | None = None) -> ChatEvent:
        """The asyncio form of `recv`. Cancelling it loses no event."""
        if self._turns.is_over():
            await asyncio.sleep(0)
        return await finish(self._chat.recv(), timeout)

    def __iter__(self) -> Self:
        """Yields each event as it comes, until the chat or its node is closed."""
        return self

    def __next__(self) -> ChatEvent:
        try:
            return self.recv()
        except ClosedError:
            raise StopIteration from None

    def __aiter__(self) -> Self:
        """Yields each event as it comes, until the chat or its node is closed."""
        return self

    async def __anext__(self) -> ChatEvent:
        try:
            return await self.recv_async()
        except ClosedError:
            raise StopAsyncIteration from None

    def join(self, room: str) -> None:
        """Enters a room, and fetches what was said there earlier."""
        self._chat.join(room)

    def leave(self, room: str) -> None:
        """Leaves a room, if this member is in it."""
        self._chat.leave(room)

    def say(self, room: str, text: str) -> Receipt:
        """Says something in a room that this member is in. It raises QueueFullError instead of waiting."""
        return Receipt(self._chat.say(room, text))

    def tell(self, to: Member, text: str) -> Receipt:
        """Sends a direct message, which arrives as a `Told`. Look for `to` in the receipt."""
        return Receipt(self._chat.tell(to, text))

    def invite(self, to: Member, room: str) -> Receipt:
        """Invites a member to a room. Look for `to` in the receipt."""
        return Receipt(self._chat.invite(to, room))

    def set_topic(self, room: str, text: str) -> None:
        """Sets the topic of a room that this member is in. It lasts for as long as anyone is there."""
        self._chat.set_topic(room, text)

    def topic(self, room: str) -> Topic | None:
        """Returns a room's topic, whether or not this member is in the room."""
        return self._chat.topic(room)

    def set_status(self, status: str) -> None:
        """Sets the text that others see beside this member's name, such as "away"."""
        self._chat.set_status(status)

    def set_invisible(self, invisible: bool) -> None:
        """Sets whether this member is left out of the others' lists and watches."""
        self._chat.set_invisible(checked_flag("invisible", invisible))

    def status(self, member: Member) -> str | None:
        """Returns a member's status, or None if it is invisible or is not chatting."""
        return self._chat.status(member)

    def who(self, room: str) -> list[Member]:
        """Returns the other visible members of a room, whether or not this member is in it."""
        return self._chat.who(room)

    def everyone(self) -> list[Member]:
        """Returns every other visible member that is chatting."""
        return self._chat.everyone()

    def reachable(self) -> list[Member]:
        """Returns every other member that a direct message can reach, visible or not."""
        return self._chat.reachable()

    def watch(self, name: str) -> None:
        """Starts to report the `Presence` of members with this name, beginning with those that are there."""
        self._chat.watch(name)

    @property
    def closed(self) -> bool:
        """Whether the chat or its node has been closed."""
        return self._chat.is_closed()

    def close(self) -> None:
        """Leaves the chat and all its rooms. It never blocks, and may be called again."""
        self._chat.close()

    def __repr__(self) -> str:
        return f"<tersecast.chat.Chat{', closed' if self.closed else ''}>"
