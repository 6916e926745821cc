//! The error type of every fallible call in this crate.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tersecast_protocol::Error as ProtocolError;

/// The reason why a call failed.
///
/// If a call that sends a message fails, no part of that message has been sent. The exception is a
/// [request](crate::Channel::request), which may fail while it waits for the reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The send queue had no room within the timeout.
    #[error("the send queue is full")]
    Full,
    /// What the call was waiting for did not happen within the timeout.
    #[error("timed out")]
    Timeout,
    /// The members with these names did not confirm a message within the timeout.
    #[error("not confirmed by {}", .0.join(", "))]
    Unconfirmed(Vec<String>),
    /// The node has been closed or dropped.
    #[error("the node has been closed")]
    Closed,
    /// One of the node's threads has panicked, and the node has stopped. The text is the
    /// panic's message.
    #[error("the node has failed: {0}")]
    Failed(String),
    /// A message, key, name or setting is not allowed. The text says why.
    #[error("{0}")]
    Invalid(String),
    /// A config, key, model or schema file cannot be read, or its contents are not valid.
    #[error("{}: {problem}", .path.display())]
    File {
        /// The path of the file.
        path: PathBuf,
        /// What is wrong with the file.
        problem: String,
    },
    /// The [store](crate::Builder::store) cannot be opened, read or written. The failure has
    /// not destroyed anything in it.
    #[error("the store {}: {problem}", .path.display())]
    Store {
        /// The store's folder.
        path: PathBuf,
        /// What is wrong with the store.
        problem: String,
    },
    /// A value cannot be written as JSON, or a message is not the JSON that was expected.
    #[error("not the expected JSON: {0}")]
    Json(String),
    /// The [metrics](crate::Builder::metrics) cannot be served at this address.
    #[error("cannot serve metrics on {0}: {1}")]
    Metrics(SocketAddr, io::Error),
    /// The operating system refused a thread, a file descriptor or random bytes.
    #[error("cannot start the node: {0}")]
    System(io::Error),

    /// The recipient of a direct message, request or reply is not reading the channel, or has
    /// gone. The text names it.
    #[error("{0}")]
    Unreachable(String),

    /// The recipient, or a link on the way to it, runs a release that cannot serve this call. The
    /// text names the recipient.
    #[error("{0}")]
    Unsupported(String),
}

/// The result of a fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Returns an [`Error::File`] for the file at `path`.
    pub(crate) fn in_file(path: &Path, problem: impl ToString) -> Self {
        Self::File {
            path: path.into(),
            // The TOML parser's messages end with a line break.
            problem: problem.to_string().trim_end().into(),
        }
    }

    /// Returns the same error again, for another call that failed for the same reason.
    pub(crate) fn duplicate(&self) -> Self {
        match self {
            Self::Closed => Self::Closed,
            Self::Failed(cause) => Self::Failed(cause.clone()),
            Self::Store { path, problem } => Self::Store {
                path: path.clone(),
                problem: problem.clone(),
            },
            other => Self::Invalid(other.to_string()),
        }
    }

    /// Replaces a timeout with an error that names the members who caused it, if there are any.
    pub(crate) fn naming_unconfirmed(self, names: Vec<String>) -> Self {
        match self {
            Self::Timeout if !names.is_empty() => Self::Unconfirmed(names),
            error => error,
        }
    }

    /// Converts an error of the protocol crate.
    ///
    /// This is not a `From` impl, because that would make the protocol's error type part of
    /// this crate's stable API.
    pub(crate) fn from_protocol(error: ProtocolError) -> Self {
        match error {
            ProtocolError::Full => Self::Full,
            ProtocolError::Closed => Self::Closed,
            ProtocolError::NotReachable(cause) => Self::Unreachable(cause),
            ProtocolError::Unsupported(cause) => Self::Unsupported(cause),
            other => Self::Invalid(other.to_string()),
        }
    }
}
