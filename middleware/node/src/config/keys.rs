//! Generates group keys, and reads those that the app gives, as bytes or in files.
//!
//! A key file has one key to a line, as 64 hexadecimal digits. A `#` starts a comment. No error
//! from this module may quote a key, or a line that could be most of one.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use tersecast_protocol::{Key, Sealing};

use super::text_file;
use crate::error::{Error, Result};
use crate::notice::Notice;

/// The size of a ChaCha20-Poly1305 key.
const KEY_BYTES: usize = 32;

/// How many keys a node accepts at once. Two are enough to change a group's key, and each
/// one more would cost another attempt to decrypt every foreign datagram.
const MAX_KEYS: usize = 2;

const TOO_MANY_KEYS: &str = "at most two keys can be in use at once";

/// A key as the app gave it to [`Builder::key`](crate::Builder::key). It has not been checked.
#[derive(Clone)]
pub(crate) struct GivenKey(pub Vec<u8>);

impl GivenKey {
    fn parse(&self) -> Result<Key> {
        let Self(given) = self;
        if let Ok(bytes) = given.as_slice().try_into() {
            return Ok(Key::new(bytes));
        }

        // A key chain or an environment variable may well add a line break to the digits.
        let mut bytes = [0; KEY_BYTES];
        match hex::decode_to_slice(given.trim_ascii(), &mut bytes) {
            Ok(()) => Ok(Key::new(bytes)),
            Err(_) => Err(Error::Invalid(format!(
                "a key is 32 bytes or 64 hexadecimal digits, and these {} bytes are neither",
                given.len()
            ))),
        }
    }
}

/// Keeps the key out of a builder's debug output.
impl fmt::Debug for GivenKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("GivenKey(..)")
    }
}

/// Generates a random group key, in the form of a line of a
/// [key file](crate::Builder::key_file).
///
/// # Errors
///
/// [`Error::System`] if the operating system cannot supply random bytes.
pub fn generate_key() -> Result<String> {
    let key: [u8; KEY_BYTES] = random_bytes()?;
    Ok(hex::encode(key))
}

/// Returns bytes from the operating system's secure random number generator.
pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::System(io::Error::other(error.to_string())))?;
    Ok(bytes)
}

/// Returns what the protocol needs to encrypt with the `given` keys and those in the files, or
/// `None` if there are none. Each file that other users can read adds a notice.
pub(super) fn load(
    given: &[GivenKey],
    paths: &[PathBuf],
    notices: &mut Vec<Notice>,
) -> Result<Option<Sealing>> {
    let mut keys: Vec<Key> = given.iter().map(GivenKey::parse).collect::<Result<_>>()?;
    if keys.len() > MAX_KEYS {
        return Err(Error::Invalid(TOO_MANY_KEYS.into()));
    }

    for path in paths {
        keys.extend(read_file(path)?);
        if keys.len() > MAX_KEYS {
            return Err(Error::in_file(path, TOO_MANY_KEYS));
        }
        if is_readable_by_others(path) {
            notices.push(Notice::ExposedKey { path: path.clone() });
        }
    }

    if keys.is_empty() {
        return Ok(None);
    }
    // The node sends with the first key. A second one only decrypts, during a change of key.
    let sending_key = keys.remove(0);
    Ok(Some(Sealing {
        key: sending_key,
        others: keys,
        first_nonce: random_bytes()?,
    }))
}

fn read_file(path: &Path) -> Result<Vec<Key>> {
    // The usual error for a missing file quotes its path, which in this case is the key.
    if !path.exists() && parse(&path.to_string_lossy()).is_ok() {
        return Err(Error::Invalid(
            "a key was given in place of its file's name; save it in a file".into(),
        ));
    }

    let text = text_file::read(path)?;
    parse(&text).map_err(|problem| Error::in_file(path, problem))
}

/// Parses the text of a key file, which must hold at least one key.
pub(super) fn parse(text: &str) -> std::result::Result<Vec<Key>, String> {
    let mut keys = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let digits = strip_comment(line).trim();
        if digits.is_empty() {
            continue;
        }

        let mut bytes = [0; KEY_BYTES];
        if hex::decode_to_slice(digits, &mut bytes).is_err() {
            return Err(format!(
                "line {} is not a key; a key is 64 hexadecimal digits, from `tersecast keygen`",
                index + 1
            ));
        }
        keys.push(Key::new(bytes));
    }

    if keys.is_empty() {
        return Err("there is no key in it".into());
    }
    Ok(keys)
}

/// Replaces with stars each run of hexadecimal digits that could be most of a key.
pub(super) fn redact(text: &str) -> String {
    let mut redacted = String::new();
    // Each piece is a run of digits, and then the one character that ends it.
    for piece in text.split_inclusive(|character: char| !character.is_ascii_hexdigit()) {
        let digits = piece.bytes().take_while(u8::is_ascii_hexdigit).count();
        if digits >= KEY_BYTES {
            redacted.push_str(&"*".repeat(digits));
            redacted.push_str(&piece[digits..]);
        } else {
            redacted.push_str(piece);
        }
    }
    redacted
}

fn strip_comment(line: &str) -> &str {
    line.split_once('#').map_or(line, |(before, _)| before)
}

#[cfg(unix)]
fn is_readable_by_others(path: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;

    const GROUP_OR_WORLD_READ: u32 = 0o044;

    // A key may come through a pipe, whose permissions do not matter.
    path.metadata().is_ok_and(|metadata| {
        metadata.is_file() && metadata.permissions().mode() & GROUP_OR_WORLD_READ != 0
    })
}

#[cfg(not(unix))]
fn is_readable_by_others(_: &Path) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use tempfile::NamedTempFile;

    use super::*;

    /// Writes `count` keys to a file that only its owner can read.
    fn key_file(count: usize) -> NamedTempFile {
        let keys: Vec<String> = (0..count).map(|_| generate_key().unwrap()).collect();
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, keys.join("\n")).unwrap();
        file
    }

    #[test]
    fn comments_and_blank_lines_are_skipped() {
        let key = generate_key().unwrap();
        let text = format!("# the ship's keys\n\n  {key} # old\n{}", key.to_uppercase());

        assert_eq!(parse(&text).unwrap().len(), 2);
        assert_eq!(parse("# none yet").unwrap_err(), "there is no key in it");
    }

    #[test]
    fn a_bad_line_is_numbered_but_not_quoted() {
        let truncated = &generate_key().unwrap()[1..];
        let error = parse(&format!("# first\n{truncated}")).unwrap_err();

        assert!(error.starts_with("line 2 is not a key"));
        assert!(!error.contains(truncated));
    }

    #[test]
    fn a_given_key_is_bytes_or_digits_and_is_never_shown() {
        let digits = generate_key().unwrap();
        assert!(GivenKey(vec![7; KEY_BYTES]).parse().is_ok());
        assert!(GivenKey(format!("{digits}\n").into()).parse().is_ok());

        let truncated = GivenKey(digits[1..].into());
        let error = truncated.parse().unwrap_err().to_string();
        assert!(error.contains("these 63 bytes"), "{error}");
        assert_eq!(format!("{truncated:?}"), "GivenKey(..)");
    }

    #[test]
    fn the_limit_of_two_keys_applies_across_files() {
        let file = key_file(2);
        let another = key_file(1);
        let paths = [file.path().into(), another.path().into()];

        let sealing = load(&[], &paths[..1], &mut Vec::new()).unwrap().unwrap();
        assert_eq!(sealing.others.len(), 1);

        let error = load(&[], &paths, &mut Vec::new()).unwrap_err();
        assert!(matches!(error, Error::File { path, .. } if path == another.path()));
    }

    #[cfg(unix)]
    #[test]
    fn a_file_that_others_can_read_raises_a_notice() {
        use std::fs::Permissions;
        use std::os::unix::fs::PermissionsExt;

        let file = key_file(1);
        let path = file.path().to_owned();
        let mut notices = Vec::new();
        load(&[], std::slice::from_ref(&path), &mut notices).unwrap();
        assert_eq!(notices, []);

        std::fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
        load(&[], std::slice::from_ref(&path), &mut notices).unwrap();
        assert_eq!(notices, [Notice::ExposedKey { path }]);
    }
}
