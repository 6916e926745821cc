"""The document example: a newcomer gets the document from one member, and edits from then on."""

import subprocess
import unittest

from support import BUILT, Workspace, private_group

EXAMPLE = BUILT / "examples/document"


class Document(unittest.TestCase):
    def setUp(self):
        self.workspace = self.enterContext(Workspace())
        self.group = private_group()

    def join(self, name, settings=""):
        config = self.workspace.write(f"{name}.toml", f'group = "{self.group}"\n{settings}')
        return self.workspace.start(EXAMPLE, name, config, stdin=subprocess.PIPE, bufsize=1)

    def test_a_newcomer_gets_the_document_although_nobody_holds_the_edits(self):
        helm = self.join("helm")
        lookout = self.join("lookout", "history_messages = 0")
        for edit in ["heading=260\n", "heading=270\n", "speed=12\n"]:
            helm.stdin.write(edit)
            self.assertEqual(lookout.stdout.readline(), edit)
        helm.stdin.close()
        self.assertEqual(helm.wait(), 0)

        relief = self.join("relief")
        self.assertEqual(relief.stdout.readline(), "heading=270\n")
        self.assertEqual(relief.stdout.readline(), "speed=12\n")

        # Its own edit builds on the snapshot, and so wins over the older one.
        relief.stdin.write("heading=180\n")
        self.assertEqual(lookout.stdout.readline(), "heading=180\n")
