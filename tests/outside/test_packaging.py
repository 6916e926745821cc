"""Each way of getting tersecast gives a program that works outside the checkout.

The ways are `cargo install` from git, the packaged crates, and the Debian packages. The first
sees only what has been committed.
"""

import os
import re
import shlex
import shutil
import subprocess
import tarfile
import tomllib
import unittest

from support import BUILT, PROGRAM, ROOT, TARGET, Workspace, private_group

LIBRARY_CRATES = ["tersecast", "tersecast-codec", "tersecast-protocol", "tersecast-xml"]
PROGRAM_CRATE = "tersecast-cli"

# To save time, most builds here share the checkout's target folder and its level of debug info.
# The builds are also unoptimised, and leave out NATS by `--no-default-features`.
ENVIRONMENT = os.environ | {
    "CARGO_TARGET_DIR": str(TARGET),
    "CARGO_PROFILE_DEV_DEBUG": os.environ.get("CARGO_PROFILE_DEV_DEBUG", "0"),
}


def run(*command, **options):
    """Runs a command that must succeed, and returns its output. `options` go to `subprocess.run`."""
    arguments = [str(argument) for argument in command]
    result = subprocess.run(arguments, check=True, text=True, stdout=subprocess.PIPE, env=ENVIRONMENT, **options)
    return result.stdout


class Packaging(unittest.TestCase):
    def setUp(self):
        self.workspace = self.enterContext(Workspace())
        self.folder = self.workspace.folder

        # The builds here overwrite PROGRAM, so keep the checkout's own build and put it back.
        self.checkout_program = shutil.copy(PROGRAM, self.folder / "built")
        self.addCleanup(shutil.move, self.checkout_program, PROGRAM)

    def test_cargo_install_from_git(self):
        manifest = tomllib.loads((ROOT / "Cargo.toml").read_text())
        optimised_crates = manifest["profile"]["dev"]["package"]
        quick_build = ["--debug", "--quiet", "--no-default-features"]
        for crate in optimised_crates:
            quick_build.append(f'--config=profile.dev.package."{crate}".opt-level=0')

        # In a shared target folder, Cargo would reuse the crates that it had built from an earlier commit.
        quick_build.append(f"--target-dir={self.folder / 'target'}")

        source = ["--git", ROOT.as_uri()]
        run("cargo", "install", "--locked", *quick_build, *source, "--root", self.folder, PROGRAM_CRATE)

        self.assert_carries_messages(self.folder / "bin/tersecast")

    def test_the_packaged_crates_and_the_manuals_examples(self):
        _name, version = run(self.checkout_program, "--version").split()[:2]
        self.unpack_crates(version)

        program_folder = self.folder / f"{PROGRAM_CRATE}-{version}"
        run("cargo", "build", "--quiet", "--no-default-features", cwd=program_folder)
        self.assert_carries_messages(PROGRAM)

        self.assert_readme_example_talks(self.build_example("README.md", "readme-app", version))
        self.assert_guide_example_talks(self.build_example("docs/getting-started.md", "watchroom", version))

    def test_the_debian_package_and_its_service(self):
        package = run(ROOT / "deploy/debian/build", self.checkout_program, self.folder).strip()
        root = self.folder / "root"
        run("dpkg-deb", "--extract", package, root)

        self.assert_carries_messages(root / "usr/bin/tersecast")
        self.assert_has_manual_pages(root)
        self.assert_bash_completes_commands(root)
        run("promtool", "check", "config", root / "usr/share/tersecast/prometheus/prometheus.yml")
        self.assert_service_is_valid_and_confined(root)
        self.assert_example_settings_are_valid(root)

    def test_the_debian_packages_of_the_c_library(self):
        runtime, development = run(ROOT / "deploy/debian/build-library", "--debug", self.folder).split()
        version = run("dpkg-deb", "--field", runtime, "Version").strip()
        self.assertIn("libc6", run("dpkg-deb", "--field", runtime, "Depends"))
        self.assertIn(f"libtersecast0 (= {version})", run("dpkg-deb", "--field", development, "Depends"))
        self.assertEqual(run("dpkg-deb", "--info", runtime, "shlibs"), f"libtersecast 0 libtersecast0 (>= {version})\n")

        root = self.folder / "root"
        run("dpkg-deb", "--extract", runtime, root)
        run("dpkg-deb", "--extract", development, root)
        multiarch = run("dpkg-architecture", "--query", "DEB_HOST_MULTIARCH").strip()
        libraries = root / "usr/lib" / multiarch
        search = [f"PKG_CONFIG_LIBDIR={libraries}/pkgconfig", f"PKG_CONFIG_SYSROOT_DIR={root}"]
        flags = run("env", *search, "pkg-config", "--cflags", "--libs", "--static", "tersecast")

        example = root / "usr/share/doc/libtersecast-dev/examples/chat.c"
        static_flags = flags.replace("-ltersecast", "-l:libtersecast.a")
        run("cc", example, "-o", self.folder / "shared", *flags.split())
        run("cc", example, "-o", self.folder / "static", *static_flags.split())
        self.assert_c_example_talks(self.folder / "static")

        # A program that has been built needs only the first package.
        shutil.rmtree(root)
        run("dpkg-deb", "--extract", runtime, root)
        self.assert_c_example_talks("env", f"LD_LIBRARY_PATH={libraries}", self.folder / "shared")

    def assert_c_example_talks(self, *example):
        """Checks that the C example prints what the program sends."""
        group = private_group()
        chat = self.workspace.start(*example, "watch", "#bridge", f'group = "{group}"', stdin=subprocess.PIPE)
        options = ["--name=helm", "--group", group, "--wait-for=1", "--timeout=60s"]
        run(self.checkout_program, "send", "#bridge", *options, input="Coming to 270\n")

        self.assertIn("<helm> Coming to 270\n", chat.stdout)
        chat.stdin.close()
        self.assertEqual(chat.wait(), 0)

    def assert_carries_messages(self, program):
        """Checks that `program` gets 500 lines from `send` to `listen` unchanged."""
        count = 500
        lines = "".join(f'{{"x":{number},"y":{number * 7 % 90}}}\n' for number in range(count))
        options = ["#room", "--group", private_group(), "--timeout=60s"]

        listener = self.workspace.start(program, "listen", *options, f"--count={count}")
        run(program, "send", *options, "--wait-for=1", input=lines)

        self.assertEqual(listener.stdout.read(), lines)

    def unpack_crates(self, version):
        """Packages the crates, and unpacks them so that builds in the folder find them as if published."""
        run("cargo", "package", "--locked", "--workspace", "--no-verify", "--allow-dirty", "--quiet", cwd=ROOT)
        for crate in [*LIBRARY_CRATES, PROGRAM_CRATE]:
            with tarfile.open(TARGET / f"package/{crate}-{version}.crate") as archive:
                archive.extractall(self.folder, filter="data")

        patches = "".join(f'{crate}.path = "{crate}-{version}"\n' for crate in LIBRARY_CRATES)
        (self.folder / ".cargo").mkdir()
        self.workspace.write(".cargo/config.toml", f"[patch.crates-io]\n{patches}")

    def build_example(self, page, name, version):
        """Builds a page's first Rust example as a new project called `name`, and returns the program."""
        project = self.folder / name
        run("cargo", "new", "--vcs=none", project)

        example = re.search(r"```rust.*?\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]
        (project / "src/main.rs").write_text(example)
        with (project / "Cargo.toml").open("a") as manifest:
            manifest.write(f'tersecast = "{version}"\n')
        # With the same versions of the dependencies, what has been built already can be reused.
        shutil.copy(ROOT / "Cargo.lock", project)

        run("cargo", "build", "--quiet", cwd=project)
        return BUILT / name

    def assert_readme_example_talks(self, example):
        """Checks the conversation that the README shows. It is in the default group, on loopback."""
        helm = self.workspace.start(example, "helm", "Coming to 270")
        # Make sure that helm has spoken before watch starts.
        heard = run(self.checkout_program, "listen", "#bridge", "--history", "--count=1", "--timeout=60s")
        self.assertEqual(heard, "Coming to 270\n")

        watch = self.workspace.start(example, "watch", "Aye, 270")

        self.assertEqual(watch.stdout.readline(), "helm: Coming to 270\n")
        self.assertEqual(helm.stdout.readline(), "watch: Aye, 270\n")

    def assert_guide_example_talks(self, example):
        """Checks that a latecomer gets the chat and only the newest status, as the guide shows."""
        helm = self.workspace.start(example, "helm", stdin=subprocess.PIPE)
        print("/status at the wheel", "/status at the chart table", "Coming to 270", sep="\n", file=helm.stdin)
        helm.stdin.flush()
        # When the chat line has been heard, helm has published both statuses.
        listener = self.workspace.start(self.checkout_program, "listen", "#watch", "--history", "--timeout=60s")
        self.assertIn("Coming to 270\n", listener.stdout)
        listener.terminate()
        listener.wait()

        watch = self.workspace.start(example, "watch", stdin=subprocess.PIPE)

        shown = {watch.stdout.readline() for _ in range(3)}
        self.assertEqual(shown, {"* helm is here\n", "* helm is at the chart table\n", "<helm> Coming to 270\n"})

    def assert_has_manual_pages(self, root):
        page = run("zcat", root / "usr/share/man/man1/tersecast-link.1.gz")
        # In a manual page each hyphen is escaped.
        self.assertIn("--tcp", page.replace("\\", ""))

    def assert_bash_completes_commands(self, root):
        # This does what bash would on `tersecast bri<Tab>`.
        script = "source $0; COMP_WORDS=(tersecast bri); COMP_CWORD=1; _tersecast tersecast bri; echo $COMPREPLY"
        completions = root / "usr/share/bash-completion/completions/tersecast.bash"
        self.assertEqual(run("bash", "-c", script, completions), "bridge\n")

    def assert_service_is_valid_and_confined(self, root):
        # The package is not installed, so the unit's paths must point to where it was extracted.
        template = (root / "lib/systemd/system/tersecast@.service").read_text()
        unit = self.workspace.write("tersecast@irc.service", template.replace("=/usr/", f"={root}/usr/"))

        # It may warn of the system's other units, but must have nothing to say about this one.
        warnings = run("systemd-analyze", "verify", "--man=no", unit, stderr=subprocess.STDOUT)
        self.assertNotIn("tersecast", warnings)

        # This fails if the unit's exposure is more than 20 out of 100.
        run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)

    def assert_example_settings_are_valid(self, root):
        """Checks every setting that the config file has commented out, and every example command."""
        examples = root / "etc/tersecast"

        # A setting has no space after its `#`, and a real comment has one.
        uncommented = re.sub(r"(?m)^#(?=\w)", "", (examples / "tersecast.toml").read_text())
        config = self.workspace.write("tersecast.toml", uncommented.replace("eth0", "lo"))
        # The settings name this key file.
        run(self.checkout_program, "keygen", "-o", self.folder / "group.key")
        run(self.checkout_program, "listen", "#room", "--timeout=100ms", "--config", config)

        for path in examples.glob("*.env"):
            command = re.search(r'COMMAND="(.*)"', path.read_text())[1]
            # With `--help` at the end, the options are parsed but nothing is run.
            run(self.checkout_program, *shlex.split(command), "--help")
