//! The handle on a link: a node that connects its group to others over a line.
//!
//! A link has two endpoints. The runtime drives the one in the group as it does any member's. The
//! app drives the one on the line, through [`Link::receive`] and [`Link::transmit`].

use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use tersecast_protocol::Stats;

use crate::config::{Line, Settings};
use crate::dispatch::{EventReceiver, Waiter};
use crate::error::{Error, Result};
use crate::event::Event;
use crate::notice::Notice;
use crate::runtime::{Runtime, Shared, block_on};

/// The longest that [`Link::transmit`] sleeps at a time. It keeps a timeout of `Duration::MAX`
/// from overflowing an `Instant`.
const MAX_SLEEP: Duration = Duration::from_secs(60 * 60);

/// Connects a group to other groups, over any line that can carry datagrams.
///
/// Messages, presence, receipts and history cross the line under their senders' own names. Start
/// a link with [`Builder::link`](crate::Builder::link). Clones refer to the same link.
///
/// The app supplies the line. It passes each datagram that arrives to [`receive`](Self::receive),
/// and calls [`transmit`](Self::transmit) whenever the line has room for one. The line may lose
/// datagrams, and may lead to one other link or to many.
///
/// ```no_run
/// use std::{net::UdpSocket, thread, time::Duration};
/// use tersecast::{Line, Node, Profile};
///
/// let link = Node::builder()
///     .interface("eth0")
///     .profile(Profile::Satellite)
///     .link(Line::default())?;
/// let socket = UdpSocket::bind("0.0.0.0:8468")?;
/// socket.connect("shore.example:8468")?;
///
/// thread::scope(|scope| {
///     scope.spawn(|| {
///         while let Ok(datagram) = link.transmit(Duration::MAX) {
///             // The link repairs whatever the line loses.
///             let _ = socket.send(&datagram);
///         }
///     });
///
///     let mut buffer = [0; 1500];
///     while let Ok(length) = socket.recv(&mut buffer) {
///         link.receive(&buffer[..length]);
///     }
/// });
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Link {
    runtime: Arc<Runtime>,
    notices: Arc<EventReceiver>,
}

impl Link {
    pub(super) fn start(settings: Settings, line: &Line) -> Result<Self> {
        let runtime = Runtime::start(settings, Some(line))?;
        let notices = runtime.shared().lock().dispatcher.subscribe_to_notices();
        Ok(Self {
            runtime: Arc::new(runtime),
            notices: Arc::new(notices),
        })
    }

    fn shared(&self) -> &Shared {
        self.runtime.shared()
    }

    /// Takes a datagram that has arrived on the line.
    ///
    /// Returns `true` if it was a valid datagram from another link, and not a duplicate. Anything
    /// else is harmless to pass in.
    pub fn receive(&self, datagram: &[u8]) -> bool {
        let shared = self.shared();
        let mut state = shared.lock();
        let now = Instant::now();
        state.account_for_suspend(now);

        let is_new = state.receive_from_line(now, datagram);
        shared.follow_up(&mut state, now);
        // The thread in `transmit` may have an answer to send.
        shared.notify_waiters(state);
        is_new
    }

    /// Waits for the next datagram to send on the line. While nobody calls this, messages for the
    /// line stay queued.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if there is none within `timeout`, and [`Error::Closed`] or
    /// [`Error::Failed`] once the link has stopped.
    pub fn transmit(&self, timeout: Duration) -> Result<Vec<u8>> {
        let shared = self.shared();
        let mut state = shared.lock();
        let started = Instant::now();
        let mut datagram = Vec::new();

        loop {
            state.check_health()?;
            let now = Instant::now();
            state.account_for_suspend(now);

            // Even with nothing to send, the line's timers may have produced work for the group.
            let has_datagram = state.transmit_to_line(now, &mut datagram)?;
            shared.follow_up(&mut state, now);
            if has_datagram {
                return Ok(datagram);
            }

            let remaining = timeout.saturating_sub(now - started);
            if remaining.is_zero() {
                return Err(Error::Timeout);
            }

            // The driver does not wake for the line's timers, so this thread has to.
            let mut wake_at = now + remaining.min(MAX_SLEEP);
            if let Some(line) = state.line_endpoint()
                && let Some(line_deadline) = line.poll_timeout()
            {
                wake_at = wake_at.min(line_deadline);
            }
            shared.wait_for_change(&mut state, wake_at);
        }
    }

    /// Tells the link that the line has just come up, so that it looks for the far end at once.
    pub fn reconnected(&self) {
        let shared = self.shared();
        shared.update(|state, now| {
            if let Some(line) = state.line_endpoint() {
                line.rediscover(now);
            }
        });
        // The thread in `transmit` has to wake, to send the hello.
        shared.notify_waiters(shared.lock());
    }

    /// Waits for the next notice of trouble in the group or on the line.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if there is none within `timeout`, and [`Error::Closed`] or
    /// [`Error::Failed`] once the link has stopped.
    pub fn recv_notice(&self, timeout: Duration) -> Result<Notice> {
        // No channel is ever paused for this queue, so there is nothing to do on catching up.
        let poll = |waker: &Waker| {
            let waiter = Waiter::Thread(waker.clone());
            self.notices.poll(Some(&waiter), || {})
        };
        loop {
            // The only other event that this queue can have is `Lagged`.
            if let Event::Notice(notice) = block_on(timeout, poll)? {
                return Ok(notice);
            }
        }
    }

    /// Returns the protocol's counts for the line. The members that they count are other links.
    pub fn stats(&self) -> Stats {
        let mut state = self.shared().lock();
        state
            .line_endpoint()
            .map(|line| line.stats())
            .unwrap_or_default()
    }

    /// Says goodbye in the group and on the line, and stops the link. Dropping the last clone does
    /// the same.
    pub fn close(&self) {
        self.runtime.close();
    }
}
