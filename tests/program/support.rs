//! Starts the program, watches its output, and checks how it ends.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Seek, Write};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::{NamedTempFile, TempDir};
use tersecast::{Builder, Node};

/// The binary under test.
pub const TERSECAST: &str = env!("CARGO_BIN_EXE_tersecast");

/// The longest wait for anything that should happen. Only a failing test waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(90);

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Runs `tersecast` with no input, and waits for it to exit.
#[track_caller]
pub fn run(arguments: &str) -> Exit {
    start(arguments).wait()
}

/// Runs `tersecast` on this input, and waits for it to exit.
#[track_caller]
pub fn run_with_input(arguments: &str, input: &[u8]) -> Exit {
    start_with_input(arguments, input).wait()
}

/// Starts `tersecast` with no input.
pub fn start(arguments: &str) -> Process {
    tersecast(arguments).start()
}

/// Starts `tersecast` on this input.
pub fn start_with_input(arguments: &str, input: &[u8]) -> Process {
    tersecast(arguments).input(input).start()
}

/// Prepares to start `tersecast`, for a test that has more to set up.
pub fn tersecast(arguments: &str) -> Launcher {
    Launcher::new(Command::new(TERSECAST), arguments)
}

/// A command that has not been started yet.
///
/// Its input and output are temporary files, so that it can never block on a full pipe.
pub struct Launcher {
    command: Command,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Launcher {
    /// Adds `arguments`, which are split at white space. No shell sees them.
    pub fn new(mut command: Command, arguments: &str) -> Self {
        let stdout = NamedTempFile::new().unwrap();
        let stderr = NamedTempFile::new().unwrap();
        command
            .args(arguments.split_whitespace())
            .env_remove("RUST_LOG")
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Self {
            command,
            stdout,
            stderr,
        }
    }

    pub fn input(self, input: &[u8]) -> Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input).unwrap();
        file.rewind().unwrap();
        self.stdin(file)
    }

    pub fn stdin(mut self, stdin: impl Into<Stdio>) -> Self {
        self.command.stdin(stdin);
        self
    }

    /// Sends standard output elsewhere, so that [`Process::stdout`] stays empty.
    pub fn stdout(mut self, stdout: impl Into<Stdio>) -> Self {
        self.command.stdout(stdout);
        self
    }

    /// Sends standard error elsewhere, so that [`Process::stderr`] stays empty.
    pub fn stderr(mut self, stderr: impl Into<Stdio>) -> Self {
        self.command.stderr(stderr);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn start(mut self) -> Process {
        Process {
            child: self.command.spawn().unwrap(),
            stdout: self.stdout,
            stderr: self.stderr,
        }
    }

    #[track_caller]
    pub fn run(self) -> Exit {
        self.start().wait()
    }
}

/// A running process. Dropping it kills the process with SIGKILL.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    /// All that it has written to standard output so far.
    pub fn stdout(&self) -> Vec<u8> {
        fs::read(&self.stdout).unwrap()
    }

    /// All that it has written to standard error so far. That may end inside a character.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned()
    }

    /// Waits until it has written anything to standard output.
    #[track_caller]
    pub fn wait_for_output(&self) {
        wait_until(|| !self.stdout().is_empty());
    }

    /// Waits for `words` on standard error, and returns the rest of their line.
    #[track_caller]
    pub fn wait_for_stderr(&self, words: &str) -> String {
        let rest_of_line = || {
            let stderr = self.stderr();
            let (_, after_words) = stderr.split_once(words)?;
            let (rest, _) = after_words.split_once('\n')?;
            Some(rest.to_owned())
        };
        wait_until(|| rest_of_line().is_some());
        rest_of_line().unwrap()
    }

    /// Sends a signal, which is named as `kill` takes it, such as `TERM`.
    #[track_caller]
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &script]).status().unwrap();
        assert!(status.success());
    }

    /// Waits for it to exit.
    #[track_caller]
    pub fn wait(mut self) -> Exit {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        Exit {
            status: self.child.wait().unwrap().code(),
            stdout: self.stdout(),
            stderr: fs::read_to_string(&self.stderr).unwrap(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have exited already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// How a process ended, and what it wrote.
#[derive(Debug)]
pub struct Exit {
    /// `None` if a signal killed it.
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Exit {
    /// Checks for status 0, and returns the output.
    #[track_caller]
    pub fn expect_success(self) -> Vec<u8> {
        self.expect(0, "")
    }

    /// Checks for status 0 with these words on standard error, and returns the output.
    #[track_caller]
    pub fn expect_warning(self, words: &str) -> Vec<u8> {
        self.expect(0, words)
    }

    /// Checks for status 1 with these words on standard error, and returns the output.
    #[track_caller]
    pub fn expect_failure(self, words: &str) -> Vec<u8> {
        self.expect(1, words)
    }

    /// Checks for status 2 with these words on standard error.
    #[track_caller]
    pub fn expect_misuse(self, words: &str) {
        self.expect(2, words);
    }

    #[track_caller]
    fn expect(self, status: i32, words: &str) -> Vec<u8> {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert_contains(&self.stderr, words);
        self.stdout
    }
}

/// Polls a condition until it holds, and panics after [`TIMEOUT`].
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < TIMEOUT, "waited too long");
        thread::sleep(POLL_INTERVAL);
    }
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "{part:?} in:\n{text}");
}

/// Like `assert_eq!`, for outputs that are too long to print.
#[track_caller]
pub fn assert_same_bytes(actual: &[u8], expected: &[u8]) {
    assert!(
        actual == expected,
        "got {} bytes that differ from the {} expected",
        actual.len(),
        expected.len()
    );
}

/// Joins messages into an input that has one on each line.
pub fn lines(messages: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for message in messages {
        bytes.extend_from_slice(message.as_ref());
        bytes.push(b'\n');
    }
    bytes
}

pub fn count_lines(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte == b'\n').count()
}

#[track_caller]
pub fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

/// Parses an output that has a JSON value on each line.
#[track_caller]
pub fn json_lines(bytes: &[u8]) -> Vec<serde_json::Value> {
    let lines = str::from_utf8(bytes).unwrap().lines();
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// The path of a file in a temporary folder, for use in arguments.
pub fn path_in(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).display().to_string()
}

/// The settings of a node inside the test's own process.
pub fn node_in(group: SocketAddr) -> Builder {
    Node::builder().group(group)
}

/// Says that a test cannot run here.
#[expect(
    clippy::explicit_write,
    reason = "the test harness hides `eprintln!` in a test that passes"
)]
pub fn report_skipped(reason: &str) {
    writeln!(io::stderr(), "skipped a test: {reason}").unwrap();
}
