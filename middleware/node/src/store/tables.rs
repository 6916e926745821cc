//! The tables that hold a store's channels, and the conversion of [`Change`]s to and from rows.
//!
//! Every key starts with the channel's name, or a pattern, in its case-folded form. An *origin* is
//! the member that first sent a reliable message. Rows are tuples because that is what redb can
//! encode, and their layout is part of the store format.

use std::ops::{Range, RangeInclusive};

use redb::{
    Database, ReadTransaction, ReadableDatabase, ReadableTable, Table, TableDefinition,
    WriteTransaction,
};
use tersecast_protocol::{Change, Member, MemberId, Name, Pattern, Record};

use super::error::Result;

/// When the member first read each channel, by the store's clock.
const JOINED: TableDefinition<&str, i64> = TableDefinition::new("joined");
/// The reliable messages that are kept, both the member's own and others'.
const MESSAGES: TableDefinition<MessageKey<'_>, MessageRow<'_>> = TableDefinition::new("messages");
/// The member's position in each origin's stream of messages.
const STREAMS: TableDefinition<OriginKey<'_>, StreamRow<'_>> = TableDefinition::new("streams");
/// Further state of each origin, in the protocol's own encoding. Version 1 lacks this table.
const ORIGIN_STATES: TableDefinition<OriginKey<'_>, &[u8]> = TableDefinition::new("origin_states");
/// Further state of each channel, in the protocol's own encoding. Version 1 lacks this table.
const CHANNEL_STATES: TableDefinition<&str, &[u8]> = TableDefinition::new("channel_states");

/// When the member first subscribed to each pattern, by the store's clock. Version 1 lacks this
/// table.
const PATTERNS: TableDefinition<&str, i64> = TableDefinition::new("patterns");

/// The channel, and the origin's id.
type OriginKey<'a> = (&'a str, u64);
/// The channel, the origin's id, and the message's number.
type MessageKey<'a> = (&'a str, u64, u64);
/// When the message was sent by the sender's clock, when by the store's clock, and the payload.
type MessageRow<'a> = (i64, i64, &'a [u8]);
/// The origin's name, the first and next message numbers, and the ranges that were received.
type StreamRow<'a> = (&'a str, u64, u64, Vec<(u64, u64)>);

/// Returns the latest time at which a channel was joined or a message was sent, by this member's
/// clock. A store of version 1 has no other record of the time.
pub(super) fn latest_time(transaction: &ReadTransaction) -> Result<i64> {
    let mut latest = 0;
    for entry in transaction.open_table(JOINED)?.iter()? {
        let (_, joined_at) = entry?;
        latest = latest.max(joined_at.value());
    }
    for entry in transaction.open_table(MESSAGES)?.iter()? {
        let (_, row) = entry?;
        let (_, local_time, _) = row.value();
        latest = latest.max(local_time);
    }
    Ok(latest)
}

/// Returns the names of the channels that the member has read.
pub(super) fn channel_names(database: &Database) -> Result<Vec<Name>> {
    let mut names = Vec::new();
    for entry in database.begin_read()?.open_table(JOINED)?.iter()? {
        let (key, _) = entry?;
        if let Ok(name) = Name::new(key.value()) {
            names.push(name);
        }
    }
    Ok(names)
}

/// Returns the channels that match a pattern, and have events that the app has not taken.
pub(super) fn channels_with_untaken(database: &Database, pattern: &Pattern) -> Result<Vec<Name>> {
    let mut names: Vec<Name> = Vec::new();
    for entry in database.begin_read()?.open_table(ORIGIN_STATES)?.iter()? {
        let (key, state) = entry?;
        let (channel, origin) = key.value();
        let state = Change::OriginState {
            origin: MemberId(origin),
            state: state.value().to_vec().into(),
        };

        if state.has_untaken()
            && let Ok(name) = Name::new(channel)
            && pattern.matches(&name)
        {
            names.push(name);
        }
    }

    // The table is in order of channel, so a channel's origins are adjacent.
    names.dedup();
    Ok(names)
}

/// Returns when the member first subscribed to a pattern, if it ever has.
pub(super) fn first_subscribed(database: &Database, pattern: &Pattern) -> Result<Option<i64>> {
    let table = database.begin_read()?.open_table(PATTERNS)?;
    Ok(table.get(pattern.folded())?.map(|since| since.value()))
}

/// Returns everything that is stored for a channel, as the changes that would recreate it.
pub(super) fn read_channel(database: &Database, channel: &Name) -> Result<Vec<Change>> {
    let channel = channel.folded();
    let transaction = database.begin_read()?;
    let mut changes = Vec::new();

    if let Some(joined_at) = transaction.open_table(JOINED)?.get(channel)? {
        changes.push(Change::Record(Record::Joined(joined_at.value())));
    }
    if let Some(state) = transaction.open_table(CHANNEL_STATES)?.get(channel)? {
        changes.push(Change::ChannelState(state.value().to_vec().into()));
    }
    read_streams(&transaction, channel, &mut changes)?;
    read_origin_states(&transaction, channel, &mut changes)?;
    read_messages(&transaction, channel, &mut changes)?;
    Ok(changes)
}

fn read_streams(
    transaction: &ReadTransaction,
    channel: &str,
    changes: &mut Vec<Change>,
) -> Result<()> {
    for entry in transaction
        .open_table(STREAMS)?
        .range(all_origins(channel))?
    {
        let (key, row) = entry?;
        let (_, origin) = key.value();
        let (name, first, next, received) = row.value();

        changes.push(Change::Record(Record::Stream {
            origin: Member::new(MemberId(origin), Name::new(name).unwrap_or_default()),
            passed: first..next,
            received: received
                .into_iter()
                .map(|(start, end)| start..end)
                .collect(),
        }));
    }
    Ok(())
}

fn read_origin_states(
    transaction: &ReadTransaction,
    channel: &str,
    changes: &mut Vec<Change>,
) -> Result<()> {
    for entry in transaction
        .open_table(ORIGIN_STATES)?
        .range(all_origins(channel))?
    {
        let (key, state) = entry?;
        let (_, origin) = key.value();

        changes.push(Change::OriginState {
            origin: MemberId(origin),
            state: state.value().to_vec().into(),
        });
    }
    Ok(())
}

fn read_messages(
    transaction: &ReadTransaction,
    channel: &str,
    changes: &mut Vec<Change>,
) -> Result<()> {
    let all_messages = (channel, 0, 0)..=(channel, u64::MAX, u64::MAX);
    for entry in transaction.open_table(MESSAGES)?.range(all_messages)? {
        let (key, row) = entry?;
        let (_, origin, number) = key.value();
        let (sent, born, payload) = row.value();

        changes.push(Change::Record(Record::Message {
            origin: MemberId(origin),
            number,
            sent,
            born,
            payload: payload.to_vec().into(),
        }));
    }
    Ok(())
}

/// Returns the range of keys that covers every origin in a channel.
fn all_origins(channel: &str) -> RangeInclusive<OriginKey<'_>> {
    (channel, 0)..=(channel, u64::MAX)
}

/// The channels' tables, open for writing in one transaction.
pub(super) struct Tables<'a> {
    joined: Table<'a, &'static str, i64>,
    messages: Table<'a, MessageKey<'static>, MessageRow<'static>>,
    streams: Table<'a, OriginKey<'static>, StreamRow<'static>>,
    origin_states: Table<'a, OriginKey<'static>, &'static [u8]>,
    channel_states: Table<'a, &'static str, &'static [u8]>,
    patterns: Table<'a, &'static str, i64>,
}

impl<'a> Tables<'a> {
    /// Opens the tables, and creates those that do not exist.
    pub fn open(transaction: &'a WriteTransaction) -> Result<Self> {
        Ok(Self {
            joined: transaction.open_table(JOINED)?,
            messages: transaction.open_table(MESSAGES)?,
            streams: transaction.open_table(STREAMS)?,
            origin_states: transaction.open_table(ORIGIN_STATES)?,
            channel_states: transaction.open_table(CHANNEL_STATES)?,
            patterns: transaction.open_table(PATTERNS)?,
        })
    }

    pub fn add_pattern(&mut self, pattern: &Pattern, since: i64) -> Result<()> {
        self.patterns.insert(pattern.folded(), since)?;
        Ok(())
    }

    /// Applies a change to a channel. A change of identity is ignored, as it belongs in `meta`.
    pub fn apply(&mut self, channel: &Name, change: &Change) -> Result<()> {
        let key = channel.folded();
        match change {
            Change::Record(record) => self.apply_record(channel, record)?,
            Change::OriginState {
                origin: MemberId(origin),
                state,
            } => {
                self.origin_states.insert((key, *origin), &state[..])?;
            }
            Change::ChannelState(state) => {
                self.channel_states.insert(key, &state[..])?;
            }
            Change::Forgotten(MemberId(origin)) => {
                self.remove_messages(key, *origin, 0..u64::MAX)?;
                self.streams.remove((key, *origin))?;
                self.origin_states.remove((key, *origin))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Applies a change to a channel's messages or positions.
    pub fn apply_record(&mut self, channel: &Name, record: &Record) -> Result<()> {
        let key = channel.folded();
        match record {
            Record::Joined(joined_at) => {
                self.joined.insert(key, joined_at)?;
            }
            Record::Message {
                origin: MemberId(origin),
                number,
                sent,
                born,
                payload,
            } => {
                let row = (*sent, *born, &payload[..]);
                self.messages.insert((key, *origin, *number), row)?;
            }
            Record::Dropped {
                origin: MemberId(origin),
                numbers,
            } => self.remove_messages(key, *origin, numbers.clone())?,
            Record::Stream {
                origin,
                passed,
                received,
            } => {
                let MemberId(origin_id) = origin.id();
                let received = received.iter().map(|range| (range.start, range.end));
                let row = (origin.name(), passed.start, passed.end, received.collect());
                self.streams.insert((key, origin_id), row)?;
            }
        }
        Ok(())
    }

    fn remove_messages(&mut self, channel: &str, origin: u64, numbers: Range<u64>) -> Result<()> {
        // redb's `retain_in` would do this in one call, but it copies a page for every message
        // that it removes. Removing them one by one copies each page once.
        let keys = (channel, origin, numbers.start)..(channel, origin, numbers.end);
        let mut stored_numbers = Vec::new();
        for entry in self.messages.range(keys)? {
            let (key, _) = entry?;
            let (_, _, number) = key.value();
            stored_numbers.push(number);
        }

        for number in stored_numbers {
            self.messages.remove((channel, origin, number))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{database_in_memory, member, name};

    fn write(database: &Database, channel: &str, changes: &[Change]) {
        let transaction = database.begin_write().unwrap();
        let mut tables = Tables::open(&transaction).unwrap();
        for change in changes {
            tables.apply(&name(channel), change).unwrap();
        }
        drop(tables);
        transaction.commit().unwrap();
    }

    fn message(origin: u64, number: u64) -> Change {
        Change::Record(Record::Message {
            origin: MemberId(origin),
            number,
            sent: 10,
            born: 20,
            payload: "Coming to 270".into(),
        })
    }

    fn stream(origin: u64) -> Change {
        Change::Record(Record::Stream {
            origin: member(origin),
            passed: 0..9,
            received: vec![0..3, 5..9],
        })
    }

    #[test]
    fn a_channel_is_read_back_whatever_the_case_of_its_name() {
        let database = database_in_memory();
        let changes = [
            Change::Record(Record::Joined(5)),
            Change::ChannelState("of the channel".into()),
            stream(1),
            Change::OriginState {
                origin: MemberId(1),
                state: "of the origin".into(),
            },
            message(1, 0),
        ];
        write(&database, "#Room", &changes);
        write(&database, "#other", &[message(1, 1)]);

        assert_eq!(read_channel(&database, &name("#ROOM")).unwrap(), changes);
        assert_eq!(channel_names(&database).unwrap(), [name("#room")]);
        assert_eq!(latest_time(&database.begin_read().unwrap()).unwrap(), 20);
    }

    #[test]
    fn dropping_and_forgetting_remove_only_what_they_name() {
        let database = database_in_memory();
        write(&database, "#room", &[message(1, 0), message(1, 1)]);
        write(&database, "#room", &[stream(2), message(2, 0)]);

        let dropped = Change::Record(Record::Dropped {
            origin: MemberId(1),
            numbers: 0..1,
        });
        write(
            &database,
            "#room",
            &[dropped, Change::Forgotten(MemberId(2))],
        );

        assert_eq!(
            read_channel(&database, &name("#room")).unwrap(),
            [message(1, 1)]
        );
    }
}
