"""The examples and the manual run, and Rust, Python and C programs share a channel."""

import os
import re
import subprocess
import sys

import pytest
import tersecast
from support import LONG, PROGRAM, ROOT, next_of, private_group, run_python, texts

EXAMPLES = ROOT / "examples/python"
BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)

# The manual's programs use the default group. This moves them to the test's, on loopback.
IN_PRIVATE_GROUP = """
import functools, sys, tersecast
tersecast.Node = functools.partial(tersecast.Node, group=sys.argv[1])
"""


def read_lines(process, expected):
    """Reads a process's output until each of the expected lines has come."""
    missing = set(expected)
    while missing:
        line = process.stdout.readline()
        assert line, f"{process.args} ended without printing {missing}"
        missing.discard(line.rstrip("\n"))


@pytest.mark.parametrize("block", BLOCKS, ids=range(len(BLOCKS)))
def test_each_program_in_the_manual_prints_what_its_comments_say(tmp_path, block):
    address = private_group()
    with tersecast.Node(name="watch", group=address) as node:
        # The first program expects company.
        room = node.join("#bridge")
        room.send("Aye")
        output = run_python(IN_PRIVATE_GROUP + block, address, folder=tmp_path)

    assert output == re.findall(r"print\(.*  # (.*)", block)


def test_the_readmes_program_talks_as_it_shows(spawn, tmp_path):
    [program] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    script = tmp_path / "watch.py"
    script.write_text(IN_PRIVATE_GROUP + program)

    address = private_group()
    with tersecast.Node(name="helm", group=address) as node:
        room = node.join("#bridge")
        room.send("Coming to 270")
        read_lines(spawn(sys.executable, "-u", script, address), ["helm: 'Coming to 270'"])
        assert texts(room, 1) == ["Aye, 270"]


def test_cursors_draws_the_others_pointers(spawn):
    address = private_group()
    with tersecast.Node(name="watch", group=address) as node:
        board = node.join("#cursors")
        board.publish("junk", "not JSON")
        board.publish("cursor", '{"x":3,"y":4}')

        example = spawn(sys.executable, EXAMPLES / "cursors.py", "helm", "--group", address)
        read_lines(example, ["watch is at 3, 4"])
        assert next_of(tersecast.Message, board).key == "cursor"


def test_survey_asks_each_member_that_serves(spawn):
    address = private_group()
    survey = [sys.executable, EXAMPLES / "survey.py", "--group", address]
    for name in ("bow", "stern"):
        read_lines(spawn(*survey, name, "--serve"), ["serving"])

    output = subprocess.check_output([*survey, "helm", "--wait-for=2"], text=True, timeout=LONG)
    assert [line.split(": ")[0] for line in output.splitlines()] == ["bow", "stern"]
    assert output.count("bytes free") == 2


def test_chat_escapes_what_it_prints_and_ends_with_its_input(spawn):
    address = private_group()
    with tersecast.Node(name="watch", group=address) as node:
        room = node.join("#chat")
        room.send("\x1b[2J")
        example = spawn(sys.executable, EXAMPLES / "chat.py", "helm", "--group", address)
        read_lines(example, [r"<watch> \x1b[2J"])

        example.communicate("Goodnight\n", LONG)
        assert example.returncode == 0
        assert texts(room, 1) == ["Goodnight"]


@pytest.mark.skipif("TERSECAST_C_CHAT" not in os.environ, reason="it needs examples/c/chat.c, which .ci/python builds")
def test_rust_python_and_c_each_hear_the_other_two(spawn):
    address = private_group()
    programs = {
        "python": spawn(sys.executable, EXAMPLES / "chat.py", "python", "--group", address),
        "c": spawn(os.environ["TERSECAST_C_CHAT"], "c", "#chat", f'group = "{address}"'),
    }
    # The program has one command for each direction.
    rust = ["#chat", "--name=rust", "--group", address, f"--timeout={LONG}s"]
    rust_listener = spawn(PROGRAM, "listen", *rust, "--history")

    for name, program in programs.items():
        print(f"Grüße from {name}", file=program.stdin, flush=True)
    subprocess.run([PROGRAM, "send", *rust, "--wait-for=3"], input="Grüße from rust\n", text=True, check=True)

    read_lines(rust_listener, ["Grüße from python", "Grüße from c"])
    for name, program in programs.items():
        read_lines(program, [f"<{other}> Grüße from {other}" for other in {"rust", "python", "c"} - {name}])
    for program in programs.values():
        program.communicate(timeout=LONG)
        assert program.returncode == 0
