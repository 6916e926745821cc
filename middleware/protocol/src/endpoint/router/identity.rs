//! Gives this member a new id when its store turns out to be a copy.
//!
//! Two copies of a store, or a store and its restored backup, would give the same numbers to
//! different messages. Readers would drop the later ones as duplicates, and confirm them. So on any
//! of this evidence, the member says goodbye and continues at once under a new id:
//!
//! - a hello with its own id, from an incarnation that is not older;
//! - a reader's challenge with a message that this member did not send;
//! - an ACK of a message that it has not sent;
//! - a reader's word that a later incarnation has superseded it.

use super::Router;
use crate::error::Discard;
use crate::event::Notice;
use crate::limits;
use crate::log::debug;
use crate::names::{ChannelId, IncarnationId, Member, MemberId};
use crate::receive::{Flow, Task, Verification};
use crate::send::MessageBuffer;
use crate::wire::{Hello, Lane, LaneId, MessageChecksum, Position};

impl Router<'_> {
    /// Handles a hello that has this member's own id. If it succeeds, this member has a new id, and
    /// the sender is an ordinary peer.
    pub(super) fn handle_hello_with_own_id(
        &mut self,
        sender: IncarnationId,
        hello: &Hello,
    ) -> Result<(), Discard> {
        let is_older = hello.earlier_incarnations < self.presence.earlier_incarnations();
        if !is_older && self.try_change_identity() {
            return Ok(());
        }
        // Take it for a delayed datagram of an incarnation that has ended, and ignore any more.
        self.peers.handle_goodbye(sender, self.context);
        Err(Discard::Duplicate)
    }

    /// Handles a reader's challenge, which has the last message that it got from this member's id.
    pub(super) fn handle_challenge(
        &mut self,
        reader: IncarnationId,
        channel: ChannelId,
        last_message: MessageChecksum,
    ) {
        let Some(sender) = self.senders.get(channel) else {
            return;
        };
        let message = sender.reliable_outbox().get(last_message.number);
        let Some(large) = message.filter(|message| message.bytes.len() > limits::UNSLICED_BYTES)
        else {
            let is_contradicted = sender.is_contradicted_by(last_message);
            self.answer_challenge(reader, channel, is_contradicted);
            return;
        };

        // The reader repeats its challenge until it is answered, so one can be left out.
        let flow = Flow::Challenge(channel);
        let backlog = self.inbox.backlog_mut();
        if backlog.has_room(self.context) && !backlog.holds_up(reader, flow) {
            let verification = Verification {
                writer: self.context.incarnation,
                expected: last_message.checksum,
                crc: large.timestamp_crc(),
                rest: large.bytes.clone(),
            };
            backlog.push(reader, flow, Task::Verify(verification));
        }
    }

    /// Acts on the verdict of a challenge.
    pub(super) fn answer_challenge(
        &mut self,
        reader: IncarnationId,
        channel: ChannelId,
        is_contradicted: bool,
    ) {
        let Some(sender) = self.senders.get_mut(channel) else {
            return;
        };
        if is_contradicted {
            self.try_change_identity();
        } else {
            sender.pass_challenge(reader);
        }
    }

    /// Checks an ACK for evidence of a copy. A reader of the first release makes no challenge, but
    /// it may acknowledge messages that only the other copy has sent.
    pub(super) fn check_ack_for_copy(&mut self, lane: LaneId, up_to: Position) {
        let is_restarted = self.presence.earlier_incarnations() > 0;
        if lane.lane == Lane::Reliable
            && is_restarted
            && let Some(sender) = self.senders.get(lane.channel)
            && up_to.number() > sender.next_reliable()
        {
            self.try_change_identity();
        }
    }

    /// Takes a new id and begins a new incarnation, if that is allowed. Returns whether it did.
    pub(super) fn try_change_identity(&mut self) -> bool {
        if !self.identity.is_allowed(self.context) {
            return false;
        }

        // The store must get what has changed under the old id before it hears of the new one.
        for channel in self.senders.channel_ids() {
            self.histories
                .collect_changes(channel, self.senders, self.context);
        }
        self.begin_new_incarnation();

        let id = MemberId(self.context.rng.u64(..));
        let new = Member::new(id, self.context.config.name.clone());
        let old = std::mem::replace(&mut self.context.member, new);
        debug!(old = %old.id(), new = %id, "changed identity");
        self.presence.change_identity(self.context);
        self.histories
            .change_identity(&old, self.senders, self.presence, self.peers, self.context);

        self.context.stats.identity_changes += 1;
        self.context.notify(Notice::CopiedStore);
        true
    }

    fn begin_new_incarnation(&mut self) {
        // To their recipients, the messages of the old id would seem to come from another member.
        self.directs.abandon_flows(self.context);
        self.identity.end_incarnation(self.envelope, self.context);
        // Multicast may still loop back the old incarnation's datagrams. They must not be taken for
        // those of another member.
        let old = self.context.incarnation;
        self.peers.handle_goodbye(old, self.context);

        let new = IncarnationId(self.context.rng.u32(..));
        self.context.incarnation = new;
        self.envelope.set_incarnation(new);
    }
}
