"""The handle on a running member of a group."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

from . import _native, _process
from ._asyncio import finish
from ._channel import Channel
from ._closing import BlockingClosable
from ._errors import InvalidError, TimedOutError
from ._native import Member
from ._receiver import Subscription
from ._reports import InterfaceReport, PeerReport, Stats
from ._settings import Settings, build, checked_flag
from ._types import Seconds

# How long a close waits if it is given no timeout.
USUAL_CLOSE_SECONDS = 2


class Node(BlockingClosable):
    """A running member of a group::

        with tersecast.Node(name="helm", interface="eth0") as node:
            node.join("#bridge").send("Coming to 270")

    It runs until it is closed, the interpreter exits, or nothing refers to it or to any of its channels.
    """

    def __init__(self, **settings: Unpack[Settings]) -> None:
        """Starts a member. The keywords are the keys of the config file, and None leaves a setting as it is.

        A time is in seconds, or is a timedelta or a string such as "333ms". A path may be any PathLike.

        Args:
            name: The name by which others know this member. The default is the login name.
            group: The multicast address and port, as a string or a pair. The default is "239.255.84.67:8467".
            interface: The name or address of a network interface, or a list. With none, nothing leaves the host.
            ttl: How many routers a datagram may reach. The default, 1, keeps it on the LAN.
            key: The group key, as 32 bytes or what `generate_key` returns. Give a list of two during a change of key.
            key_file: A file of group keys, or a list.
            profile: "lan", "satellite" or "radio". It gives the defaults of the next three.
            rate: The most bits a second to send.
            round_trip: The network's round-trip time.
            linger: How long messages wait for others to share their datagram.
            max_datagram: The largest UDP payload, in bytes.
            codec: "auto", "stc", "text", "template" or "stc-xml".
            model: The file of a text model.
            schema: The XSD or DTD file for "stc-xml", or a list.
            max_templates, max_codebook_bytes: The limits of each channel's codebook.
            silent: Whether to start without transmitting.
            expect_silent: Whether to spend bytes so that silent members lose less.
            homing_share: The share of the bytes sent that repeats templates for silent members.
            queue_bytes: The size of the send queue, for each delivery class in each channel.
            history_bytes, history_messages, history_age: The limits of each channel's history.
            store: A folder that keeps this member's identity, history and unsent messages across restarts.
            metrics: The address and port at which to serve /metrics.
            config_file, config_text: Settings in TOML. The text overrides the file, and keywords override both.
            in_memory: A `MemoryGroup` to use in place of the network.
            simulate_loss: The share of received datagrams to drop, for tests.

        Raises:
            TypeError: A keyword is unknown, or its value has the wrong type.
            ValueError: A value is not allowed, or a file cannot be used.
            StoreError: The store is in use, damaged, or from a later version.
        """
        builder = build(settings)
        _process.prepare_to_start()
        self._node = _native.Node(builder)
        self._name = self.member.name

    def join(self, channel: str, *, history: bool = False, send_only: bool = False) -> Channel:
        """Joins a channel, and returns a handle with its own queue of events.

        Args:
            channel: A name of 1 to 64 bytes. Case does not matter, and `*` is an ordinary character.
            history: Whether to fetch the earlier reliable messages too. They come in any order, until `CaughtUp`.
            send_only: Whether to get no messages. No sender then waits for this member.
        """
        checked_flag("history", history)
        checked_flag("send_only", send_only)
        if history and send_only:
            raise InvalidError("a handle that is send_only cannot have history")
        return Channel(channel, *self._node.join(channel, history, send_only))

    def subscribe(self, pattern: str, *, history: bool = False) -> Subscription:
        """Follows every channel whose name matches a pattern, whether it exists yet or not.

        Args:
            pattern: A name in which `*` stands for any run of characters. Case does not matter.
            history: Whether to fetch each channel's earlier reliable messages too.
        """
        return Subscription(pattern, self._node.subscribe(pattern, checked_flag("history", history)))

    def channels(self, pattern: str = "*") -> list[str]:
        """Returns the names of the channels that any live member has joined and that match the pattern, in order."""
        return self._node.channels(pattern)

    def wait_for_discovery(self, timeout: Seconds | None = None) -> None:
        """Waits until a node that has just started has heard who is there, so that its lists are complete."""
        self._node.wait_for_discovery().wait(timeout)

    async def wait_for_discovery_async(self, timeout: Seconds | None = None) -> None:
        """The asyncio form of `wait_for_discovery`."""
        await finish(self._node.wait_for_discovery(), timeout)

    @property
    def member(self) -> Member:
        """This member, as the others see it."""
        return self._node.member()

    def members(self, channel: str | None = None) -> list[Member]:
        """Returns the other live members of the group, or of one channel, which this node need not have joined."""
        return self._node.members(channel)

    @property
    def silent(self) -> bool:
        """Whether the node transmits nothing. Set it to stop or resume.

        A silent node still receives, and what the app sends stays queued.
        """
        return self._node.is_silent()

    @silent.setter
    def silent(self, silent: bool) -> None:
        self._node.set_silent(checked_flag("silent", silent))

    def peers(self) -> list[PeerReport]:
        """Returns, for each member that this one hears directly, how much has arrived and how much was lost."""
        return self._node.peers()

    def interfaces(self) -> list[InterfaceReport]:
        """Returns the state of each of the node's network interfaces."""
        return self._node.interfaces()

    def stats(self) -> Stats:
        """Returns the protocol's counts."""
        return self._node.stats()

    @property
    def metrics_address(self) -> tuple[str, int] | None:
        """The host and port at which /metrics is served, if it is. A port of 0 shows as the one that was chosen."""
        return self._node.metrics_address()

    @property
    def store_folder(self) -> Path | None:
        """The folder of the node's store, if it has one. An app may keep files of its own there."""
        return self._node.store_folder()

    @property
    def closed(self) -> bool:
        """Whether the node has been closed, or is closing."""
        return self._node.is_closed()

    def close(self, timeout: Seconds | None = None) -> None:
        """Waits for what has been sent to be confirmed, says goodbye, and stops the node. It may be called again.

        With no timeout it waits two seconds, and logs what is then unconfirmed. With one, that is an error. The node
        closes in every case, even if the call is interrupted. A later call only waits, for its own time, for the first
        to finish.

        Raises:
            UnconfirmedError: Members had not confirmed by the timeout. It is a TimeoutError, with their `names`.
            TimeoutError: Messages were still unsent, the node had not yet heard who is there, or an earlier close is
                still going on.
            StoreError: The last changes could not be saved.
        """
        with self._waiting_for_close(timeout) as limit:
            self._node.close(timeout).wait(limit)

    async def close_async(self, timeout: Seconds | None = None) -> None:
        """The asyncio form of `close`."""
        with self._waiting_for_close(timeout) as limit:
            await finish(self._node.close(timeout), limit)

    @contextlib.contextmanager
    def _waiting_for_close(self, timeout: Seconds | None) -> Iterator[Seconds | None]:
        """Gives the limit on a wait for the close. The first needs none, but it may have been allowed a long time."""
        if not self.closed:
            yield None
        elif timeout is not None:
            yield timeout
        else:
            with contextlib.suppress(TimedOutError):
                yield USUAL_CLOSE_SECONDS

    def __repr__(self) -> str:
        return f"<tersecast.Node {self._name!r}{', closed' if self.closed else ''}>"
