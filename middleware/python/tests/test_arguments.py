"""Settings and other arguments: what is accepted, and how the rest is refused."""

import importlib.metadata
import inspect
import math
import re
from datetime import timedelta

import pytest
import tersecast
from support import ROOT, SHORT, private_group


def test_every_key_of_the_config_file_is_a_documented_keyword():
    with pytest.raises(ValueError) as caught:
        tersecast.Node(config_text="unknown = 1")
    keys = set(re.findall(r"`([a-z_]+)`", str(caught.value))) - {"unknown"}

    assert {"name", "metrics"} <= keys <= tersecast.Settings.__optional_keys__
    for key in tersecast.Settings.__optional_keys__:
        assert key.removesuffix("s") in tersecast.Node.__init__.__doc__


@pytest.mark.parametrize("name", sorted(tersecast.Settings.__optional_keys__))
def test_each_setting_refuses_a_wrong_type_by_name(name):
    with pytest.raises(TypeError, match=f"^{name.removesuffix('s')}s? must be .*, not object"):
        tersecast.Node(**{name: object()})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("name", ""),
        ("name", "x" * 65),
        ("name", "\ud800"),
        ("group", "10.0.0.1:1"),
        ("group", "nowhere"),
        ("ttl", 256),
        ("rate", 1),
        ("rate", -1),
        ("rate", 2**64),
        ("linger", 61),
        ("linger", -1),
        ("linger", math.nan),
        ("linger", math.inf),
        ("linger", "soon"),
        ("round_trip", 0),
        ("history_age", timedelta(days=9999)),
        ("homing_share", 0.9),
        ("simulate_loss", math.nan),
        ("profile", "wifi"),
        ("codec", "zip"),
        ("key", "password"),
        ("key", "password" * 4),
        ("key", []),
        ("store", ""),
        ("metrics", ("127.0.0.1", 70000)),
    ],
    ids=ascii,
)
def test_a_bad_value_is_refused_by_name(group, name, value):
    with pytest.raises(ValueError, match=name) as caught:
        tersecast.Node(in_memory=group, **{name: value})
    assert isinstance(caught.value, tersecast.Error)
    assert "password" not in str(caught.value)


def test_an_unknown_or_repeated_keyword_is_refused():
    with pytest.raises(TypeError, match="no setting 'nmae'; did you mean 'name'"):
        tersecast.Node(nmae="helm")
    with pytest.raises(TypeError, match="the same setting"):
        tersecast.Node(interface="lo", interfaces=["lo"])


def test_a_missing_file_is_named(tmp_path):
    for name in ("config_file", "key_file", "model"):
        with pytest.raises(tersecast.FileError, match="absent") as caught:
            tersecast.Node(**{name: tmp_path / "absent"})
        assert caught.value.path == tmp_path / "absent"


def test_keywords_override_text_which_overrides_the_file(tmp_path, group):
    file = tmp_path / "node.toml"
    file.write_text('name = "file"\nsilent = true')
    settings = {"in_memory": group, "config_file": file}

    assert tersecast.Node(**settings, name=None).member.name == "file"
    assert tersecast.Node(**settings, config_text='name = "text"').member.name == "text"
    node = tersecast.Node(name="keyword", config_text='name = "text"', **settings)
    assert node.member.name == "keyword" and node.silent


def test_settings_take_pythons_own_types(tmp_path):
    key_file = tmp_path / "key"
    key_file.write_text(tersecast.generate_key())
    host, port = private_group().split(":")

    times = {"linger": timedelta(milliseconds=1), "round_trip": 0.02, "history_age": "1day"}
    with tersecast.Node(group=(host, int(port)), key_files=[key_file], homing_share=0, **times) as node:
        assert not node.closed


@pytest.mark.parametrize(
    "timeout", [-1, math.nan, -math.inf, 1e30, 10**400, timedelta(seconds=-1), timedelta.max], ids=type
)
def test_a_bad_timeout_is_refused_before_anything_is_done(helm, speaking, timeout):
    for call in (speaking.recv, speaking.flush, helm.close, lambda timeout: speaking.send("x", timeout)):
        with pytest.raises(ValueError, match="timeout must be"):
            call(timeout)
    assert not helm.closed
    assert speaking.send("first", math.inf).number == 0


@pytest.mark.parametrize("timeout", [0, SHORT, timedelta(seconds=SHORT)])
def test_a_timeout_raises_the_built_in_error(speaking, timeout):
    with pytest.raises(TimeoutError, match="waiting for an event"):
        speaking.recv(timeout)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda room: room.send(7), TypeError, "payload must be a str or a bytes-like object, not int"),
        (lambda room: room.cast([1]), TypeError, "payload must be"),
        (lambda room: room.publish(b"k", ""), TypeError, "key must be a str"),
        (lambda room: room.recv("1"), TypeError, "timeout must be a number of seconds"),
        (lambda room: room.recv(True), TypeError, "timeout must be a number of seconds"),
        (lambda room: room.send_to(7, ""), TypeError, "to must be a Member"),
        (lambda room: room.reply("hello", ""), TypeError, "request must be a Request"),
        (lambda room: room.mark_taken(None), TypeError, "event must be an Event"),
        (lambda room: room.try_send_all("abc"), TypeError, "payloads must be an iterable"),
        (lambda room: room.wait_for_members(1.5), TypeError, "count must be an int"),
        (lambda room: room.wait_for_members(-1), ValueError, "count must be from 0"),
        (lambda room: room.send_to("watch", ""), ValueError, "not a member id.*readers"),
        (lambda room: room.publish("a\nb", ""), ValueError, "key"),
        (lambda room: room.send(bytes(tersecast.limits.MESSAGE_BYTES + 1)), ValueError, "16"),
        (lambda room: room.send("\ud800"), ValueError, "surrogates"),
        (lambda room: room.receipt(range(0, 9, 2)), ValueError, "step"),
    ],
)
def test_a_wrong_argument_is_named(speaking, call, error, text):
    with pytest.raises(error, match=text):
        call(speaking)


def test_a_wrong_join_is_refused(helm):
    with pytest.raises(TypeError, match="channel must be a str"):
        helm.join(b"#bridge")
    with pytest.raises(TypeError, match="history must be a bool"):
        helm.join("#bridge", history="no")
    with pytest.raises(ValueError, match="name"):
        helm.join("")
    with pytest.raises(ValueError, match="send_only"):
        helm.join("#bridge", history=True, send_only=True)


def test_everything_public_has_a_docstring():
    items = [getattr(module, name) for module in (tersecast, tersecast.chat) for name in module.__all__]
    for item in list(items):
        if inspect.isclass(item):
            items += [member for name, member in vars(item).items() if not name.startswith("_")]

    documentable = (inspect.isclass, inspect.isroutine, inspect.isgetsetdescriptor, lambda it: type(it) is property)
    assert [item for item in items if any(test(item) for test in documentable) and not item.__doc__] == []


def test_the_version_is_the_projects():
    assert tersecast.__version__ == importlib.metadata.version("tersecast")
    assert f'\nversion = "{tersecast.__version__}"' in (ROOT / "Cargo.toml").read_text()
