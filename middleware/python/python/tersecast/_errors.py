"""The exceptions. The native module raises these too."""

from collections.abc import Iterable
from pathlib import Path


class Error(Exception):
    """The base of this package's exceptions. An argument of the wrong type raises a plain TypeError."""


class TimedOutError(Error, TimeoutError):
    """What a call was waiting for did not happen within its timeout."""


class QueueFullError(TimedOutError):
    """The send queue had no room, so the message was not sent."""


class UnconfirmedError(TimedOutError):
    """Some members have not confirmed a message. `names` says which."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


class InvalidError(Error, ValueError):
    """A message, key, name, time or setting is not allowed."""


class FileError(InvalidError):
    """The config, key, model or schema file at `path` cannot be read, or is not valid."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class StoreError(Error):
    """The store at `path` cannot be opened, read or written. Nothing in it has been destroyed."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class ResourceError(Error, OSError):
    """The system has refused a thread, a descriptor, random bytes, or the address for metrics."""


class ClosedError(Error):
    """The object, or its node, has been closed."""


class FailedError(Error):
    """One of the node's threads has failed, and the node has stopped."""


class ForkedError(Error):
    """The object was made before a fork, and only the parent process can use it."""


class UnreachableError(Error):
    """The recipient of a direct message, request or reply is not reading the channel, or has gone."""


class UnsupportedError(Error):
    """The recipient, or a link on the way to it, runs a release that cannot serve the call."""
