//! A message that has been checked and copied, and so is cheap to give to an endpoint.
//!
//! Copying 16 MiB takes milliseconds. A caller that keeps its endpoint behind a lock can do that
//! before it takes the lock, and need not do it again when the queue is full.

use std::fmt;

use bytes::Bytes;

use crate::error::Error;
use crate::limits;
use crate::message::{Delivery, Outgoing};

/// Ends the key in a message of the latest lane. No key may contain it.
pub(crate) const KEY_END: u8 = b'\n';

/// A message that is ready for [`send_prepared`](crate::Endpoint::send_prepared).
///
/// It may be sent any number of times, to any channel. All those messages share its memory, as its
/// clones do.
#[derive(Clone)]
pub struct Prepared {
    delivery: Delivery,
    /// The key of a latest value, and otherwise empty.
    key: Box<str>,
    /// The message as its lane holds it. A latest value has its key in front.
    bytes: Bytes,
}

impl Prepared {
    /// Checks a message, and copies it.
    ///
    /// Fails with [`Error::TooLarge`] or [`Error::InvalidKey`].
    pub fn new(how: Outgoing<'_>, payload: &[u8]) -> Result<Self, Error> {
        check_size(payload)?;
        let Outgoing::Latest(key) = how else {
            return Ok(Self {
                delivery: how.delivery(),
                key: Box::default(),
                bytes: Bytes::copy_from_slice(payload),
            });
        };

        check_key(key)?;
        Ok(Self {
            delivery: Delivery::Latest,
            key: key.into(),
            bytes: [key.as_bytes(), &[KEY_END], payload].concat().into(),
        })
    }

    /// How the message is to be sent.
    pub(crate) fn outgoing(&self) -> Outgoing<'_> {
        match self.delivery {
            Delivery::BestEffort => Outgoing::BestEffort,
            Delivery::Latest => Outgoing::Latest(&self.key),
            Delivery::Reliable => Outgoing::Reliable,
        }
    }

    /// The message as its lane holds it.
    pub(crate) fn bytes(&self) -> &Bytes {
        &self.bytes
    }
}

/// Shows neither the payload nor the key.
impl fmt::Debug for Prepared {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Prepared")
            .field("delivery", &self.delivery)
            .field("length", &self.bytes.len())
            .finish_non_exhaustive()
    }
}

/// Refuses a payload that is too large to be a message.
#[inline]
pub(crate) fn check_size(payload: &[u8]) -> Result<(), Error> {
    if payload.len() > limits::MESSAGE_BYTES {
        return Err(Error::TooLarge(payload.len()));
    }
    Ok(())
}

/// Refuses a string that cannot be the key of a latest value.
#[inline]
pub(crate) fn check_key(key: &str) -> Result<(), Error> {
    if key.len() > limits::KEY_BYTES || key.contains(char::from(KEY_END)) {
        return Err(Error::InvalidKey);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_key_or_size_is_refused() {
        let bad_key = Prepared::new(Outgoing::Latest("a\nb"), b"");
        assert_eq!(bad_key.unwrap_err(), Error::InvalidKey);

        // The key does not count towards the size.
        let mut payload = vec![0; limits::MESSAGE_BYTES];
        assert!(Prepared::new(Outgoing::Latest("key"), &payload).is_ok());
        payload.push(0);
        let too_large = Prepared::new(Outgoing::Reliable, &payload);
        assert_eq!(too_large.unwrap_err(), Error::TooLarge(payload.len()));
    }

    #[test]
    fn a_value_has_its_key_in_front_and_shows_neither() {
        let value = Prepared::new(Outgoing::Latest("key"), b"secret").unwrap();
        assert_eq!(value.bytes(), "key\nsecret");
        assert_eq!(value.outgoing(), Outgoing::Latest("key"));

        let shown = format!("{value:?}");
        assert_eq!(shown, "Prepared { delivery: Latest, length: 10, .. }");
    }
}
