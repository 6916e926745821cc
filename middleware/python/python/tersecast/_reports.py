"""Plain records of how things stand. The native module fills them in."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from ._native import Member


class Delivery(StrEnum):
    """A delivery class: what `Channel.cast`, `Channel.publish` or `Channel.send` promises."""

    BEST_EFFORT = "best-effort"
    LATEST = "latest"
    RELIABLE = "reliable"


class Departure(StrEnum):
    """Why a member has gone: it said goodbye, or has not been heard for too long and may come back."""

    GOODBYE = "goodbye"
    EXPIRED = "expired"


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """How far the messages of a `Receipt` have got.

    Attributes:
        is_sent: Whether all of them have been transmitted at least once.
        confirmed: The members that have decoded them, and saved them if they have a store.
        pending: The live members that have yet to confirm.
        missed: The members that lack some, because they left or fell too far behind.
        bytes: The size of the payloads, before compression.
        bytes_sent: How many of those bytes have been transmitted at least once.
        bytes_confirmed: How many have reached the slowest member that is pending or has confirmed.
    """

    is_sent: bool
    confirmed: tuple[Member, ...]
    pending: tuple[Member, ...]
    missed: tuple[Member, ...]
    bytes: int
    bytes_sent: int
    bytes_confirmed: int


@dataclass(frozen=True, slots=True, kw_only=True)
class PeerReport:
    """What has been received from one member that a node hears directly.

    Attributes:
        member: The peer, or None until it has said who it is.
        channels: The names of its channels.
        is_link: Whether it is a link, which represents the members beyond it.
        datagrams: How many of its datagrams have arrived.
        lost: How many are missing.
        bytes: The bytes that have arrived, with IP and UDP headers.
    """

    member: Member | None
    channels: tuple[str, ...]
    is_link: bool
    datagrams: int
    lost: int
    bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class InterfaceReport:
    """The state of one of a node's network interfaces.

    Attributes:
        name: The interface as the settings name it, or "loopback".
        trouble: Why it cannot be used, or None if it is in use.
        receive_buffer: The bytes of receive buffer that the system has granted.
        kernel_drops: How many datagrams found that buffer full. It is None except on Linux.
    """

    name: str
    trouble: str | None
    receive_buffer: int
    kernel_drops: int | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Traffic:
    """Counts of the messages of one delivery class.

    Attributes:
        sent: Those accepted from the app.
        received: Those delivered as events.
        lost: Those reported by gaps.
        queued: Those that are waiting for their first transmission.
    """

    sent: int
    received: int
    lost: int
    queued: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Tally:
    """How many `messages` one method has coded, and their size before and after."""

    messages: int
    raw_bytes: int
    coded_bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Stats:
    """The protocol's counts. Bytes on the network include IP and UDP headers.

    Attributes:
        traffic: The messages of each delivery class.
        coded: What each method of compression has done, by its name.
        drops: How many datagrams or messages were dropped, by the reason.
        datagrams_sent, bytes_sent: What has been sent.
        datagrams_received, bytes_received: What has been received from other members, and was valid.
        echoes: This member's own datagrams that multicast has looped back.
        announcements: Changes to this member's codebooks.
        pending_announcements: Those that are not in use yet.
        acks_piggybacked, acks_alone: Acknowledgements that did and did not share a datagram with other frames.
        repair_requests: Requests sent for a retransmission or for more parity.
        repairs: Frames retransmitted.
        parity_datagrams: Parity datagrams sent.
        rebuilt_datagrams: Lost datagrams that were rebuilt from parity.
        rate: The current sending rate, in bits a second.
        relays: Frames of history sent to members that fetched them.
        history_messages, history_bytes: Other members' messages that are kept as history.
        origins: The senders whose position is remembered, counted once in each channel.
        history_queries: Queries sent to compare this member's history with another's.
        missed_by_readers: This member's reliable messages that a live reader skipped, once for each reader.
        abandoned: Reliable messages that were still unsent when this member left their channel.
        direct_sent, direct_received: Direct messages, requests and replies.
        direct_missed: Those that this member sent, and their recipients did not confirm.
        identity_changes: How often this member has taken a new id because its store was a copy.
        homing_points: Homing points that were sent unasked.
        members: The other live members of the group.
        guests: The members beyond links that share a channel with this one.
        codebook_bytes: The size of this member's codebooks.
        waiting_bytes: Received data that waits for a missing message, fragment or template.
    """

    traffic: Mapping[Delivery, Traffic]
    coded: Mapping[str, Tally]
    drops: Mapping[str, int]
    datagrams_sent: int
    bytes_sent: int
    datagrams_received: int
    bytes_received: int
    echoes: int
    announcements: int
    pending_announcements: int
    acks_piggybacked: int
    acks_alone: int
    repair_requests: int
    repairs: int
    parity_datagrams: int
    rebuilt_datagrams: int
    rate: int
    relays: int
    history_messages: int
    history_bytes: int
    origins: int
    history_queries: int
    missed_by_readers: int
    abandoned: int
    direct_sent: int
    direct_received: int
    direct_missed: int
    identity_changes: int
    homing_points: int
    members: int
    guests: int
    codebook_bytes: int
    waiting_bytes: int
