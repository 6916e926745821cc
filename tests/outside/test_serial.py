"""Two links on pseudo-terminals, joined by a line that is noisy and out of step with their bytes."""

import os
import pty
import random
import select
import tty
import unittest

from support import PROGRAM, Workspace, private_group


class Serial(unittest.TestCase):
    def test_chat_crosses_at_any_bit_offset_through_noise(self):
        with Workspace() as here:
            ends, groups = [pty.openpty() for _ in range(2)], [private_group() for _ in range(2)]
            for (ours, theirs), group in zip(ends, groups, strict=True):
                tty.setraw(theirs)
                here.callback(os.close, ours)
                here.callback(os.close, theirs)
                here.start(PROGRAM, "link", "--serial", os.ttyname(theirs), "--baud=115200", "--group", group)
            said = "".join(f"fix {number}: all is well\n" for number in range(300))
            listener = here.start(PROGRAM, "listen", "#room", "--group", groups[1], "--count=300", "--timeout=90s")
            here.start(PROGRAM, "send", "#room", here.write("said", said), "--group", groups[0], "--wait-for=1")

            (near, _), (far, _) = ends
            # Each direction is shifted by some bits, and starts in the middle of a frame.
            lines = {near: [far, 3, 0, 20], far: [near, 5, 0, 20]}
            chance = random.Random(1)
            while listener.poll() is None:
                for end in select.select(list(lines), [], [], 0.05)[0]:
                    other, shift, carry, skip = lines[end]
                    data, out = os.read(end, 4096), bytearray()
                    for byte in data[skip:]:
                        out.append((carry << 8 | byte) >> shift & 255 ^ (chance.random() < 0.001))
                        carry = byte
                    lines[end][2:] = carry, max(0, skip - len(data))
                    os.write(other, out)
            self.assertEqual(listener.stdout.read(), said)
