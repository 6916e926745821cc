//! The handle on a running member of a group.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tersecast_protocol::{Member, Name, Pattern, PeerReport, Stats};

use super::channel::Channel;
use super::offload::run_on_new_thread;
use super::subscription::Subscription;
use crate::config::{Builder, Settings};
use crate::dispatch::JoinMode;
use crate::error::{Error, Result};
use crate::net::InterfaceReport;
use crate::runtime::{Runtime, Shared, State};

/// A running member of a group.
///
/// Clones refer to the same member. Dropping the last clone [closes](Self::close) the node, even
/// if handles on its channels still exist.
///
/// ```no_run
/// let node = tersecast::Node::builder().name("helm").interface("eth0").start()?;
/// let room = node.join("#bridge")?;
/// room.send("Coming to 270")?;
/// println!("{} others in the group", node.members().len());
/// # Ok::<(), tersecast::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Node {
    runtime: Arc<Runtime>,
}

impl Node {
    /// Returns a builder with the default settings, which keep the node on loopback.
    pub fn builder() -> Builder {
        Builder::new()
    }

    pub(super) fn start(settings: Settings) -> Result<Self> {
        let runtime = Arc::new(Runtime::start(settings, None)?);
        Ok(Self { runtime })
    }

    fn shared(&self) -> &Arc<Shared> {
        self.runtime.shared()
    }

    /// Joins a channel, to read it and send to it.
    ///
    /// A channel's name has 1 to 64 bytes and no control characters. Case does not matter, so
    /// `#Bridge` is the same channel as `#bridge`. A `*` is an ordinary character here: to follow
    /// many channels, [subscribe](Self::subscribe).
    ///
    /// Each call returns a handle with its own queue of events. The queue starts with the members
    /// that the node knows to be in the channel, and their latest values.
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if the name is not allowed, or the node is in
    ///   [too many channels](crate::limits::CHANNELS).
    /// - [`Error::Store`] if the node has a store, and that cannot be read or written.
    /// - [`Error::Closed`] or [`Error::Failed`] if the node has stopped.
    pub fn join(&self, channel: &str) -> Result<Channel> {
        Channel::join(self.shared(), channel, JoinMode::Read)
    }

    /// Joins a channel, and also fetches the earlier reliable messages that this or any other
    /// member still holds.
    ///
    /// Those messages are [marked as history](crate::Message::is_history). They may come in any
    /// order and mixed with live ones, until [`Event::CaughtUp`](crate::Event::CaughtUp).
    /// [`Message::sort`](crate::Message::sort) puts them in order. Other handles on the channel
    /// do not get them.
    ///
    /// # Errors
    ///
    /// The same as for [`join`](Self::join).
    pub fn join_with_history(&self, channel: &str) -> Result<Channel> {
        Channel::join(self.shared(), channel, JoinMode::ReadWithHistory)
    }

    /// Joins a channel only to send to it. The handle gets notices and the comings and goings of
    /// members, but no messages.
    ///
    /// Unless another handle reads the channel, the node is then not one of its
    /// [readers](Channel::readers). It confirms nothing, no sender waits for it, and its position
    /// in the store stays where it was.
    ///
    /// # Errors
    ///
    /// The same as for [`join`](Self::join).
    pub fn join_to_send(&self, channel: &str) -> Result<Channel> {
        Channel::join(self.shared(), channel, JoinMode::SendOnly)
    }

    /// Follows every channel whose name matches a pattern, whether it exists yet or not.
    ///
    /// In a pattern, `*` stands for any run of characters, and case does not matter. So `#ship/*`
    /// matches `#ship/gps` and `#Ship/engine/1`, and `*` matches every channel.
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if the pattern is empty, is too long, or has control characters.
    /// - [`Error::Store`] if the node has a store, and that cannot be read or written.
    /// - [`Error::Closed`] or [`Error::Failed`] if the node has stopped.
    pub fn subscribe(&self, pattern: &str) -> Result<Subscription> {
        Subscription::start(self.shared(), pattern, JoinMode::Read)
    }

    /// Like [`subscribe`](Self::subscribe), but also fetches each channel's earlier messages, as
    /// [`join_with_history`](Self::join_with_history) does. Each channel has its own
    /// [`Event::CaughtUp`](crate::Event::CaughtUp).
    ///
    /// # Errors
    ///
    /// The same as for `subscribe`.
    pub fn subscribe_with_history(&self, pattern: &str) -> Result<Subscription> {
        Subscription::start(self.shared(), pattern, JoinMode::ReadWithHistory)
    }

    /// Returns the names of the channels that this or any other live member has joined, in order.
    /// Those beyond a link are included.
    ///
    /// A node that has just started knows of none but its own: see
    /// [`wait_for_discovery`](Self::wait_for_discovery).
    pub fn channels(&self) -> Vec<String> {
        let names = self.shared().lock().endpoint.known_channels();
        names.iter().map(Name::to_string).collect()
    }

    /// Returns those of the [channels](Self::channels) that match a [pattern](Self::subscribe).
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the pattern is not allowed.
    pub fn channels_matching(&self, pattern: &str) -> Result<Vec<String>> {
        let pattern = Pattern::new(pattern).map_err(Error::from_protocol)?;
        let names = self.shared().lock().endpoint.known_channels();
        let matching = names.iter().filter(|name| pattern.matches(name));
        Ok(matching.map(Name::to_string).collect())
    }

    /// Waits until a node that has just started has had time to hear from the other members in its
    /// group. Its lists of [members](Self::members) and [channels](Self::channels) may be
    /// incomplete before that.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if that takes longer than `timeout`, and [`Error::Closed`] or
    /// [`Error::Failed`] if the node stops first.
    pub fn wait_for_discovery(&self, timeout: Duration) -> Result<()> {
        self.shared().wait_for(timeout, has_discovered)
    }

    /// The async form of [`wait_for_discovery`](Self::wait_for_discovery), with no timeout.
    ///
    /// # Errors
    ///
    /// [`Error::Closed`] or [`Error::Failed`] if the node stops first.
    pub async fn wait_for_discovery_async(&self) -> Result<()> {
        self.shared().wait_for_async(has_discovered).await
    }

    /// Returns this member, as the others see it.
    ///
    /// Its id changes if its store [turns out to be a copy](crate::Notice::CopiedStore).
    pub fn member(&self) -> Member {
        self.shared().lock().endpoint.member().clone()
    }

    /// Returns the other live members of the group, whatever channels they are in. Members beyond
    /// a link are included only if they share a channel with this node.
    pub fn members(&self) -> Vec<Member> {
        self.shared().lock().endpoint.members().cloned().collect()
    }

    /// Returns the other live members of a channel. This node need not have joined the channel,
    /// but members beyond a link are known only if it has.
    pub fn members_of(&self, channel: &str) -> Vec<Member> {
        let Ok(name) = Name::new(channel) else {
            return Vec::new();
        };
        self.shared()
            .lock()
            .endpoint
            .members_of(&name)
            .cloned()
            .collect()
    }

    /// Stops or resumes transmitting.
    ///
    /// A silent node sends nothing at all. It still receives, but cannot ask for repairs, and
    /// what the app sends stays queued. When it resumes, it confirms what it heard and asks for
    /// what it missed.
    pub fn set_silent(&self, silent: bool) {
        self.shared()
            .update(|state, now| state.endpoint.set_silent(now, silent));
    }

    /// Returns whether the node is [silent](Self::set_silent).
    pub fn is_silent(&self) -> bool {
        self.shared().lock().endpoint.is_silent()
    }

    /// Returns, for each live member, how much has been received from it and how much was lost.
    pub fn peers(&self) -> Vec<PeerReport> {
        self.shared().lock().endpoint.peers().collect()
    }

    /// Returns the state of each of the node's interfaces.
    pub fn interfaces(&self) -> Vec<InterfaceReport> {
        self.shared().lock().interfaces.clone()
    }

    /// Returns the protocol's counts, from which most of the metrics are made.
    pub fn stats(&self) -> Stats {
        self.shared().lock().endpoint.stats()
    }

    /// Returns the address at which [`/metrics`](Builder::metrics) is served, if it is. If the
    /// port was given as 0, this has the port that the system chose.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.runtime.metrics_address()
    }

    /// Returns the folder of the node's [store](Builder::store), if it has one. An app may keep
    /// files of its own there.
    pub fn store_folder(&self) -> Option<&Path> {
        self.runtime.store_folder()
    }

    /// Says goodbye to the group, and stops the node.
    ///
    /// It first waits up to two seconds for what has been sent to be confirmed. Readers get a gap
    /// for any reliable message that has not reached them by then. To choose the time and learn
    /// the outcome, call [`close_timeout`](Self::close_timeout) instead.
    ///
    /// From the start of the call, sending fails with [`Error::Closed`]. After it, so does
    /// receiving once a handle's queue is empty. With a store, unread reliable messages are
    /// removed from the queues, and are delivered after the next start instead.
    pub fn close(&self) {
        self.runtime.close();
    }

    /// Like [`close`](Self::close), but waits up to `timeout` for what has been sent to be
    /// confirmed, and says whether it was. The goodbye itself takes a few round trips more.
    ///
    /// # Errors
    ///
    /// The node is closed in every case.
    ///
    /// - [`Error::Unconfirmed`], with their names, if members had yet to confirm something.
    /// - [`Error::Timeout`] if none had, but messages were still unsent or the node was still
    ///   discovering the other members.
    /// - [`Error::Store`] if the last changes could not be saved.
    /// - [`Error::Closed`] if another call has closed the node, or [`Error::Failed`] if it had
    ///   failed.
    pub fn close_timeout(&self, timeout: Duration) -> Result<()> {
        self.runtime.close_timeout(timeout)
    }

    /// Starts a [`close_timeout`](Self::close_timeout) on another thread, and returns a future of
    /// its outcome. It never blocks, and neither does dropping the node afterwards.
    ///
    /// The close goes on even if the future is dropped, so a thread that must not block can call
    /// this with no async runtime. But a program that exits before the close has finished cuts it
    /// short.
    ///
    /// # Errors
    ///
    /// The same as for `close_timeout`, and [`Error::System`] if no thread can be started.
    pub fn close_async(
        &self,
        timeout: Duration,
    ) -> impl Future<Output = Result<()>> + Send + use<> {
        let runtime = self.runtime.clone();
        runtime.begin_closing();
        run_on_new_thread("tersecast-close", move || runtime.close_timeout(timeout))
    }
}

fn has_discovered(state: &mut State, now: Instant) -> Option<()> {
    (!state.endpoint.is_discovering(now)).then_some(())
}
