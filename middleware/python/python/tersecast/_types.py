"""Names for the types of common arguments."""

from datetime import timedelta
from typing import TYPE_CHECKING, TypeAlias

Seconds: TypeAlias = float | timedelta
"""A length of time."""

if TYPE_CHECKING:
    # Type checkers have this module built in. `collections.abc` has the class only from Python 3.12.
    from typing_extensions import Buffer

    Payload: TypeAlias = str | Buffer
    """What can be sent: text, which goes as UTF-8, or any bytes-like object."""
else:
    Payload = str | bytes | bytearray | memoryview
