//! The latest lane's keys, each with the one message that is its value.
//!
//! On the wire a value is its key, a line feed and the payload, so the key becomes part of the template.

use rustc_hash::FxHashMap;

use super::outbox::Outbox;
use crate::context::Context;
use crate::error::{Discard, Error};
use crate::limits;
use crate::wire::Stamp;

#[derive(Debug, Default)]
pub(super) struct Keys {
    numbers: FxHashMap<Box<str>, u64>,
    /// Where the round of restating values has got to.
    pub restated: u64,
}

impl Keys {
    pub fn publish(
        &mut self,
        outbox: &mut Outbox,
        key: &str,
        payload: &[u8],
        context: &mut Context,
    ) -> Result<u64, Error> {
        if key.len() > limits::KEY_BYTES || key.contains('\n') {
            return Err(Error::InvalidKey);
        }
        let old = self.numbers.get_mut(key);
        let unstarted = old.as_deref().copied().filter(|&number| outbox.is_unstarted(number));
        let is_full = outbox.unsent_bytes() >= context.config.queue_bytes || outbox.unsent() >= limits::KEYS;
        if old.is_none() && is_full {
            return Err(Error::Full);
        }
        let value = [key.as_bytes(), b"\n", payload].concat().into();
        // Replacing in place keeps the key's turn, so a busy key cannot starve itself.
        let number = match unstarted {
            Some(number) => {
                outbox.replace(number, value);
                number
            }
            None => outbox.push(value, Stamp::default(), Stamp::default()),
        };
        match old {
            Some(old) if *old == number => {}
            Some(old) => outbox.remove(std::mem::replace(old, number)),
            None => drop(self.numbers.insert(key.into(), number)),
        }
        self.evict(outbox, number, context);
        Ok(number)
    }

    /// Beyond the limits, the keys that have gone longest without a new value are dropped.
    fn evict(&mut self, outbox: &mut Outbox, spared: u64, context: &mut Context) {
        let most_bytes = context.config.history_bytes.max(2 * limits::MESSAGE_BYTES);
        while self.numbers.len() > limits::KEYS || outbox.held_bytes() > most_bytes {
            let Some(oldest) =
                outbox.oldest().filter(|unit| unit.number < spared.min(outbox.sent().number()))
            else {
                return;
            };
            let key =
                oldest.bytes.split(|&byte| byte == b'\n').next().and_then(|key| str::from_utf8(key).ok());
            self.numbers.remove(key.unwrap_or_default());
            outbox.remove(oldest.number);
            context.stats.discard(Discard::TooManyKeys);
        }
    }
}
