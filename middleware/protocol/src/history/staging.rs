//! Write-ahead logging of this member's own reliable messages.
//!
//! A member with a store must save a message before it sends it. Otherwise a crash could lose a
//! message that readers already have, and the next incarnation would reuse its number.
//!
//! Sending therefore has three steps: [`stage`] builds the records, the caller commits them to its
//! store, and [`send_staged`] queues the messages. If the commit fails, no number has been used.

use bytes::Bytes;

use super::record::Record;
use crate::context::Context;
use crate::error::Error;
use crate::send::{BufferedMessage, ChannelSender};
use crate::time::Timestamp;

/// Numbers `payloads` as the sender's next reliable messages, and returns the records that save
/// them. Nothing is queued yet. `keep` copies or shares a payload.
pub(crate) fn stage<P: AsRef<[u8]>>(
    sender: &mut ChannelSender,
    payloads: &[P],
    keep: impl Fn(&P) -> Bytes,
    context: &mut Context,
) -> Result<Vec<Record>, Error> {
    // Check the whole batch first, so that it is accepted or refused as one.
    for payload in payloads {
        sender.check_reliable(payload.as_ref(), context)?;
    }

    let timestamp = context.wall_time();
    let mut records = Vec::with_capacity(payloads.len() + 1);
    let mut number = sender.next_reliable();
    for payload in payloads {
        let payload = keep(payload);
        let message = BufferedMessage::new(number, payload, timestamp, context.local_time());
        records.push(message.to_record(context.member.id()));
        number += 1;
    }

    // The position is saved with the messages. It tells the next incarnation which number to use,
    // even after all of them have been dropped.
    records.push(Record::Stream {
        origin: context.member.clone(),
        passed: 0..number,
        received: Vec::new(),
    });
    Ok(records)
}

/// Queues the messages in the `records` from [`stage`], and returns the number of the first.
pub(crate) fn send_staged(
    sender: &mut ChannelSender,
    records: Vec<Record>,
    context: &mut Context,
) -> u64 {
    let first = sender.next_reliable();
    for record in records {
        if let Record::Message {
            sent,
            born,
            payload,
            ..
        } = record
        {
            sender.push_reliable(payload, Timestamp(sent), Timestamp(born), context);
        }
    }
    first
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{self, CHANNEL};

    #[test]
    fn staged_messages_use_their_numbers_only_when_they_are_sent() {
        let mut context = testing::context();
        let mut sender = ChannelSender::new(CHANNEL, 7, &context);

        let payloads = ["one", "two"].map(Bytes::from);
        let records = stage(&mut sender, &payloads, Bytes::clone, &mut context).unwrap();
        assert!(matches!(records[1], Record::Message { number: 8, .. }));
        assert!(matches!(&records[2], Record::Stream { passed, .. } if *passed == (0..9)));
        assert_eq!(sender.next_reliable(), 7);

        assert_eq!(send_staged(&mut sender, records, &mut context), 7);
        assert_eq!(sender.next_reliable(), 9);
    }
}
