//! The store's format. A channel's key is its name in the form that names are compared in.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};
use tersecast_protocol::{Identity, Member, MemberId, Name, Record};

use super::rehearsal::Rehearsal;

const VERSION: u64 = 1;
const CACHE_BYTES: usize = 8 << 20;

/// `version`, `member` and `runs`.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
/// When each channel was first joined.
const JOINED: TableDefinition<&str, i64> = TableDefinition::new("joined");
/// By channel, origin and number.
const MESSAGES: TableDefinition<(&str, u64, u64), Message<'_>> = TableDefinition::new("messages");
/// By channel and origin.
const STREAMS: TableDefinition<(&str, u64), Stream<'_>> = TableDefinition::new("streams");

/// When it was sent, by its sender's clock and by this member's, and the payload.
type Message<'a> = (i64, i64, &'a [u8]);
/// The origin's name, the first and next numbers, and the runs that have been received.
type Stream<'a> = (&'a str, u64, u64, Vec<(u64, u64)>);

#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("it is in use by another program")]
    InUse,
    #[error("the disk is full")]
    DiskFull,
    #[error("it is in version {0} of the store format, and this program reads version {VERSION}")]
    Newer(u64),
    #[error("it is damaged, or is not a tersecast store ({0}); move it aside to start afresh")]
    Damaged(String),
    #[error("{0}")]
    Other(String),
}

impl<E: Into<redb::Error>> From<Failure<E>> for Problem {
    fn from(Failure(error): Failure<E>) -> Self {
        match error.into() {
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::Io(error) => match error.kind() {
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => Self::DiskFull,
                ErrorKind::InvalidData | ErrorKind::UnexpectedEof => Self::Damaged(error.to_string()),
                ErrorKind::AlreadyExists | ErrorKind::NotADirectory => {
                    Self::Other("it is not a folder".into())
                }
                _ => Self::Other(error.to_string()),
            },
            other => Self::Damaged(other.to_string()),
        }
    }
}

/// Any of redb's errors.
struct Failure<E>(E);

/// Makes the folder if need be, and keeps other programs out of it while the file is open.
pub(super) fn lock(folder: &Path) -> Result<File, Problem> {
    let mut builder = std::fs::DirBuilder::new();
    // It holds the chat in the clear.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).map_err(Failure)?;
    let lock = File::options().append(true).create(true).open(folder.join("lock")).map_err(Failure)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Problem::InUse),
        Err(TryLockError::Error(error)) => Err(Failure(error).into()),
    }
}

pub(super) fn open(path: &Path) -> Result<Database, Problem> {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    if !path.exists() {
        // A crash or a full disk must not leave half a file under the real name.
        let draft = path.with_extension("new");
        File::create(&draft).map_err(Failure)?;
        builder.create(&draft).map_err(Failure)?;
        std::fs::rename(&draft, path).map_err(Failure)?;
    }
    // redb checks its pages' checksums only when asked. Unnoticed damage would be passed on as messages.
    let file = File::open(path).map_err(Failure)?;
    if file.metadata().map_err(Failure)?.len() == 0 {
        return Err(Problem::Damaged("it is empty".into()));
    }
    let mut rehearsed =
        builder.create_with_backend(Rehearsal::of(file).map_err(Failure)?).map_err(Failure)?;
    if !rehearsed.check_integrity().map_err(Failure)? {
        return Err(Problem::Damaged("a checksum is wrong".into()));
    }
    identify(&rehearsed, 0)?;
    drop(rehearsed);
    Ok(builder.open(path).map_err(Failure)?)
}

fn identify(database: &Database, new_member: u64) -> Result<Identity, Problem> {
    let reading = database.begin_read().map_err(Failure)?;
    Ok(match reading.open_table(META) {
        Err(TableError::TableDoesNotExist(_)) if reading.list_tables().map_err(Failure)?.next().is_none() => {
            Identity { member: MemberId(new_member), earlier_runs: 0 }
        }
        meta => {
            let meta = meta.map_err(Failure)?;
            let get = |key: &str| {
                let value = meta.get(key).map_err(Failure)?;
                value.map(|value| value.value()).ok_or_else(|| Problem::Damaged(format!("it has no {key}")))
            };
            match get("version")? {
                VERSION => Identity { member: MemberId(get("member")?), earlier_runs: get("runs")? },
                newer => return Err(Problem::Newer(newer)),
            }
        }
    })
}

pub(super) fn begin_run(database: &Database, new_member: u64) -> Result<Identity, Problem> {
    let (identity, writing) = (identify(database, new_member)?, database.begin_write().map_err(Failure)?);
    for (key, value) in [
        ("version", VERSION),
        ("member", identity.member.0),
        ("runs", identity.earlier_runs.saturating_add(1)),
    ] {
        writing.open_table(META).map_err(Failure)?.insert(key, value).map_err(Failure)?;
    }
    apply(&writing, &Name::default(), &[]).map_err(Failure)?;
    writing.commit().map_err(Failure)?;
    Ok(identity)
}

pub(super) fn channels(database: &Database) -> Result<Vec<Name>, Problem> {
    let read = || -> Result<Vec<Name>, redb::Error> {
        let joined = database.begin_read()?.open_table(JOINED)?;
        joined
            .iter()?
            .filter_map(|entry| entry.map(|(name, _)| Name::new(name.value()).ok()).transpose())
            .map(|name| Ok(name?))
            .collect()
    };
    Ok(read().map_err(Failure)?)
}

pub(super) fn read(database: &Database, channel: &Name) -> Result<Vec<Record>, Problem> {
    let read = |channel: &str| -> Result<Vec<Record>, redb::Error> {
        let reading = database.begin_read()?;
        let mut records =
            Vec::from_iter(reading.open_table(JOINED)?.get(channel)?.map(|at| Record::Joined(at.value())));
        for entry in reading.open_table(STREAMS)?.range((channel, 0)..=(channel, u64::MAX))? {
            let (key, value) = entry?;
            let (name, start, next, received) = value.value();
            let origin = Member::new(MemberId(key.value().1), Name::new(name).unwrap_or_default());
            records.push(Record::Stream {
                origin,
                passed: start..next,
                received: received.into_iter().map(|(start, end)| start..end).collect(),
            });
        }
        for entry in reading.open_table(MESSAGES)?.range((channel, 0, 0)..=(channel, u64::MAX, u64::MAX))? {
            let (key, value) = entry?;
            let ((_, origin, number), (sent, born, payload)) = (key.value(), value.value());
            records.push(Record::Message {
                origin: MemberId(origin),
                number,
                sent,
                born,
                payload: payload.to_vec().into(),
            });
        }
        Ok(records)
    };
    Ok(read(channel.folded()).map_err(Failure)?)
}

pub(super) fn write<'a>(
    database: &Database,
    changes: impl IntoIterator<Item = (&'a Name, &'a [Record])>,
) -> Result<(), Problem> {
    let writing = database.begin_write().map_err(Failure)?;
    changes
        .into_iter()
        .try_for_each(|(channel, records)| apply(&writing, channel, records))
        .map_err(Failure)?;
    Ok(writing.commit().map_err(Failure)?)
}

/// It makes the tables if they are not there.
fn apply(writing: &redb::WriteTransaction, channel: &Name, records: &[Record]) -> Result<(), redb::Error> {
    let (mut joined, mut messages, mut streams) =
        (writing.open_table(JOINED)?, writing.open_table(MESSAGES)?, writing.open_table(STREAMS)?);
    let channel = channel.folded();
    for record in records {
        match record {
            Record::Joined(at) => drop(joined.insert(channel, at)?),
            Record::Message { origin, number, sent, born, payload } => {
                messages.insert((channel, origin.0, *number), (*sent, *born, &payload[..]))?;
            }
            Record::Dropped { origin, numbers } => {
                // Removing them one by one rewrites each page once, where `retain_in` would for each message.
                let dropped =
                    messages.range((channel, origin.0, numbers.start)..(channel, origin.0, numbers.end))?;
                for number in
                    dropped.map(|entry| Ok(entry?.0.value().2)).collect::<Result<Vec<u64>, redb::Error>>()?
                {
                    messages.remove((channel, origin.0, number))?;
                }
            }
            Record::Stream { origin, passed, received } => {
                let received = received.iter().map(|numbers| (numbers.start, numbers.end)).collect();
                streams
                    .insert((channel, origin.id().0), (origin.name(), passed.start, passed.end, received))?;
            }
        }
    }
    Ok(())
}
