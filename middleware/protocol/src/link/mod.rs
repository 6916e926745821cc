//! Links, which connect groups over a line such as a serial port or a TCP connection.
//!
//! A link is two endpoints with one member id. The *near* one is a member of the local group. The
//! *far* one is on the line, in a small group whose only members are links.
//!
//! ```text
//!  group A                        line                        group B
//!  members <──> near | far <───────────────> far | near <──> members
//!                  link                          link
//! ```
//!
//! A link does not forward datagrams. It receives each message like any other member, and sends it
//! again on its own lanes on the other side, with an attribution that names the author. So each hop
//! has its own rate, repair and codebook, while a reader still knows a reliable message by its
//! origin and number, whichever way it came. The `remote` module is the receiving end of this.
//!
//! | part | job |
//! |---|---|
//! | [`Link`] | Joins the channels that appear on either side, and passes their events on. |
//! | [`Filter`] | Says which channels cross. |
//! | [`LinkedChannel`] | One channel's two directions. |
//! | `proxy` | One direction: represents the members of one side on the other. |
//! | `circuits` | Passes direct messages on towards their recipients. |
//! | `slots` | The keys under which a proxy publishes its notes. |
//! | `receipts` | Keeps after the readers until they have confirmed what was forwarded. |
//! | `timelines` | Tells the readers of messages that were lost before they could cross. |
//! | `transit` | Tells an origin how far its large message has got across the line. |

mod channel;
mod circuits;
mod filter;
mod proxy;
mod receipts;
mod slots;
mod timelines;
mod transit;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use self::channel::{LinkedChannel, Side};
use self::circuits::Circuits;
pub use self::filter::Filter;
use crate::config::{Config, Identity, Role};
use crate::endpoint::Endpoint;
use crate::error::Error;
use crate::event::Event;
use crate::history::{Change, Record};
use crate::log::debug;
use crate::membership::Purpose;
use crate::message::Delivery;
use crate::names::{ChannelId, MemberId, Name};
use crate::patterns::{Match, Pattern};
use crate::remote::Changed;
use crate::time::Timer;

/// The longest that a new channel waits for its history before it is opened on the line. A longer
/// wait lets more streams cross in order, and delays the channel's first messages.
const MAX_PENDING_TIME: Duration = Duration::from_secs(2);
/// The most awareness messages that a pending channel queues before it is opened regardless.
const MAX_PENDING_MESSAGES: usize = 4096;

/// Connects a group to other groups over a line.
///
/// A link has two endpoints: the near one, which the caller keeps, and [`far`](Self::far). Drive
/// both as usual, but do not poll their events: [`exchange`](Self::exchange) does that. Call it
/// after anything that may have changed either endpoint, and at the time that
/// [`poll_timeout`](Self::poll_timeout) returns.
#[derive(Debug)]
pub struct Link {
    /// The endpoint on the line.
    pub far: Endpoint,
    filter: Filter,
    // Each channel of the near endpoint is in one of these two maps, by its number there, unless
    // the far endpoint could not join it.
    pending: BTreeMap<ChannelId, PendingChannel>,
    linked: BTreeMap<ChannelId, LinkedChannel>,
    /// The near endpoint's number for each of the far endpoint's channels.
    near_ids: BTreeMap<ChannelId, ChannelId>,
    /// The direct messages that go from the near side to the far side, and those that come back.
    outward: Circuits,
    inward: Circuits,
    /// No later than any channel's next deadline.
    timer: Timer,
}

/// A channel that only the near endpoint has joined so far. The link first fetches its history from
/// the local group, so that each origin's old messages cross before its new ones.
#[derive(Debug)]
struct PendingChannel {
    name: Name,
    deadline: Instant,
    /// The awareness messages that have arrived meanwhile. The history keeps the reliable ones.
    queued: Vec<Event>,
}

/// An event from either endpoint.
struct SideEvent {
    side: Side,
    /// The near endpoint's number for the channel.
    channel: ChannelId,
    event: Event,
}

impl Link {
    /// Creates a link from the settings of its near and far endpoints. Returns the near
    /// endpoint, and the link, which has the far one.
    ///
    /// A link gets a new member id each time it starts, even if it has a store.
    pub fn new(
        [mut near, mut far]: [Config; 2],
        filter: Filter,
        seed: u64,
        now: Instant,
        wall: SystemTime,
    ) -> Result<(Endpoint, Self), Error> {
        near.role = Role::Near;
        far.role = Role::Far;
        // Only the near side has a store, but local times pass between the sides, so both need the
        // same clock.
        far.identity = None;
        far.store_clock = near.store_clock;

        let mut rng = fastrand::Rng::with_seed(seed);
        let identity = Some(Identity {
            member: MemberId(rng.u64(..)),
            earlier_runs: 0,
        });
        let mut near = Endpoint::with_identity(near, identity, rng.u64(..), now, wall)?;
        let mut far = Endpoint::with_identity(far, identity, rng.u64(..), now, wall)?;

        // This has each side park the frames of a new channel until the link has joined it there.
        near.add_pattern(now, Pattern::new("*")?);
        far.add_pattern(now, Pattern::new("*")?);

        let link = Self {
            far,
            filter,
            pending: BTreeMap::new(),
            linked: BTreeMap::new(),
            near_ids: BTreeMap::new(),
            outward: Circuits::default(),
            inward: Circuits::default(),
            timer: Timer::default(),
        };
        Ok((near, link))
    }

    /// Starts to carry a channel, continuing from the records that a store has for it. Does nothing
    /// if the filter excludes the channel. Call it before the first [`exchange`](Self::exchange).
    pub fn restore(&mut self, near: &mut Endpoint, now: Instant, name: Name, saved: Vec<Record>) {
        let saved = saved.into_iter().map(Change::Record).collect();
        self.restore_from(near, now, name, saved);
    }

    /// Like [`restore`](Self::restore), for a store that saves [changes](Endpoint::take_changes).
    pub fn restore_from(
        &mut self,
        near: &mut Endpoint,
        now: Instant,
        name: Name,
        saved: Vec<Change>,
    ) {
        if !self.filter.admits(&name) || near.link_port().is_in_channel(&name) {
            return;
        }
        let Ok(channel) = near.join_for(now, name.clone(), Purpose::Read, saved) else {
            near.link_port().refuse_channel(name);
            return;
        };
        near.fetch_history(now, channel);

        let pending = PendingChannel {
            name,
            deadline: now + MAX_PENDING_TIME,
            queued: Vec::new(),
        };
        self.timer.set_no_later_than(pending.deadline);
        self.pending.insert(channel, pending);
    }

    /// The time at which to call [`exchange`](Self::exchange) even if nothing else has happened.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.timer.deadline()
    }

    /// Passes all that has happened on each side to the other.
    ///
    /// [`Event::MissingModel`] and [`Event::OtherSchema`] are for whoever runs the link, and go to
    /// `warn`.
    pub fn exchange(&mut self, near: &mut Endpoint, now: Instant, mut warn: impl FnMut(Event)) {
        let near_now = near.link_port().advance(now);
        let far_now = self.far.link_port().advance(now);
        let now = near_now.max(far_now);
        self.join_discovered_channels(near, now);

        // This goes first, because a member's departure waits for its direct messages.
        self.exchange_direct(near);

        // The channels in which something has happened, by the near endpoint's numbers.
        let mut active = BTreeSet::new();
        if self.timer.take_if_due(now) {
            self.open_overdue_channels(near, now);
            active.extend(self.linked.keys());
        }

        // Synchronising a channel can deliver messages that were held back, which are new events.
        loop {
            self.forward_events(near, now, &mut active, &mut warn);
            if active.is_empty() {
                return;
            }
            for channel in std::mem::take(&mut active) {
                self.synchronize(near, channel);
            }
        }
    }

    fn exchange_direct(&mut self, near: &mut Endpoint) {
        let far = &mut self.far;
        let far_id = |near_id| self.linked.get(&near_id).map(LinkedChannel::far_id);
        self.outward
            .exchange(near.link_port().direct(), far.link_port().direct(), far_id);
        let near_id = |far_id| self.near_ids.get(&far_id).copied();
        self.inward
            .exchange(far.link_port().direct(), near.link_port().direct(), near_id);
    }

    /// Joins, on the near side, the channels that have appeared on either side.
    fn join_discovered_channels(&mut self, near: &mut Endpoint, now: Instant) {
        let on_near = near.link_port().news().take_discovered();
        let on_far = self.far.link_port().news().take_discovered();
        for name in on_near.into_iter().chain(on_far) {
            self.restore_from(near, now, name, Vec::new());
        }

        // A link joins by its own rules and never leaves, so the matches only show what is parked.
        for side in [near, &mut self.far] {
            while let Some(found) = side.poll_match() {
                if let Match::Wanted(name) = found
                    && !self.filter.admits(&name)
                {
                    side.link_port().decline(&name);
                }
            }
        }
    }

    fn open_overdue_channels(&mut self, near: &mut Endpoint, now: Instant) {
        let mut overdue = Vec::new();
        for (&channel, pending) in &self.pending {
            if pending.deadline <= now {
                overdue.push(channel);
            } else {
                self.timer.set_no_later_than(pending.deadline);
            }
        }
        for channel in overdue {
            self.open(near, channel, now);
        }
    }

    /// Takes all the events of both endpoints, and adds their channels to `active`.
    fn forward_events(
        &mut self,
        near: &mut Endpoint,
        now: Instant,
        active: &mut BTreeSet<ChannelId>,
        warn: &mut impl FnMut(Event),
    ) {
        loop {
            // A member must be represented before its first message can be attributed to it.
            self.apply_changes(near, active);
            let Some(SideEvent {
                side,
                channel,
                event,
            }) = self.poll_event(near)
            else {
                return;
            };

            if matches!(event, Event::MissingModel(..) | Event::OtherSchema(..)) {
                warn(event);
            } else if let Some(linked) = self.linked.get_mut(&channel) {
                linked.forward(side, event, near, &mut self.far);
            } else {
                self.handle_pending_event(near, channel, event, now);
            }
            active.insert(channel);
        }
    }

    /// Updates the proxies of the channels whose members have changed, and adds every channel
    /// with a change to `active`.
    fn apply_changes(&mut self, near: &mut Endpoint, active: &mut BTreeSet<ChannelId>) {
        let on_near = near.link_port().news().take_changed();
        let on_far = self.far.link_port().news().take_changed();
        let on_far = on_far
            .into_iter()
            .filter_map(|(far_id, change)| Some((*self.near_ids.get(&far_id)?, change)));

        for (channel, change) in on_near.into_iter().chain(on_far) {
            if change == Changed::Members
                && let Some(linked) = self.linked.get_mut(&channel)
            {
                linked.update_members(near, &mut self.far);
            }
            active.insert(channel);
        }
    }

    /// The near endpoint's next event, or else the far endpoint's.
    fn poll_event(&mut self, near: &mut Endpoint) -> Option<SideEvent> {
        if let Some((channel, event)) = near.poll_event() {
            return Some(SideEvent {
                side: Side::Near,
                channel,
                event,
            });
        }
        let (far_id, event) = self.far.poll_event()?;
        Some(SideEvent {
            side: Side::Far,
            channel: *self.near_ids.get(&far_id)?,
            event,
        })
    }

    /// Handles an event in a channel that is still waiting for its history.
    fn handle_pending_event(
        &mut self,
        near: &mut Endpoint,
        channel: ChannelId,
        event: Event,
        now: Instant,
    ) {
        let Some(pending) = self.pending.get_mut(&channel) else {
            return;
        };
        let is_full = pending.queued.len() >= MAX_PENDING_MESSAGES;
        let is_ready = is_full || matches!(event, Event::CaughtUp);
        if let Event::Message(message) = &event
            && message.delivery != Delivery::Reliable
        {
            pending.queued.push(event);
        }
        if is_ready {
            self.open(near, channel, now);
        }
    }

    /// Joins a pending channel on the line, and forwards all that the near side has gathered.
    fn open(&mut self, near: &mut Endpoint, near_id: ChannelId, now: Instant) {
        let Some(pending) = self.pending.remove(&near_id) else {
            return;
        };
        debug!(name = ?pending.name, "opening channel on the line");
        let Ok(far_id) = self.far.join(now, pending.name) else {
            return;
        };
        self.far.fetch_history(now, far_id);

        let linked = LinkedChannel::open(near_id, far_id, pending.queued, near, &mut self.far);
        self.near_ids.insert(far_id, near_id);
        self.linked.insert(near_id, linked);
    }

    fn synchronize(&mut self, near: &mut Endpoint, channel: ChannelId) {
        let Some(linked) = self.linked.get_mut(&channel) else {
            return;
        };
        linked.synchronize(near, &mut self.far);
        if let Some(deadline) = linked.next_timeout() {
            self.timer.set_no_later_than(deadline);
        }
    }
}
