//! A member's store: its identity, its history and its unsent messages, in one redb file.

mod rehearsal;
mod tables;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use parking_lot::Mutex;
use redb::Database;
use tersecast_protocol::{Identity, Name, Record};

use self::tables::Problem;
use crate::error::{Error, Result};
use crate::event::Notice;
use crate::shared::Shared;

const FILE: &str = "tersecast.redb";
/// What has been received is saved this often, in one transaction.
const SAVE_EVERY: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(crate) struct Store {
    folder: PathBuf,
    /// `None` after a failure, until it has been opened again.
    database: Option<Database>,
    /// Records that could not be written yet.
    backlog: Vec<(Name, Vec<Record>)>,
    /// `None` once the node has closed.
    lock: Option<File>,
}

impl Store {
    /// Opens or makes a store, and counts this run. A new one's member is `new_member`.
    pub fn open(folder: &Path, new_member: u64) -> Result<(Self, Identity)> {
        let lock = Some(tables::lock(folder).map_err(|problem| failure(folder, &problem))?);
        let mut store = Self { folder: folder.into(), database: None, backlog: Vec::new(), lock };
        let identity = store.with(|database| tables::begin_run(database, new_member))?;
        Ok((store, identity))
    }

    /// redb refuses all work after an I/O error, so a failure closes the file and the next call opens it.
    fn with<T>(&mut self, work: impl FnOnce(&Database) -> std::result::Result<T, Problem>) -> Result<T> {
        if self.lock.is_none() {
            return Err(Error::Closed);
        }
        let (open, path) = (self.database.take(), self.folder.join(FILE));
        // redb panics on some kinds of damage.
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            let database = open.map_or_else(|| tables::open(&path), Ok)?;
            Ok((work(&database)?, database))
        }));
        let outcome = outcome.unwrap_or_else(|_| Err(Problem::Damaged("it cannot be read".into())));
        let (value, database) = outcome.map_err(|problem| failure(&self.folder, &problem))?;
        self.database = Some(database);
        Ok(value)
    }

    pub fn channels(&mut self) -> Result<Vec<Name>> {
        self.with(tables::channels)
    }

    pub fn read(&mut self, channel: &Name) -> Result<Vec<Record>> {
        self.with(|database| tables::read(database, channel))
    }

    /// Writes one channel's records with one sync.
    pub fn write(&mut self, channel: &Name, records: &[Record]) -> Result<()> {
        self.with(|database| tables::write(database, [(channel, records)]))
    }

    /// Writes what has changed in the endpoint. After a failure it takes no more until that has been written.
    pub fn catch_up(&mut self, shared: &Shared) -> Result<()> {
        self.write_backlog()?;
        self.backlog = shared.update(|state, _| state.endpoint.take_records());
        self.write_backlog()
    }

    fn write_backlog(&mut self) -> Result<()> {
        let backlog = std::mem::take(&mut self.backlog);
        if backlog.is_empty() {
            return Ok(());
        }
        let changes = backlog.iter().map(|(channel, records)| (channel, &records[..]));
        self.with(|database| tables::write(database, changes)).inspect_err(|_| self.backlog = backlog.clone())
    }
}

fn failure(folder: &Path, problem: &Problem) -> Error {
    Error::Store { path: folder.into(), problem: problem.to_string() }
}

/// The thread that saves what the node receives. Dropping it saves once more and closes the store.
#[derive(Debug)]
pub(crate) struct Saver(Option<(Sender<()>, JoinHandle<()>)>);

impl Saver {
    pub fn start(shared: &Arc<Shared>) -> Result<Self> {
        if shared.store.is_none() {
            return Ok(Self(None));
        }
        let (shared, (stop, stopped)) = (shared.clone(), crossbeam_channel::bounded(0));
        let thread = thread::Builder::new().name("tersecast-store".into()).spawn(move || {
            let mut is_failing = false;
            while let Some(store) = shared.store.as_ref().filter(|store| store.lock().lock.is_some()) {
                let is_last = stopped.recv_timeout(SAVE_EVERY) != Err(RecvTimeoutError::Timeout);
                save(store, &shared, &mut is_failing, is_last);
            }
        });
        Ok(Self(Some((stop, thread.map_err(Error::System)?))))
    }
}

fn save(store: &Mutex<Store>, shared: &Shared, is_failing: &mut bool, is_last: bool) {
    let mut store = store.lock();
    let outcome = store.catch_up(shared);
    if !std::mem::replace(is_failing, outcome.is_err())
        && let Err(error) = outcome
    {
        shared.lock().rooms.notify(Notice::NotSaving { cause: error.to_string() });
    }
    shared.lock().store_is_failing = *is_failing;
    if is_last {
        (store.database, store.lock) = (None, None);
    }
}

impl Drop for Saver {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _panicked = thread.join();
        }
    }
}
