"""Each way of getting tersecast, outside the checkout, runs the main job. Git gives only what is committed."""

import os
import re
import shlex
import shutil
import subprocess
import tarfile
import tomllib
import unittest

from support import PROGRAM, ROOT, TARGET, Workspace, private_group

# Unoptimised and without NATS, and sharing what is built already.
CARGO = {"CARGO_TARGET_DIR": str(TARGET), "CARGO_PROFILE_DEV_DEBUG": os.environ.get("CARGO_PROFILE_DEV_DEBUG", "0")}


def run(*command, **options):
    options.setdefault("env", os.environ | CARGO)
    return subprocess.run(
        [str(part) for part in command], check=True, text=True, stdout=subprocess.PIPE, **options
    ).stdout


class Packaging(unittest.TestCase):
    def setUp(self):
        self.here = self.enterContext(Workspace())
        # Cargo writes the other builds of the program over this one.
        self.program = shutil.copy(PROGRAM, self.here.folder / "built")
        self.addCleanup(shutil.move, self.program, PROGRAM)

    def assert_main_job(self, program):
        group, said = private_group(), "".join(f'{{"x":{n},"y":{n * 7 % 90}}}\n' for n in range(500))
        listener = self.here.start(program, "listen", "#room", "--group", group, "--count=500", "--timeout=60s")
        run(program, "send", "#room", "--group", group, "--wait-for=1", "--timeout=60s", input=said)
        self.assertEqual(listener.stdout.read(), said)

    def test_cargo_install_from_git(self):
        optimised = tomllib.loads((ROOT / "Cargo.toml").read_text())["profile"]["dev"]["package"]
        quick = [f'--config=profile.dev.package."{crate}".opt-level=0' for crate in optimised]
        quick += ["--debug", "--quiet", "--no-default-features"]
        run("cargo", "install", "--locked", *quick, "--git", ROOT.as_uri(), "--root", self.here.folder, "tersecast-cli")
        self.assert_main_job(self.here.folder / "bin/tersecast")

    def test_the_packaged_crates_and_the_readme_example(self):
        run("cargo", "package", "--locked", "--workspace", "--no-verify", "--allow-dirty", "--quiet", cwd=ROOT)
        version, patches = run(self.program, "--version").split()[1], "[patch.crates-io]\n"
        for crate in ["tersecast", "tersecast-cli", "tersecast-codec", "tersecast-protocol", "tersecast-xml"]:
            with tarfile.open(TARGET / f"package/{crate}-{version}.crate") as archive:
                archive.extractall(self.here.folder, filter="data")
            patches += "" if crate.endswith("cli") else f'{crate}.path = "{crate}-{version}"\n'
        (self.here.folder / ".cargo").mkdir()
        self.here.write(".cargo/config.toml", patches)
        run("cargo", "build", "--quiet", "--no-default-features", cwd=self.here.folder / f"tersecast-cli-{version}")
        self.assert_main_job(PROGRAM)

        app, readme = self.here.folder / "readme-app", (ROOT / "README.md").read_text()
        run("cargo", "new", "--vcs=none", app)
        self.here.write("readme-app/src/main.rs", re.search(r"```rust.*?\n(.*?)```", readme, re.DOTALL)[1])
        with (app / "Cargo.toml").open("a") as manifest:
            manifest.write(f'tersecast = "{version}"\n')
        shutil.copy(ROOT / "Cargo.lock", app)
        run("cargo", "build", "--quiet", cwd=app)
        running = self.here.start(TARGET / "debug/readme-app")
        heard = run(self.program, "listen", "#bridge", "--history", "--count=2", "--timeout=60s")
        self.assertEqual(sorted(heard.splitlines()), ["Coming to 270", '{"x":308,"y":78}'])
        run(self.program, "send", "#bridge", "--name=watch", "--wait-for=1", "--timeout=60s", input="Aye")
        self.assertRegex(running.stdout.readline(), "watch: .*Aye")

    def test_the_debian_package_and_its_service(self):
        package = run(ROOT / "deploy/debian/build", self.program, self.here.folder).strip()
        root = self.here.folder / "root"
        run("dpkg-deb", "--extract", package, root)
        self.assert_main_job(root / "usr/bin/tersecast")
        self.assertIn("--tcp", run("zcat", root / "usr/share/man/man1/tersecast-link.1.gz").replace("\\", ""))
        completing = "source $0; COMP_WORDS=(tersecast bri); COMP_CWORD=1; _tersecast tersecast bri; echo $COMPREPLY"
        completions = root / "usr/share/bash-completion/completions/tersecast.bash"
        self.assertEqual(run("bash", "-c", completing, completions), "bridge\n")
        run("promtool", "check", "config", root / "usr/share/tersecast/prometheus/prometheus.yml")

        unit = (root / "lib/systemd/system/tersecast@.service").read_text().replace("=/usr/", f"={root}/usr/")
        verified = run(
            "systemd-analyze",
            "verify",
            "--man=no",
            self.here.write("tersecast@irc.service", unit),
            stderr=subprocess.STDOUT,
        )
        self.assertNotIn("tersecast", verified)
        run(
            "systemd-analyze", "security", "--offline=yes", "--threshold=20", self.here.folder / "tersecast@irc.service"
        )

        # Every commented setting is valid, and every example command is.
        config = re.sub(r"(?m)^#(?=\w)", "", (root / "etc/tersecast/tersecast.toml").read_text()).replace("eth0", "lo")
        run(self.program, "keygen", "-o", self.here.folder / "group.key")
        run(self.program, "listen", "#room", "--timeout=100ms", "--config", self.here.write("tersecast.toml", config))
        for path in (root / "etc/tersecast").glob("*.env"):
            run(self.program, *shlex.split(re.search(r'COMMAND="(.*)"', path.read_text())[1]), "--help")
