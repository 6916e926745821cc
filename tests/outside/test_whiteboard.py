"""The whiteboard, in headless Chromium. With SCREENSHOT=FILE, it saves the README's picture."""

import math
import os
import shutil
import unittest
import urllib.error
import urllib.request

from playwright.sync_api import expect, sync_playwright
from support import BUILT, Workspace, private_group, wait_for

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
INK = "document.querySelector('canvas').getContext('2d').getImageData(0, 0, 1600, 1000).data.filter(v => v).length"
MARKUP = "<img src=x onerror=alert(1)>"


def stroke(page, corners, steps=12):
    """Draws through points that are given as shares of the board."""
    box = page.locator("canvas").bounding_box()
    for index, (x, y) in enumerate(corners):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=steps if index else 1)
        if not index:
            page.mouse.down()
    page.mouse.up()


def say(page, text):
    page.fill("#text", text)
    page.press("#text", "Enter")


class Whiteboard(unittest.TestCase):
    def setUp(self):
        expect.set_options(timeout=60_000)
        self.here = self.enterContext(Workspace())
        self.config = self.here.write("config.toml", f'group = "{private_group()}"')
        chromium = self.enterContext(sync_playwright()).chromium
        self.browser = self.enterContext(chromium.launch(executable_path=shutil.which("chromium"), args=QUIET))

    def participant(self, name):
        program = self.here.start(BUILT / "examples/whiteboard", name, self.config)
        page = self.browser.new_page(viewport={"width": 1100, "height": 590})
        page.goto(program.stdout.readline().strip())
        expect(page.locator("#people")).to_contain_text(f"{name} (you)")
        return program, page

    def assert_same_board(self, one, other):
        wait_for(
            lambda: 0 < one.evaluate(INK) and abs(one.evaluate(INK) / max(other.evaluate(INK), 1) - 1) < 0.01, "ink"
        )

    def test_two_draw_and_chat_and_a_latecomer_sees_it_all(self):
        (program, helm), (_, lookout) = self.participant("helm"), self.participant("lookout")
        stroke(helm, [(0.1, 0.85), (0.3, 0.45), (0.55, 0.25), (0.85, 0.3), (0.81, 0.24), (0.85, 0.3), (0.8, 0.35)], 20)
        stroke(
            lookout,
            [(0.55 + math.cos(t / 9) / 9, 0.62 + math.sin(t / 9) / 7 + math.sin(t / 3) / 70) for t in range(58)],
            1,
        )
        say(lookout, "Shoal here, keep well north")
        expect(helm.locator("#chat")).to_contain_text("Shoal here")
        say(helm, "Passing north, then 095")
        self.assert_same_board(helm, lookout)
        expect(helm.locator(".cursor:visible")).to_have_text("lookout")
        expect(helm.locator("#figures")).to_contain_text("% saved")
        if "SCREENSHOT" in os.environ:
            helm.wait_for_timeout(1000)
            helm.screenshot(path=os.environ["SCREENSHOT"])

        say(helm, MARKUP)
        expect(lookout.locator("#chat p").last).to_have_text(MARKUP)
        expect(lookout.locator(".cursor:visible")).to_have_text("helm")
        program.terminate()
        expect(lookout.locator(".cursor:visible")).to_have_count(0)
        expect(helm.locator("#trouble")).to_contain_text("not answering")

        _, late = self.participant(MARKUP)
        expect(late.locator("#chat p")).to_have_text(["Shoal here, keep well north", "Passing north, then 095", MARKUP])
        self.assert_same_board(late, lookout)
        expect(lookout.locator("#people")).to_contain_text(MARKUP)
        self.assertEqual(lookout.locator("img").count(), 0)
        late.once("dialog", lambda dialog: dialog.accept())
        late.click("#clear")
        wait_for(lambda: lookout.evaluate(INK) == 0, "an empty board")
        expect(late.locator(".cursor:visible")).to_have_text("lookout")
        lookout.close()
        expect(late.locator(".cursor:visible")).to_have_count(0)

    def test_other_origins_cannot_connect(self):
        _, helm = self.participant("helm")
        other = self.browser.new_page()
        other.goto(
            f"data:text/html,<form method=post enctype=text/plain action={helm.url}board><button>go</button></form>"
        )
        other.click("button")
        expect(other.locator("body")).to_contain_text("only this origin")
        for headers in [{"Origin": "http://127.0.0.1:1"}, {"Host": "rebound.example"}]:
            with self.assertRaisesRegex(urllib.error.HTTPError, "403"):
                urllib.request.urlopen(urllib.request.Request(f"{helm.url}events", headers=headers))
