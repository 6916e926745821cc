"""What `send` and `listen` show of a long transfer, when standard error is a terminal."""

import fcntl
import os
import pty
import random
import re
import select
import struct
import subprocess
import termios
import unittest

from support import PROGRAM, Workspace, private_group, wait_for

# At this rate the inputs below would take minutes, so every test sees them part of the way.
RATE = 200_000
INPUT_BYTES = 4_000_000

# A bar that has moved, and whose counts have reached kibibytes.
MOVING_BAR = r"[1-9]\d?% [\d.]+ KiB of 3\.81 MiB sent, [\d.]+ KiB confirmed"


class Terminal:
    """A pseudo-terminal of 100 columns, and all that has been written to it."""

    def __init__(self, workspace):
        self.screen, self.device = pty.openpty()
        workspace.callback(os.close, self.screen)
        workspace.callback(os.close, self.device)
        fcntl.ioctl(self.device, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
        self.written = b""

    def text(self):
        while select.select([self.screen], [], [], 0)[0]:
            self.written += os.read(self.screen, 65536)
        return self.written.decode(errors="replace")

    def wait_for(self, pattern):
        wait_for(lambda: re.search(pattern, self.text()), pattern)


class Progress(unittest.TestCase):
    def setUp(self):
        self.workspace = self.enterContext(Workspace())
        self.group = private_group()
        self.sending = Terminal(self.workspace)
        self.listening = Terminal(self.workspace)

    def start(self, command, *options, **streams):
        environment = {**os.environ, "TERM": "xterm"}
        arguments = [PROGRAM, command, "#room", "--group", self.group, *options]
        return self.workspace.start(*arguments, env=environment, **streams)

    def start_transfer(self, messages, *options, stderr=None):
        """Starts to send `INPUT_BYTES` that do not compress, as this many messages."""
        rng = random.Random(1)
        lines = [rng.randbytes(INPUT_BYTES // messages).hex() for _ in range(messages)]
        path = self.workspace.write("input", "\n".join(lines) + "\n")

        quiet = subprocess.DEVNULL
        self.start("listen", "--name", "watch", stdout=quiet, stderr=self.listening.device)
        options = [path, "--hex", "--name", "helm", "--rate", RATE, "--wait-for", 1, *options]
        return self.start("send", *options, stderr=stderr or self.sending.device)

    def test_one_large_message_shows_at_both_ends(self):
        self.start_transfer(1)

        self.sending.wait_for(MOVING_BAR)
        self.listening.wait_for(r"receiving from helm: [\d.]+ KiB so far")

    def test_many_messages_count_towards_the_whole_file(self):
        self.start_transfer(10_000)

        self.sending.wait_for(MOVING_BAR)

    def test_messages_to_one_member_have_a_bar_too(self):
        self.start_transfer(10_000, "--to", "watch")

        self.sending.wait_for(MOVING_BAR)

    def test_a_pipe_gets_only_plain_lines(self):
        sender = self.start_transfer(1, stderr=subprocess.PIPE)

        # This comes well after a bar would have appeared.
        self.assertEqual(sender.stderr.readline(), "tersecast: waiting for watch to confirm\n")
