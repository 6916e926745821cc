//! The store: a member's identity, history and unsent messages, kept on disk.
//!
//! A store is a folder with three files:
//!
//! | file | purpose |
//! |---|---|
//! | `tersecast.redb` | The database, opened by [`database`]. |
//! | `lock` | Keeps a second program out of the folder. |
//! | `seal-0` or `seal-1` | Shows whether the folder is a copy. See [`seal`]. |
//!
//! In the database, [`meta`] is the table that describes the store itself, including its
//! [`clock`], and [`tables`] are those of the channels. `docs/delivery.md` has the format.
//!
//! The protocol decides what is stored. It produces [`Change`]s, which the [`Store`] writes and
//! gives back after a restart. Every write is one transaction that ends with a sync to disk. The
//! store starts no thread; the runtime's saver thread does most of the writing.

mod clock;
mod database;
mod error;
mod meta;
mod overlay;
mod seal;
mod tables;

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use redb::Database;
use tersecast_protocol::log::debug;
use tersecast_protocol::{Change, Identity, MemberId, Name, Pattern, Record, StoreClock};

use self::error::StoreError;
use self::meta::Meta;
use self::seal::Seal;
use self::tables::Tables;
use crate::clock::{boot_id, uptime};
use crate::error::{Error, Result};
use crate::notice::Notice;

/// How often an idle store writes its clock, in milliseconds: once an hour. The time since the
/// last write is lost in a power cut, so messages then seem younger by up to this much.
const CLOCK_SAVE_INTERVAL_MS: i64 = 60 * 60 * 1000;

/// Changes from the endpoint, grouped by channel.
pub(crate) type ChannelChanges = Vec<(Name, Vec<Change>)>;

/// An open store.
///
/// # Invariants
///
/// - Once `open` has returned, `meta` is what the database holds, and counts this incarnation.
/// - The database is open only while the folder is locked.
/// - Changes are written in the order in which they were queued. After a failed write they stay
///   in `backlog`, and no more are queued until that has been written.
#[derive(Debug)]
pub(crate) struct Store {
    folder: PathBuf,
    /// `None` after an error, until the next access opens it again.
    database: Option<Database>,
    meta: Meta,
    /// Changes that have been taken from the endpoint but not yet written.
    backlog: ChannelChanges,
    /// The locked file, or `None` once the store has been closed.
    folder_lock: Option<File>,
}

impl Store {
    /// Opens or creates the store in `folder`, migrates it to the current version, and counts
    /// a new incarnation of its member.
    ///
    /// The member gets `fresh_id` if the store is new, or turns out to be a copy. A copy also
    /// adds a notice.
    pub fn open(folder: &Path, fresh_id: MemberId, notices: &mut Vec<Notice>) -> Result<Self> {
        let folder_lock = database::lock_folder(folder).map_err(|error| error.in_folder(folder))?;
        let mut store = Self {
            folder: folder.into(),
            database: None,
            meta: Meta::new(fresh_id),
            backlog: Vec::new(),
            folder_lock: Some(folder_lock),
        };

        // A new store has no metadata, and keeps the fresh id.
        if let Some(saved) = store.access(Meta::read)? {
            store.meta = saved;
            match saved.seal {
                None => debug!(?folder, "migrating store from version 1"),
                Some(seal) if seal.is_intact(folder) => {}
                Some(_) => {
                    // The original may have used the next message numbers already.
                    store.meta.member = fresh_id;
                    store.meta.incarnations = 0;
                    notices.push(Notice::CopiedStore);
                }
            }
        }

        store.meta.incarnations = store.meta.incarnations.saturating_add(1);
        store.meta.clock = store.meta.clock.resume(boot_id(), uptime_ms());
        // This writes the metadata in the current version and creates any missing tables, which
        // is all that a migration takes.
        store.replace_seal()?;

        debug!(
            ?folder,
            incarnation = store.meta.incarnations,
            "opened store"
        );
        Ok(store)
    }

    /// Returns the member's id, and how many incarnations it has had before this one.
    pub fn identity(&self) -> Identity {
        debug_assert!(self.meta.incarnations > 0);
        Identity {
            member: self.meta.member,
            earlier_runs: self.meta.incarnations - 1,
        }
    }

    /// Reads the store's clock.
    pub fn clock(&self) -> StoreClock {
        self.meta.clock.read(uptime_ms())
    }

    /// Returns the names of the channels that the member has read.
    pub fn channels(&mut self) -> Result<Vec<Name>> {
        self.access(tables::channel_names)
    }

    /// Returns the channels that match a pattern, and have events that the app has not taken.
    pub fn channels_with_untaken(&mut self, pattern: &Pattern) -> Result<Vec<Name>> {
        self.access(|database| tables::channels_with_untaken(database, pattern))
    }

    /// Returns when the member first subscribed to a pattern, by the store's clock. If it never
    /// has, records that it does so at this moment.
    pub fn first_subscribed(&mut self, pattern: &Pattern) -> Result<i64> {
        if let Some(since) = self.access(|database| tables::first_subscribed(database, pattern))? {
            return Ok(since);
        }

        let now = self.clock().now;
        self.commit(self.meta, |tables| tables.add_pattern(pattern, now))?;
        Ok(now)
    }

    /// Returns everything that is stored for a channel.
    pub fn read_channel(&mut self, channel: &Name) -> Result<Vec<Change>> {
        self.access(|database| tables::read_channel(database, channel))
    }

    /// Writes the records of messages that this member is about to send.
    pub fn write_records(&mut self, channel: &Name, records: &[Record]) -> Result<()> {
        self.commit(self.meta, |tables| {
            for record in records {
                tables.apply_record(channel, record)?;
            }
            Ok(())
        })
    }

    /// Queues changes for [`write_backlog`](Self::write_backlog). There must be no backlog yet.
    pub fn queue_changes(&mut self, changes: ChannelChanges) {
        debug_assert!(!self.has_backlog());
        self.backlog = changes;
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    /// Writes the queued changes in one transaction. If that fails, they stay queued.
    pub fn write_backlog(&mut self) -> Result<()> {
        let backlog = std::mem::take(&mut self.backlog);

        // A change of identity goes in the metadata, not in a channel's tables.
        let mut meta = self.meta;
        for change in backlog.iter().flat_map(|(_, changes)| changes) {
            if let Change::Identity(member) = change {
                meta.member = *member;
                // The running node is the first incarnation under the new id.
                meta.incarnations = 1;
            }
        }

        let outcome = self.commit(meta, |tables| {
            for (channel, changes) in &backlog {
                for change in changes {
                    tables.apply(channel, change)?;
                }
            }
            Ok(())
        });
        // The endpoint hands over each change only once, so keep them for the next attempt.
        if outcome.is_err() {
            self.backlog = backlog;
        }
        outcome
    }

    /// Writes the clock, if nothing has been written for [`CLOCK_SAVE_INTERVAL_MS`].
    pub fn save_clock_if_due(&mut self) -> Result<()> {
        let due = self
            .meta
            .clock
            .last_saved
            .saturating_add(CLOCK_SAVE_INTERVAL_MS);
        if self.clock().now >= due {
            self.commit(self.meta, |_| Ok(()))?;
        }
        Ok(())
    }

    /// Closes the database and unlocks the folder. Later calls fail with [`Error::Closed`].
    pub fn close(&mut self) {
        // If this fails, the old seal is still valid. The only harm is that a backup made during
        // this incarnation might not be recognised when it is restored.
        let _ = self.replace_seal();

        // Close the database before unlocking, so that the next program finds it free.
        self.database = None;
        if let Some(file) = self.folder_lock.take() {
            // Closing the file is not enough while a forked child has a copy of it. If this fails,
            // the lock goes with the last copy.
            let _ = file.unlock();
        }
        debug!(folder = ?self.folder, "closed store");
    }

    /// Replaces the seal, in an order that leaves a valid one if the machine crashes at any step.
    fn replace_seal(&mut self) -> Result<()> {
        // First create the new file, then record it, and only then remove the old one.
        let seal = Seal::create(&self.folder, self.meta.seal).map_err(|error| self.error(error))?;

        let mut meta = self.meta;
        meta.seal = Some(seal);
        self.commit(meta, |_| Ok(()))?;

        seal.remove_previous(&self.folder)
            .map_err(|error| self.error(error))
    }

    /// Writes `meta`, the clock's reading, and whatever `update` changes, in one transaction.
    fn commit(
        &mut self,
        mut meta: Meta,
        update: impl FnOnce(&mut Tables<'_>) -> error::Result<()>,
    ) -> Result<()> {
        meta.clock.last_saved = self.clock().now;
        self.access(|database| {
            let transaction = database.begin_write()?;
            meta.write(&transaction)?;
            update(&mut Tables::open(&transaction)?)?;
            transaction.commit()?;
            Ok(())
        })?;

        // Only a write that has succeeded may change what we take the database to hold.
        self.meta = meta;
        Ok(())
    }

    /// Runs `work` on the database, and opens the database first if necessary.
    ///
    /// redb refuses all further work after an I/O error. So any error closes the database, and
    /// the next access opens it again.
    fn access<T>(&mut self, work: impl FnOnce(&Database) -> error::Result<T>) -> Result<T> {
        if self.folder_lock.is_none() {
            debug_assert!(self.database.is_none());
            return Err(Error::Closed);
        }

        // The database is put back only on success, so an error or a panic drops it.
        let attempt = || -> error::Result<T> {
            let database = match self.database.take() {
                Some(database) => database,
                None => database::open(&self.folder)?,
            };
            let value = work(&database)?;
            self.database = Some(database);
            Ok(value)
        };

        // redb panics on some kinds of damage.
        let outcome = catch_unwind(AssertUnwindSafe(attempt))
            .unwrap_or_else(|_| Err(StoreError::Damaged("it cannot be read".into())));
        outcome.map_err(|error| self.error(error))
    }

    fn error(&self, error: impl Into<StoreError>) -> Error {
        error.into().in_folder(&self.folder)
    }
}

fn uptime_ms() -> i64 {
    uptime().as_millis() as i64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    fn open(folder: &Path, fresh_id: u64) -> Store {
        Store::open(folder, MemberId(fresh_id), &mut Vec::new()).unwrap()
    }

    #[test]
    fn a_reopened_store_is_the_next_incarnation_of_the_same_member() {
        let folder = tempfile::tempdir().unwrap();
        open(folder.path(), 1).close();

        let identity = open(folder.path(), 2).identity();
        assert_eq!(identity.member, MemberId(1));
        assert_eq!(identity.earlier_runs, 1);
    }

    #[test]
    fn a_copy_of_the_locked_file_does_not_keep_a_closed_store_locked() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = open(folder.path(), 1);
        let _as_after_a_fork = store.folder_lock.as_ref().unwrap().try_clone().unwrap();
        store.close();

        assert_eq!(open(folder.path(), 2).identity().member, MemberId(1));
    }

    #[test]
    fn a_change_of_identity_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = open(folder.path(), 1);
        store.queue_changes(vec![(name("#room"), vec![Change::Identity(MemberId(7))])]);
        store.write_backlog().unwrap();
        assert!(!store.has_backlog());
        store.close();

        assert_eq!(open(folder.path(), 2).identity().member, MemberId(7));
    }

    #[test]
    fn changes_that_cannot_be_written_stay_queued() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = open(folder.path(), 1);
        store.close();

        store.queue_changes(vec![(
            name("#room"),
            vec![Change::Record(Record::Joined(0))],
        )]);
        assert!(matches!(store.write_backlog(), Err(Error::Closed)));
        assert!(store.has_backlog());
    }
}
