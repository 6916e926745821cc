//! Reads an input as a stream of homing frames, for `decode --stream` and `replay`.

use std::io::BufRead;
use std::path::Path;

use anyhow::{Context, Result};
use tersecast_codec::Error;
use tersecast_codec::homing::{Frame, Synchroniser};

use super::Input;

/// Finds the frames in an input, which may start at any bit and may be damaged.
pub struct FrameReader {
    input: Input,
    synchroniser: Synchroniser,
    has_read_bytes: bool,
}

impl FrameReader {
    /// Opens a file, or standard input if `path` is `None` or `-`.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        Ok(Self {
            input: Input::open(path)?,
            synchroniser: Synchroniser::default(),
            has_read_bytes: false,
        })
    }

    /// Reads more of the input, and returns the frames that end in that part.
    ///
    /// A damaged frame is an `Err` in the list. Returns `None` at the end of the input.
    pub fn next_frames(&mut self) -> Result<Option<Vec<Result<Frame, Error>>>> {
        let Input { reader, name, .. } = &mut self.input;
        // Take whatever has arrived. Waiting to fill a block would delay a live stream.
        let bytes = reader.fill_buf().with_context(|| name.clone())?;
        if bytes.is_empty() {
            return Ok(None);
        }

        let mut frames = Vec::new();
        self.synchroniser.feed(bytes, |frame| frames.push(frame));

        let length = bytes.len();
        reader.consume(length);
        self.has_read_bytes = true;
        Ok(Some(frames))
    }

    /// What error messages call the input.
    pub fn name(&self) -> &str {
        &self.input.name
    }

    /// Whether the input has had any bytes so far.
    pub fn has_read_bytes(&self) -> bool {
        self.has_read_bytes
    }

    /// Whether the input so far stops inside a frame.
    pub fn is_mid_frame(&self) -> bool {
        self.synchroniser.is_mid_frame()
    }
}
