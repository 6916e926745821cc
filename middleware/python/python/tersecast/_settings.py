"""Checks the types of a node's keyword arguments, and passes them to the library, which checks their values."""

import difflib
import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, TypedDict

from . import _native
from ._errors import InvalidError
from ._native import MemoryGroup
from ._types import Payload, Seconds

FilePath: TypeAlias = str | os.PathLike[str]
Address: TypeAlias = str | tuple[str, int]


class Settings(TypedDict, total=False):
    """The keyword arguments of `Node`, `Link` and `Tap`. `Node` describes them."""

    name: str | None
    group: Address | None
    interface: str | Sequence[str] | None
    interfaces: str | Sequence[str] | None
    ttl: int | None
    key: Payload | Sequence[Payload] | None
    key_file: FilePath | Sequence[FilePath] | None
    key_files: FilePath | Sequence[FilePath] | None
    profile: str | None
    rate: int | None
    round_trip: Seconds | str | None
    linger: Seconds | str | None
    max_datagram: int | None
    codec: str | None
    model: FilePath | None
    schema: FilePath | Sequence[FilePath] | None
    schemas: FilePath | Sequence[FilePath] | None
    max_templates: int | None
    max_codebook_bytes: int | None
    silent: bool | None
    expect_silent: bool | None
    homing_share: float | None
    queue_bytes: int | None
    history_bytes: int | None
    history_messages: int | None
    history_age: Seconds | str | None
    store: FilePath | None
    metrics: Address | None
    config_file: FilePath | None
    config_text: str | None
    in_memory: MemoryGroup | None
    simulate_loss: float | None


def wrong_type(name: str, expected: str, value: object) -> TypeError:
    """Returns the error for an argument of the wrong type. It does not quote the value, which could be a key."""
    return TypeError(f"{name} must be {expected}, not {type(value).__name__}")


def checked_flag(name: str, value: object) -> bool:
    """Returns an argument that must be True or False."""
    if not isinstance(value, bool):
        raise wrong_type(name, "a bool", value)
    return value


# Each of these returns a setting's value as the text that the library parses.


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise wrong_type(name, "a str", value)
    return value


def _flag(name: str, value: object) -> str:
    return "true" if checked_flag(name, value) else "false"


def _whole_number(name: str, value: Any) -> str:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise wrong_type(name, "an int", value)
    number = operator.index(value)
    if number < 0:
        raise InvalidError(f"{name} must not be negative")
    return str(number)


def _share(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise wrong_type(name, "a number", value)
    if value < 0 or not value <= 1:
        raise InvalidError(f"{name} is a share, so it cannot be {value}")
    return repr(float(value))


def _duration(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    seconds = _native.seconds(name, value)
    if seconds is None:
        raise InvalidError(f"{name} must be finite")
    return f"{round(seconds * 1e6)}us"


def _path(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(name, "a path", value)
    # An unset variable should not make a store of the current folder.
    if value == "":
        raise InvalidError(f"{name} is an empty path")
    return os.fsdecode(value)


def _address(name: str, value: object) -> str:
    match value:
        case str():
            return value
        case (str(host), int(port)):
            return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    raise wrong_type(name, 'a str such as "239.255.84.67:8467", or a host and a port', value)


# The keys of the config file.
_CONVERTERS: Mapping[str, Callable[[str, Any], str]] = {
    "name": _text,
    "group": _address,
    "interface": _text,
    "key_file": _path,
    "ttl": _whole_number,
    "profile": _text,
    "rate": _whole_number,
    "round_trip": _duration,
    "linger": _duration,
    "max_datagram": _whole_number,
    "codec": _text,
    "model": _path,
    "schema": _path,
    "max_templates": _whole_number,
    "max_codebook_bytes": _whole_number,
    "silent": _flag,
    "expect_silent": _flag,
    "homing_share": _share,
    "queue_bytes": _whole_number,
    "history_bytes": _whole_number,
    "history_messages": _whole_number,
    "history_age": _duration,
    "store": _path,
    "metrics": _address,
}

# The keys that take a list, by their plurals.
_PLURALS = {"interfaces": "interface", "key_files": "key_file", "schemas": "schema"}


def build(settings: Mapping[str, Any]) -> _native.Builder:
    """Returns the library's builder for these keyword arguments."""
    given = _normalised(settings)
    builder = _native.Builder()

    # The keywords override the text, and that overrides the file.
    if "config_file" in given:
        builder = builder.config_file(_path("config_file", given.pop("config_file")))
    if "config_text" in given:
        builder = builder.config_text(_text("config_text", given.pop("config_text")))

    for name, value in given.items():
        builder = _apply(builder, name, value)
    return builder


def _normalised(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings that are not None, each under its name in the singular."""
    given = {}
    for keyword, value in settings.items():
        if keyword not in Settings.__optional_keys__:
            raise TypeError(_unknown_keyword(keyword))
        if value is None:
            continue

        name = _PLURALS.get(keyword, keyword)
        if name in given:
            raise TypeError(f"{name} and {name}s are the same setting, so give only one")
        given[name] = value
    return given


def _unknown_keyword(keyword: str) -> str:
    known = sorted(Settings.__optional_keys__)
    similar = difflib.get_close_matches(keyword, known, n=1)
    if similar:
        return f"there is no setting {keyword!r}; did you mean {similar[0]!r}?"
    return f"there is no setting {keyword!r}; the settings are {', '.join(known)}"


def _apply(builder: _native.Builder, name: str, value: Any) -> _native.Builder:
    if name == "in_memory":
        if not isinstance(value, MemoryGroup):
            raise wrong_type(name, "a MemoryGroup", value)
        return builder.in_memory(value)

    if name == "simulate_loss":
        return builder.simulate_loss(float(_share(name, value)))

    if name == "key":
        keys = value if isinstance(value, list | tuple) else [value]
        if not keys:
            raise InvalidError("key is an empty list; leave it out to send without encryption")
        for key in keys:
            builder = builder.key(key)
        return builder

    is_list = name in _PLURALS.values() and isinstance(value, Iterable) and not isinstance(value, str | bytes)
    values = value if is_list else [value]
    convert = _CONVERTERS[name]
    texts = [convert(name, item) for item in values]
    try:
        return builder.set(name, texts)
    except UnicodeError as error:
        raise InvalidError(f"{name}: {error}") from None
