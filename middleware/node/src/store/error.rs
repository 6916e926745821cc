//! Turns the errors of redb and the file system into causes that an operator can act on.

use std::io::{self, ErrorKind};
use std::path::Path;

use crate::error::Error;

pub(super) type Result<T> = std::result::Result<T, StoreError>;

/// The reason why a store cannot be used. Each message follows "the store FOLDER: ".
#[derive(Debug, thiserror::Error)]
pub(super) enum StoreError {
    #[error("it is in use by another program, or by another node of this one")]
    InUse,
    #[error("the disk is full")]
    DiskFull,
    #[error(
        "it is in version {found} of the store format, \
         and this program reads up to version {supported}"
    )]
    UnknownVersion { found: u64, supported: u64 },
    #[error("it is damaged, or is not a tersecast store ({0}); move it aside to start afresh")]
    Damaged(String),
    #[error("{0}")]
    Other(String),
}

impl StoreError {
    /// Converts this to the public error, which names the store's folder.
    pub fn in_folder(self, folder: &Path) -> Error {
        Error::Store {
            path: folder.into(),
            problem: self.to_string(),
        }
    }

    fn from_io(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::DiskFull
            }
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof => Self::Damaged(error.to_string()),
            // Creating the folder fails in these ways if a file is in its place.
            ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
                Self::Other("it is not a folder".into())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

/// Lets `?` convert an `io::Error` or any of redb's several error types.
impl<E> From<E> for StoreError
where
    redb::Error: From<E>,
{
    fn from(error: E) -> Self {
        match redb::Error::from(error) {
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::Io(error) => Self::from_io(error),
            other => Self::Damaged(other.to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn io_errors_are_sorted_by_what_the_operator_can_do() {
        let convert = |kind| StoreError::from(io::Error::from(kind));

        assert!(matches!(
            convert(ErrorKind::QuotaExceeded),
            StoreError::DiskFull
        ));
        assert!(matches!(
            convert(ErrorKind::UnexpectedEof),
            StoreError::Damaged(_)
        ));
        assert!(matches!(
            convert(ErrorKind::PermissionDenied),
            StoreError::Other(_)
        ));
    }
}
