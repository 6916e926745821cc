//! Starts a node from its settings, and owns it until it is [closed](super::closing).

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use tersecast_protocol::log::debug;
use tersecast_protocol::{Config, Endpoint, Link, MemberId, Name};
use tracing::{debug_span, field};

use super::closing::{self, Threads};
use super::driver::Driver;
use super::inline_poller::InlinePoller;
use super::notifier_thread::NotifierThread;
use super::pump::Pump;
use super::saver::Saver;
use super::shared::{Shared, Wakers};
use super::state::State;
use crate::config::{Line, Settings, random_bytes};
use crate::dispatch::{Dispatcher, Notifier};
use crate::error::{Error, Result};
use crate::metrics::Metrics;
use crate::net::{SOCKET_TOKEN, Sockets, Transport};
use crate::store::Store;

/// How long a close waits for what has been sent to be confirmed, unless the app says. It bounds
/// how long dropping a node can block when a reader does not answer.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// A running node: its shared state, and the threads that work on it. Dropping it closes the node.
///
/// Channel handles refer only to the [`Shared`] part, so they do not keep a node running.
#[derive(Debug)]
pub(crate) struct Runtime {
    shared: Arc<Shared>,
    metrics_address: Option<SocketAddr>,
    store_folder: Option<PathBuf>,
    /// `None` once a close has begun.
    threads: Mutex<Option<Threads>>,
}

impl Runtime {
    /// Starts a node. With a `line`, the node is a link.
    pub fn start(settings: Settings, line: Option<&Line>) -> Result<Self> {
        let mut notices = Vec::new();
        let mut config = settings.protocol_config(&mut notices)?;
        config.direct_messages = true;

        // The span outlives whatever the app is doing at the moment, so it has no parent.
        let span = debug_span!(parent: None, "node", member = ?config.name, id = field::Empty);
        let _in_span = span.enter();

        // The store comes before the endpoint, because it decides who the member is.
        let mut store = None;
        if let Some(folder) = &settings.store_folder {
            let opened = Store::open(folder, MemberId(random_u64()?), &mut notices)?;
            config.identity = Some(opened.identity());
            config.store_clock = Some(opened.clock());
            store = Some(opened);
        }

        let name = config.name.clone();
        let queue_bytes = config.queue_bytes;
        let mut dispatcher = Dispatcher::new(name.clone(), store.is_some());
        let (endpoint, link) = match line {
            None => (new_member(config)?, None),
            Some(line) => {
                let (endpoint, link) = new_link(config, line, store.as_mut())?;
                (endpoint, Some(Box::new(link)))
            }
        };
        span.record("id", field::display(endpoint.member().id()));

        // No handle exists yet, so the dispatcher keeps these for the app's first join.
        for notice in notices {
            dispatcher.raise(notice);
        }

        let driver_poll = mio::Poll::new().map_err(Error::System)?;
        let (notifier, jobs) = Notifier::new();
        let wakers = new_wakers(&driver_poll, notifier).map_err(Error::System)?;
        let transport = new_transport(&settings, name, &wakers).map_err(Error::System)?;

        let pump = Pump::new(transport, settings.simulated_loss);
        let state = State::new(endpoint, link, dispatcher, pump);
        let shared = Arc::new(Shared::new(state, store, wakers, queue_bytes, span.clone()));

        // The driver starts last. The others stop by themselves if a later step fails.
        let notifier = NotifierThread::spawn(&shared, jobs).map_err(Error::System)?;
        let saver = Saver::spawn(&shared).map_err(Error::System)?;
        let registry = settings.metrics_registry.unwrap_or_default();
        let metrics = start_metrics(&shared, registry, settings.metrics_address)?;
        let driver = Driver::spawn(shared.clone(), driver_poll).map_err(Error::System)?;
        debug!(is_link = line.is_some(), "started node");

        Ok(Self {
            shared,
            metrics_address: metrics.address(),
            store_folder: settings.store_folder,
            threads: Mutex::new(Some(Threads {
                driver,
                saver,
                notifier,
                metrics,
            })),
        })
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    pub fn store_folder(&self) -> Option<&Path> {
        self.store_folder.as_deref()
    }

    /// Closes the node with the usual timeout, for a caller that has no use for the outcome.
    pub fn close(&self) {
        let _ = self.close_timeout(FLUSH_TIMEOUT);
    }

    /// Flushes for up to `timeout`, says goodbye, and stops the threads. Fails with
    /// [`Error::Closed`] if another call has closed the node.
    pub fn close_timeout(&self, timeout: Duration) -> Result<()> {
        let threads = self.threads.lock().take();
        let Some(threads) = threads else {
            // This caller may be about to exit, so it too must wait until the goodbye has left.
            self.shared.wait_until_stopped();
            return Err(Error::Closed);
        };
        closing::close(&self.shared, threads, timeout)
    }

    /// Refuses the app's further messages, ahead of a close that another thread will carry out.
    pub fn begin_closing(&self) {
        self.shared.lock().is_closing = true;
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.close();
    }
}

/// Creates the endpoint of an ordinary member.
fn new_member(config: Config) -> Result<Endpoint> {
    Endpoint::new(config, random_u64()?, Instant::now(), SystemTime::now())
        .map_err(Error::from_protocol)
}

/// Creates a link's endpoint in the group, and the rest of the link. The link takes up every
/// channel that the store has.
fn new_link(config: Config, line: &Line, store: Option<&mut Store>) -> Result<(Endpoint, Link)> {
    let mut configs = line.split(config);
    if let Some(sealing) = &mut configs.line.sealing {
        // Both endpoints use the same key, so they must not count from the same nonce.
        sealing.first_nonce = random_bytes()?;
    }

    let now = Instant::now();
    let configs = [configs.group, configs.line];
    let filter = line.filter()?;
    let seed = random_u64()?;
    let (mut endpoint, mut link) =
        Link::new(configs, filter, seed, now, SystemTime::now()).map_err(Error::from_protocol)?;

    if let Some(store) = store {
        for channel in store.channels()? {
            let saved = store.read_channel(&channel)?;
            link.restore_from(&mut endpoint, now, channel, saved);
        }
    }
    Ok((endpoint, link))
}

fn new_wakers(driver_poll: &mio::Poll, notifier: Notifier) -> io::Result<Wakers> {
    // The driver does the same whatever wakes it, so its waker needs no token of its own.
    let driver = mio::Waker::new(driver_poll.registry(), SOCKET_TOKEN)?;
    Ok(Wakers {
        inline_poller: InlinePoller::new()?,
        driver: Arc::new(driver),
        notifier,
    })
}

/// Attaches the node to its group in memory, or else prepares its sockets. Those stay closed until
/// the driver's first scan.
fn new_transport(settings: &Settings, name: Name, wakers: &Wakers) -> io::Result<Transport> {
    let now = Instant::now();
    if let Some(group) = &settings.memory_group {
        return Ok(Transport::Memory {
            port: group.attach(name, settings.group.address, wakers.driver.clone()),
            next_scan: now,
        });
    }

    let mut sockets = Sockets::new(settings.group.clone(), now);
    sockets.set_preferred_poller(wakers.inline_poller.registry().try_clone()?);
    Ok(Transport::Multicast(sockets))
}

/// Registers the node's metrics, and serves them if there is an address.
fn start_metrics(
    shared: &Arc<Shared>,
    registry: prometheus::Registry,
    address: Option<SocketAddr>,
) -> Result<Metrics> {
    // The registry may be the app's, and must not keep the node's memory alive.
    let shared = Arc::downgrade(shared);
    Metrics::start(registry, address, move || {
        let shared = shared.upgrade()?;
        let snapshot = shared.lock().metrics_snapshot();
        Some(snapshot)
    })
}

fn random_u64() -> Result<u64> {
    random_bytes().map(u64::from_le_bytes)
}
