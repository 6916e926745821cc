//! A running member of a group.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use tersecast_protocol::{Endpoint, Member, Stats};

use crate::builder::Builder;
use crate::channel::Channel;
use crate::driver::Driver;
use crate::error::{Error, Result};
use crate::metrics::Metrics;
use crate::net::{Links, SOCKETS};
use crate::shared::Shared;

/// How long closing waits for what has been sent to be confirmed.
const BRIEF_FLUSH: Duration = Duration::from_secs(2);

/// A running member of a group. Clones are the same member.
///
/// Dropping the last clone [closes](Self::close) it, whatever channels are still open.
#[derive(Debug, Clone)]
pub struct Node(Arc<Running>);

#[derive(Debug)]
struct Running {
    shared: Arc<Shared>,
    metrics_address: Option<SocketAddr>,
    threads: Mutex<Option<(JoinHandle<()>, Metrics)>>,
}

impl Node {
    /// The default settings, which keep the node on loopback.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(crate) fn start(Builder { group, protocol, metrics, registry, loss, .. }: Builder) -> Result<Self> {
        // The system's randomness keys every `RandomState`.
        let (seed, now) = (RandomState::new().hash_one(std::process::id()), Instant::now());
        let links = Links::new(group, !protocol.silent, now);
        let endpoint = Endpoint::new(protocol, seed, now, SystemTime::now()).map_err(Error::from_protocol)?;
        let poll = mio::Poll::new().map_err(Error::System)?;
        let waker = mio::Waker::new(poll.registry(), SOCKETS).map_err(Error::System)?;
        let shared = Arc::new(Shared::new(endpoint, waker));
        let metrics = Metrics::start(&shared, registry, metrics)?;
        let driver = Driver::new(shared.clone(), poll, links, loss);
        let thread =
            thread::Builder::new().name("tersecast".into()).spawn(|| driver.run()).map_err(Error::System)?;
        let (metrics_address, threads) = (metrics.address(), Mutex::new(Some((thread, metrics))));
        Ok(Self(Arc::new(Running { shared, metrics_address, threads })))
    }

    /// Joins a channel. Each call gives a reader with its own queue of events.
    pub fn join(&self, channel: &str) -> Result<Channel> {
        Channel::join(&self.0.shared, channel)
    }

    /// This member, as the others see it.
    pub fn member(&self) -> Member {
        self.0.shared.lock().endpoint.member().clone()
    }

    /// The other live members of the group, whatever their channels.
    pub fn members(&self) -> Vec<Member> {
        self.0.shared.lock().endpoint.members().cloned().collect()
    }

    /// The counts behind the metrics.
    pub fn stats(&self) -> Stats {
        self.0.shared.lock().endpoint.stats()
    }

    /// Where [`/metrics`](Builder::metrics) is served, with the port that the system chose if it was 0.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.0.metrics_address
    }

    /// Gives what has been sent two seconds to be confirmed, says goodbye, and stops. After that, sending
    /// fails and events end. To wait longer, [flush](Channel::flush) first.
    pub fn close(&self) {
        self.0.close();
    }
}

impl Running {
    fn close(&self) {
        // The lock is held throughout, so that no caller returns before the goodbye has left.
        let mut threads = self.threads.lock();
        let Some((driver, _metrics)) = threads.take() else { return };
        let _unconfirmed = self.shared.wait(BRIEF_FLUSH, |state, now| {
            let channels: Vec<_> = state.endpoint.channels().collect();
            channels.iter().for_each(|&channel| state.endpoint.flush(now, channel));
            channels.iter().all(|&channel| state.endpoint.is_settled(now, channel)).then_some(())
        });
        self.shared.update(|state, now| {
            state.endpoint.close(now);
            state.is_closed = true;
        });
        self.shared.wake();
        let _panicked = driver.join();
        self.shared.notify();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.close();
    }
}
