//! Reads a command's input, from a file or from standard input.
//!
//! [`Input`] opens the source. [`LineReader`] reads it as text with one message to a line,
//! and [`FrameReader`] reads it as a binary stream of homing frames.

mod frames;
mod lines;

use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result};

pub use self::frames::FrameReader;
pub use self::lines::{Batch, LineReader};

/// The most that one read takes in. It is the default capacity of a pipe on Linux.
const BUFFER_BYTES: usize = 64 << 10;

/// An open file or standard input.
pub struct Input {
    pub reader: BufReader<Box<dyn Read + Send>>,
    /// What error messages call this input.
    pub name: String,
    origin: Origin,
}

/// What kind of thing an input is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// A regular file, and its size when it was opened.
    File {
        bytes: u64,
    },
    Terminal,
    /// A pipe, a socket or a device.
    Stream,
}

impl Origin {
    fn of_file(file: &File) -> Self {
        match file.metadata() {
            Ok(metadata) if metadata.is_file() => Self::File {
                bytes: metadata.len(),
            },
            _ if file.is_terminal() => Self::Terminal,
            _ => Self::Stream,
        }
    }

    fn of_stdin() -> Self {
        if io::stdin().is_terminal() {
            return Self::Terminal;
        }

        // The shell may have opened a file for us.
        #[cfg(unix)]
        if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned() {
            return Self::of_file(&File::from(descriptor));
        }
        Self::Stream
    }
}

impl Input {
    /// Opens a file, or standard input if `path` is `None` or `-`.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) if path != Path::new("-") => {
                let name = path.display().to_string();
                let file = File::open(path).with_context(|| name.clone())?;
                let origin = Origin::of_file(&file);
                Ok(Self {
                    origin,
                    ..Self::new(file, name)
                })
            }
            _ => Ok(Self {
                origin: Origin::of_stdin(),
                ..Self::new(io::stdin(), "standard input".into())
            }),
        }
    }

    fn new(source: impl Read + Send + 'static, name: String) -> Self {
        Self {
            reader: BufReader::with_capacity(BUFFER_BYTES, Box::new(source)),
            name,
            origin: Origin::Stream,
        }
    }
}
