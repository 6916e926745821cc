//! The app's side of one channel: who reads it, and whether the node needs to stay in it.
//!
//! | what is left | the node |
//! |---|---|
//! | a handle or a subscription that reads | reads the channel |
//! | only handles that send | stays in it to send |
//! | only receipts, and unconfirmed messages | *lingers*: stays to send until they are confirmed |
//! | only receipts, or nothing | leaves |

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tersecast_protocol::log::debug;
use tersecast_protocol::{ChannelId, Confirmations, Endpoint, Name};

use super::member_cache::MemberCache;
use super::queue::{EventSender, Label, Overflow};
use super::subscribers::{JoinMode, Recipients, Subscribers};
use crate::event::Event;

/// Who had confirmed what when the node left a channel, which the endpoint then forgets. The
/// channel's handles and receipts share one of these, and it is empty until the node leaves.
pub(crate) type FinalConfirmations = Arc<OnceLock<Confirmations>>;

/// Whether the node is waiting for confirmations before it leaves a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lingering {
    Yes,
    No,
}

/// One channel that the node is in, or is leaving.
///
/// # Invariants
///
/// `confirmations` is empty while the channel has any subscriber.
#[derive(Debug)]
pub(super) struct LocalChannel {
    id: ChannelId,
    pub name: Name,
    pub subscribers: Subscribers,
    pub members: MemberCache,
    pub confirmations: FinalConfirmations,
    /// Whether the endpoint has been told to pause the channel.
    is_paused: bool,
}

impl LocalChannel {
    pub fn new(id: ChannelId, name: Name) -> Self {
        Self {
            id,
            name,
            subscribers: Subscribers::default(),
            members: MemberCache::default(),
            confirmations: FinalConfirmations::default(),
            is_paused: false,
        }
    }

    pub fn label(&self) -> Label {
        Label {
            channel: Some(self.id),
            name: self.name.as_str().into(),
        }
    }

    /// Adds a queue. It gets `events`, then the channel's members and their latest values, and
    /// then any history that it wants.
    pub fn add_queue(
        &mut self,
        mut queue: EventSender,
        mode: JoinMode,
        mut events: Vec<Event>,
        endpoint: &mut Endpoint,
        now: Instant,
    ) {
        // The node was leaving. Its old receipts keep their record, and new ones need another.
        if self.confirmations.get().is_some() {
            self.confirmations = FinalConfirmations::default();
        }

        // The endpoint announces each member and value only once, so a later queue learns of
        // them from the cache.
        self.members.replay(mode.purpose(), &mut events);

        if mode == JoinMode::ReadWithHistory {
            // The queue starts with the history that this node holds, and the rest is fetched.
            // That may be a lot, so the channel must wait for the app even before its first read.
            events.extend(endpoint.history(self.id).into_iter().map(Event::Message));
            queue.start_reading();
            endpoint.fetch_history(now, self.id);
        }

        queue.push(events.into_iter(), Overflow::Keep);
        self.subscribers.add(queue, mode);
    }

    /// Removes the queues for which `is_unwanted` is true, and reads, stays or leaves to suit
    /// whatever is left.
    pub fn remove_queues(
        &mut self,
        is_unwanted: impl Fn(&EventSender) -> bool,
        endpoint: &mut Endpoint,
        now: Instant,
    ) -> Lingering {
        // A handle that is being dropped still has its reference, so count before removing it.
        let has_receipts = self.has_receipts();

        // What the app has taken would be lost with its queue.
        self.subscribers.report_taken(endpoint);
        self.subscribers.remove_if(is_unwanted);

        let mut lingering = Lingering::No;
        if self.subscribers.is_empty() {
            lingering = self.leave_unless_awaited(has_receipts, endpoint, now);
        }

        let stays = lingering == Lingering::Yes || !self.subscribers.is_empty();
        let has_readers = self.subscribers.has_any(Recipients::All);
        if stays && !has_readers {
            // The node must not confirm what nobody will read.
            endpoint.stop_reading(now, self.id);
        }
        if has_readers {
            self.report_if_only_followed(endpoint, now);
        }

        // A removed queue may have been the one that was behind, or the only one that kept up.
        self.update_backpressure(endpoint, now);
        lingering
    }

    /// Tells the endpoint whether subscriptions are all that keep the node in the channel. If so,
    /// the node's presence must not keep other members' subscriptions there.
    pub fn report_if_only_followed(&self, endpoint: &mut Endpoint, now: Instant) {
        let has_handles = self.subscribers.handles().next().is_some();
        endpoint.set_only_followed(now, self.id, !has_handles);
    }

    /// Leaves a channel that was lingering, if there is no more reason to stay.
    pub fn stop_lingering(&mut self, endpoint: &mut Endpoint, now: Instant) -> Lingering {
        if !self.subscribers.is_empty() {
            return Lingering::No;
        }
        self.leave_unless_awaited(self.has_receipts(), endpoint, now)
    }

    fn leave_unless_awaited(
        &mut self,
        has_receipts: bool,
        endpoint: &mut Endpoint,
        now: Instant,
    ) -> Lingering {
        if has_receipts {
            // An endpoint that is leaving waits for confirmations only briefly, whereas the app
            // may wait on a receipt for as long as it likes.
            if !endpoint.is_settled(now, self.id) {
                return Lingering::Yes;
            }
            if let Some(confirmations) = endpoint.confirmations(self.id) {
                self.confirmations.get_or_init(|| confirmations);
            }
        }

        debug!(name = ?self.name, channel = ?self.id, "leaving channel");
        endpoint.leave(now, self.id);
        Lingering::No
    }

    /// Returns whether the app holds a receipt of this channel. Apart from those, the references
    /// to `confirmations` are our own and one for each handle.
    fn has_receipts(&self) -> bool {
        Arc::strong_count(&self.confirmations) > 1 + self.subscribers.handles().count()
    }

    /// Moves a batch of events to the queues, and pauses the channel if its readers are behind.
    /// Returns how many events the readers had no room for.
    #[inline]
    pub fn publish(
        &mut self,
        events: &mut Vec<Event>,
        recipients: Recipients,
        endpoint: &mut Endpoint,
        now: Instant,
    ) -> u64 {
        // Publishing moves the events out of the batch, so the cache has to see them first.
        for event in events.iter() {
            self.members.observe(event);
        }
        let missed = self.subscribers.publish(events, recipients);

        // New events can only put readers further behind. Resuming is left to
        // `update_backpressure`, which a reader calls when it has caught up.
        if !self.is_paused && self.subscribers.should_pause() {
            debug!(channel = ?self.id, "pausing channel, as its readers are behind");
            self.is_paused = true;
            endpoint.set_paused(now, self.id, true);
        }
        missed
    }

    /// Decides afresh whether the channel is paused. Call it when a reader has caught up or gone.
    pub fn update_backpressure(&mut self, endpoint: &mut Endpoint, now: Instant) {
        // A reader that has caught up learns what it missed, even if no further event comes.
        self.subscribers.report_missed();

        let should_pause = self.subscribers.should_pause();
        if self.is_paused && !should_pause {
            debug!(channel = ?self.id, "resuming channel");
        }
        self.is_paused = should_pause;
        endpoint.set_paused(now, self.id, should_pause);
    }
}
