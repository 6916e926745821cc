"""The source keeps its layers, and the manual's links lead somewhere."""

import re
import unittest

from imports import Crate, all_circles
from support import ROOT, Workspace

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE_BLOCK = re.compile(r"```.*?```", re.DOTALL)


def anchors_of(page):
    """Returns the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", CODE_BLOCK.sub("", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


class Imports(unittest.TestCase):
    def test_no_crate_has_a_circle(self):
        self.assertEqual(all_circles(ROOT), [])

    def test_a_circle_is_found_through_folders_and_re_exports(self):
        workspace = self.enterContext(Workspace())
        (workspace.folder / "wire").mkdir()
        workspace.write("lib.rs", "mod send; mod wire; pub use send::Outbox;")
        workspace.write("send.rs", "use crate::{wire::{self, Frame as Sent}};")
        workspace.write("wire/mod.rs", "mod frame; pub use frame::Frame;")
        workspace.write("wire/frame.rs", "fn emit(outbox: crate::Outbox) {}")

        [circle] = Crate(workspace.folder).circles()

        self.assertIn("wire::frame uses send", circle)
        self.assertIn("send uses wire", circle)


class Logging(unittest.TestCase):
    def test_code_that_runs_under_a_lock_does_not_call_tracing_directly(self):
        direct_use = re.compile(r"tracing::(\{[^}]*)?\b(debug|trace)\b")
        for crate in ["protocol", "node"]:
            for path in ROOT.glob(f"middleware/{crate}/src/**/*.rs"):
                with self.subTest(path=path):
                    self.assertNotRegex(path.read_text(), direct_use)


class Manual(unittest.TestCase):
    def test_every_link_leads_to_a_file_and_a_heading(self):
        for page in PAGES:
            for link in re.findall(r"\]\((?!https?:)([^)]+)\)", CODE_BLOCK.sub("", page.read_text())):
                with self.subTest(page=page.name, link=link):
                    path, _, anchor = link.partition("#")
                    target = page.parent / path if path else page
                    self.assertTrue(target.exists())
                    if anchor:
                        self.assertIn(anchor, anchors_of(target))
