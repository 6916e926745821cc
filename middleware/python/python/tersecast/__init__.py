"""Brokerless group messaging over UDP multicast, for networks where bytes are scarce and links come and go.

A `Node` is one member of a group. It joins named channels, and gets a `Channel` for each::

    import tersecast

    with tersecast.Node(name="helm") as node:
        room = node.join("#bridge")
        room.publish("cursor", '{"x":308,"y":78}')
        room.send("Coming to 270").wait(timeout=5)
        for event in room:
            if isinstance(event, tersecast.Message):
                print(event.sender.name, event.text)

Nothing leaves the host until an interface is named, as in `Node(interface="eth0")`.

A call that waits takes a `timeout`, in seconds or as a timedelta, and by default has none. It lets other threads run,
and Ctrl-C interrupts it. Its twin that ends in `_async` is for asyncio. Threads and tasks may share every object.

Nodes log to the logger "tersecast". Those that are still open when the interpreter exits are closed in good order.
"""

from . import _process, chat, limits
from ._channel import Channel
from ._errors import (
    ClosedError,
    Error,
    FailedError,
    FileError,
    ForkedError,
    InvalidError,
    QueueFullError,
    ResourceError,
    StoreError,
    TimedOutError,
    UnconfirmedError,
    UnreachableError,
    UnsupportedError,
)
from ._link import Link
from ._native import (
    VERSION,
    BaseMessage,
    CaughtUp,
    Direct,
    Event,
    Gap,
    Joined,
    Lagged,
    Left,
    Member,
    MemoryGroup,
    Message,
    Notice,
    Removed,
    Request,
    generate_key,
    sort_messages,
)
from ._node import Node
from ._receipt import Receipt
from ._receiver import Subscription
from ._reports import Delivery, Departure, InterfaceReport, PeerReport, Progress, Stats, Tally, Traffic
from ._settings import Settings
from ._tap import Tap
from ._types import Payload, Seconds

__version__: str = VERSION

__all__ = [
    "BaseMessage",
    "CaughtUp",
    "Channel",
    "ClosedError",
    "Delivery",
    "Departure",
    "Direct",
    "Error",
    "Event",
    "FailedError",
    "FileError",
    "ForkedError",
    "Gap",
    "InterfaceReport",
    "InvalidError",
    "Joined",
    "Lagged",
    "Left",
    "Link",
    "Member",
    "MemoryGroup",
    "Message",
    "Node",
    "Notice",
    "Payload",
    "PeerReport",
    "Progress",
    "QueueFullError",
    "Receipt",
    "Removed",
    "Request",
    "ResourceError",
    "Seconds",
    "Settings",
    "Stats",
    "StoreError",
    "Subscription",
    "Tally",
    "Tap",
    "TimedOutError",
    "Traffic",
    "UnconfirmedError",
    "UnreachableError",
    "UnsupportedError",
    "chat",
    "generate_key",
    "limits",
    "sort_messages",
]


def _hide_private_modules() -> None:
    """Makes tracebacks and `help()` name each class as apps do: `tersecast.Node`, and not `tersecast._node.Node`."""
    for name in __all__:
        item = globals()[name]
        if callable(item) and item.__module__.startswith(f"{__name__}."):
            item.__module__ = __name__


_hide_private_modules()
_process.install_hooks()
