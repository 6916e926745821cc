//! One direction of a linked channel: represents the members of one side on the other.
//!
//! Throughout this file, `from` is the side that the members are on, and `to` is the side on which
//! they are represented. Notes and messages go from `from` to `to`, and receipts come back.
//!
//! Links may form rings. As in a path-vector routing protocol, each member's note lists the links
//! that it has crossed, and a member is passed on only towards the side from which it is further.

use std::collections::BTreeMap;
use std::time::Instant;

use super::receipts::ReceiptPoller;
use super::slots::{Slot, Slots};
use super::timelines::TimelineQueue;
use super::transit::TransitReporter;
use crate::endpoint::ChannelPort;
use crate::error::Discard;
use crate::event::{Departure, Event};
use crate::limits;
use crate::log::debug;
use crate::message::{Delivery, Message};
use crate::names::MemberId;
use crate::remote::Forwarded;
use crate::time::{Timer, earliest};
use crate::wire::{LinkNote, Receipt, RemoteMember};

/// Represents the members of one side of a link on the other side, in one channel.
///
/// # Invariants
///
/// - Each member holds one slot, and no other slot is in use.
#[derive(Debug, Default)]
pub(super) struct MemberProxy {
    members: BTreeMap<MemberId, Represented>,
    slots: Slots,
    /// When to see whether the departure of a member can be announced.
    departures: Timer,
    receipts: ReceiptPoller,
    timelines: TimelineQueue,
    transit: TransitReporter,
}

/// A member that the proxy represents.
#[derive(Debug)]
struct Represented {
    /// The member as `from` describes it.
    entry: RemoteMember,
    slot: Slot,
    /// Set once the member has gone from `from`.
    leaving: Option<Leaving>,
    /// The reason that its departure will be announced with.
    departure: Departure,
    /// Whether `from` has reported that it left, and not that it has joined again.
    has_left: bool,
}

/// What the announcement of a departure waits for, so that it follows the member's last messages
/// and receipts.
#[derive(Debug, Clone, Copy)]
struct Leaving {
    not_before: Instant,
    /// The link's reliable lane must have been transmitted up to this message.
    backlog_end: u64,
}

// Members.
impl MemberProxy {
    /// Brings the represented members into line with who is on each side.
    pub fn update_members(&mut self, from: &mut ChannelPort<'_>, to: &mut ChannelPort<'_>) {
        let wanted = members_to_represent(from, to);
        let leaving = Leaving {
            not_before: to.context().now + to.context().timing.ack_timeout(),
            backlog_end: to.backlog().end,
        };

        // Start the departure of those who have gone, and cancel it for those who are back.
        for (id, member) in &mut self.members {
            if wanted.contains_key(id) {
                member.leaving = None;
            } else {
                let leaving = member.leaving.get_or_insert(leaving);
                self.departures.set_no_later_than(leaving.not_before);
            }
        }

        // Announce the new members, and those whose path or subscription has changed.
        for (id, entry) in wanted {
            let known = self.members.get(&id);
            if known.is_none_or(|known| known.entry != entry) {
                self.add_member(entry, from, to);
            }
        }

        // There may be new readers on `to`, which have yet to confirm anything.
        let origins = self.members.keys().copied();
        self.receipts.check_all(origins, leaving.not_before);
    }

    /// Starts to represent a member, or updates its description, and passes on its current state.
    fn add_member(
        &mut self,
        entry: RemoteMember,
        from: &mut ChannelPort<'_>,
        to: &mut ChannelPort<'_>,
    ) {
        // Receipts for it and from it that came earlier have not been passed on.
        to.receipts().mark_origin_updated(entry.member.id());
        from.receipts().mark_reader_updated(entry.subscription);
        self.timelines.push(&entry.member);

        let values = from.latest_values(&entry);
        self.announce(entry, to);
        for value in &values {
            self.forward_awareness(value, to);
        }
        debug_assert_eq!(self.members.len(), self.slots.in_use());
    }

    /// Publishes the note that describes a member, unless there is no slot for it.
    fn announce(&mut self, entry: RemoteMember, to: &mut ChannelPort<'_>) {
        let id = entry.member.id();
        let old = self.members.remove(&id);
        let has_left = old.as_ref().is_some_and(|old| old.has_left);
        let slot = match &old {
            Some(old) => Some(old.slot),
            None => self.slots.allocate(to.context()),
        };
        let Some(slot) = slot else {
            to.count_drop(Discard::TooManyMembers);
            return;
        };
        // The member has restarted or rejoined, so its old values are no longer current.
        if let Some(old) = old
            && old.entry.subscription != entry.subscription
        {
            to.remove_latest_values(old.entry.subscription, Departure::Goodbye);
        }

        // Local times mean nothing to another member, so the note counts from the link's start.
        let link = to.context();
        let mut described = entry.clone();
        let link_started = link.local_clock.start_time();
        described.deliver_since = entry.deliver_since.relative_to(link_started);
        described.path.push(link.member.id());
        debug!(member = %id, hops = described.path.len(), "representing member");
        to.publish_note(&slot.member_key(), &LinkNote::Present(described));

        let member = Represented {
            entry,
            slot,
            leaving: None,
            departure: Departure::Expired,
            has_left,
        };
        self.members.insert(id, member);
    }

    /// Announces the departures that have waited long enough, and forgets those members.
    fn announce_departures(&mut self, from: &mut ChannelPort<'_>, to: &mut ChannelPort<'_>) {
        let now = to.context().now;
        let sent = to.backlog().start;
        let is_ready = |leaving: Leaving| leaving.not_before <= now && leaving.backlog_end <= sent;
        let departed: Vec<_> = self
            .members
            .extract_if(.., |_, member| {
                member.leaving.is_some_and(is_ready)
                    && !to.awaits_direct_from(member.entry.subscription)
            })
            .collect();

        for (id, member) in departed {
            let subscription = member.entry.subscription;
            let note = LinkNote::Gone {
                subscription,
                departure: member.departure,
            };
            debug!(member = %id, departure = ?member.departure, "no longer representing member");
            to.remove_latest_values(subscription, member.departure);
            to.publish_note(&member.slot.member_key(), &note);
            to.receipts().forget(id, subscription);
            from.receipts().forget(id, subscription);
            self.slots.release(member.slot, now);
        }
        debug_assert_eq!(self.members.len(), self.slots.in_use());

        // Nothing signals that the backlog has been sent, so look again after a round trip.
        let next_look = now + to.context().timing.round_trip;
        for leaving in self.members.values().filter_map(|member| member.leaving) {
            let deadline = leaving.not_before.max(next_look);
            self.departures.set_no_later_than(deadline);
        }
    }

    pub fn next_timeout(&self) -> Option<Instant> {
        earliest([
            self.departures.deadline(),
            self.receipts.next_timeout(),
            self.transit.next_timeout(),
        ])
    }

    pub fn handle_timeout(&mut self, from: &mut ChannelPort<'_>, to: &mut ChannelPort<'_>) {
        if self.departures.take_if_due(to.context().now) {
            self.announce_departures(from, to);
        }
        let is_represented = |origin| self.members.contains_key(&origin);
        self.receipts.handle_timeout(is_represented, to);
        self.transit.report(is_represented, from, to);
    }
}

// Messages.
impl MemberProxy {
    /// Passes on an event that happened on `from`.
    pub fn forward(&mut self, event: Event, to: &mut ChannelPort<'_>) {
        match event {
            Event::Message(message) if message.delivery == Delivery::Reliable => {
                self.forward_reliable(message, to);
            }
            Event::Message(message) => self.forward_awareness(&message, to),
            Event::Gap(gap) if gap.delivery == Delivery::Reliable => {
                to.forward_gap(&gap);
                self.timelines.push_gap(&gap.from, gap.numbers.end);
            }
            Event::Left(member, departure) => self.note_left(member.id(), departure),
            Event::Joined(member) => self.note_joined(member.id(), to),
            _ => {}
        }
    }

    fn note_left(&mut self, id: MemberId, departure: Departure) {
        let Some(member) = self.members.get_mut(&id) else {
            return;
        };
        member.has_left = true;
        // If the member is not leaving, its next incarnation has already replaced it.
        if member.leaving.is_some() {
            member.departure = departure;
        }
    }

    /// Drops the values of a member that is back before its departure has been announced. `from`
    /// delivers its current ones again, but says nothing of those that it removed meanwhile.
    fn note_joined(&mut self, id: MemberId, to: &mut ChannelPort<'_>) {
        if let Some(member) = self.members.get_mut(&id)
            && member.has_left
        {
            member.has_left = false;
            to.remove_latest_values(member.entry.subscription, Departure::Expired);
        }
    }

    /// Forwards a reliable message. Its origin need not be represented, and may have gone.
    fn forward_reliable(&mut self, message: Message, to: &mut ChannelPort<'_>) {
        let origin = message.from.id();
        if !self.receipts.is_watching(origin) {
            // This may be the first message of the origin to cross, but not the first that it sent.
            self.timelines.push(&message.from);
        }
        let may_be_slow = TransitReporter::is_of_interest(&message, to.context());
        let outcome = to.forward_reliable(message);
        if may_be_slow && outcome == Forwarded::OnLane {
            self.transit.watch(to);
        }

        match outcome {
            Forwarded::OnLane => self.receipts.watch(origin, to.context()),
            Forwarded::AsHistory => self.receipts.watch_and_advertise(origin, to),
            // Another link has brought the message, but its receipts go back through this one.
            Forwarded::AlreadyKnown if self.members.contains_key(&origin) => {
                self.receipts.watch(origin, to.context());
            }
            Forwarded::AlreadyKnown => {}
        }
    }

    /// Forwards a best-effort message or a latest value, if its sender is represented.
    fn forward_awareness(&self, message: &Message, to: &mut ChannelPort<'_>) {
        if let Some(author) = self.members.get(&message.from.id()) {
            to.forward_awareness(author.entry.subscription, message);
        }
    }
}

// Timelines and receipts. `reverse` is the proxy for the opposite direction.
impl MemberProxy {
    /// Queues the timelines that `from` has extended without receiving the messages.
    pub fn collect_timeline_updates(
        &mut self,
        reverse: &mut Self,
        from: &mut ChannelPort<'_>,
        to: &ChannelPort<'_>,
    ) {
        for id in from.take_timeline_updates() {
            if reverse.members.contains_key(&id) {
                // The origin is on `to`, and the update has come round a ring. Its receipts
                // still go back through this link.
                reverse.receipts.watch(id, from.context());
            }

            // An origin that has gone, and that `to` has never heard of, is left out. There may be
            // thousands of those, and they are not worth the line's capacity.
            let represented = self.members.get(&id).map(|member| &member.entry.member);
            if let Some(origin) = represented.or(to.origin(id)) {
                // Either side may know more than the other.
                reverse.timelines.push(origin);
                self.timelines.push(origin);
            }
        }
    }

    /// Passes on the queued timelines, and advertises those that were news to `to`.
    pub fn forward_timelines(&mut self, from: &ChannelPort<'_>, to: &mut ChannelPort<'_>) {
        for (id, queued) in self.timelines.take() {
            if let Some(timeline) = from.timeline_through(id, queued.lost_end)
                && to.import_timeline(&queued.origin, timeline)
            {
                self.receipts.watch_and_advertise(id, to);
            }
        }
    }

    /// Passes back to `from` the new receipts for its members' messages, from the readers on `to`.
    pub fn return_receipts(
        &mut self,
        reverse: &Self,
        from: &mut ChannelPort<'_>,
        to: &mut ChannelPort<'_>,
    ) {
        if to.receipts().has_updates() {
            self.receipts.note_progress(to.context());
        }

        let table = to.receipts();
        for origin in table.take_updated() {
            let Some(member) = self.members.get(&origin) else {
                continue;
            };
            // The other side can use only the receipts of readers that it has been told of.
            let mut receipts = Vec::new();
            for reader in reverse.members.values() {
                let reader = reader.entry.subscription;
                if let Some(numbers) = table.get(origin, reader) {
                    receipts.push(Receipt { reader, numbers });
                }
            }
            if !receipts.is_empty() {
                let note = LinkNote::Receipts { origin, receipts };
                from.publish_note(&member.slot.receipts_key(), &note);
            }
        }
    }
}

/// The members on `from` that are fewer links away there than they are on `to`.
fn members_to_represent(
    from: &ChannelPort<'_>,
    to: &ChannelPort<'_>,
) -> BTreeMap<MemberId, RemoteMember> {
    let hops_on_to: BTreeMap<MemberId, usize> = to
        .members()
        .map(|entry| (entry.member.id(), entry.path.len()))
        .collect();

    let mut members = BTreeMap::new();
    for entry in from.members() {
        let id = entry.member.id();
        // A member that `to` does not know is passed on until it reaches the hop limit.
        let hops_to_beat = hops_on_to.get(&id).copied().unwrap_or(limits::HOPS);
        if entry.path.len() < hops_to_beat {
            members.insert(id, entry);
        }
    }
    members
}
