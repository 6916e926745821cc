"""The limits that no setting changes."""

from typing import Final

from . import _native

__all__ = ["CHANNELS", "KEYS", "KEY_BYTES", "MEMBERS", "MESSAGE_BYTES", "NAME_BYTES"]

MESSAGE_BYTES: Final[int] = _native.MESSAGE_BYTES
"""The most bytes in one message."""

NAME_BYTES: Final[int] = _native.NAME_BYTES
"""The most bytes in the name of a member or channel."""

KEY_BYTES: Final[int] = _native.KEY_BYTES
"""The most bytes in the key of a latest value."""

KEYS: Final[int] = _native.KEYS
"""The most keys that one member has in one channel."""

CHANNELS: Final[int] = _native.CHANNELS
"""The most channels that one member is in."""

MEMBERS: Final[int] = _native.MEMBERS
"""The most other members that one member keeps track of."""
