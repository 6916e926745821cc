//! Checks a received datagram, and passes each of its frames to the part that it concerns.
//!
//! Every datagram goes to the whole group, so many frames are addressed to another member. Some of
//! those are *overheard*: this member then need not make the same request itself.

use std::ops::Range;

use super::Router;
use super::inbox::InboxParts;
use crate::config::Role;
use crate::error::Discard;
use crate::log::trace;
use crate::membership::RosterVersion;
use crate::names::{IncarnationId, MemberId, PeerChannel};
use crate::range_set::RangeSet;
use crate::receive::{DeferredFrame, Flow, FrameOutcome, Task};
use crate::wire::{
    AckExtent, Frame, Frames, Hello, LaneFrame, LaneId, Opened, Position, RawFrame, Receipt,
};

/// What is known about the datagram whose frames are being routed.
struct Datagram {
    sender: IncarnationId,
    /// The version of the hello earlier in the datagram, which its bindings belong to.
    roster: Option<RosterVersion>,
    /// The membership frames that must wait until the sender's earlier messages have been unpacked.
    deferred: Vec<DeferredFrame>,
}

impl Datagram {
    fn new(sender: IncarnationId) -> Self {
        Self {
            sender,
            roster: None,
            deferred: Vec::new(),
        }
    }
}

impl Router<'_> {
    /// Handles a datagram, and counts it if it is dropped. `plaintext` is space to decrypt it in.
    pub fn handle_datagram(
        &mut self,
        datagram: &[u8],
        plaintext: &mut Vec<u8>,
    ) -> Result<(), Discard> {
        let outcome = self.open_datagram(datagram, plaintext);
        if let Err(reason) = outcome {
            trace!(reason = reason.label(), "dropped datagram");
            self.context.stats.count_drop(reason);
        }
        // Even a datagram that is dropped halfway may have changed the peers.
        self.apply_peer_changes();

        // A datagram that adds to the backlog helps to clear it, so that arrivals cannot outrun it.
        if self.inbox.backlog_mut().take_has_grown() {
            self.work_off_backlog();
        }
        outcome
    }

    /// Checks a datagram and its sender, and then routes its frames.
    fn open_datagram(&mut self, datagram: &[u8], plaintext: &mut Vec<u8>) -> Result<(), Discard> {
        let Opened { header, frames } = self.envelope.open(datagram, plaintext)?;
        let sender = header.incarnation;
        if sender == self.context.incarnation {
            self.context.stats.echoes += 1;
            return Ok(());
        }

        // Incarnation ids are random, so a new member may draw the id of one that has ended.
        if let Some(former) = self.peers.former_member(sender)
            && member_in_hello(frames).is_some_and(|member| member != former)
        {
            self.peers.release_incarnation(sender, self.context);
        }

        // This drops duplicates. It also revives an expired peer, whose subscriptions must be
        // back in place before its frames are routed.
        let bytes = datagram.len() + self.context.config.header_bytes;
        self.peers.handle_header(header, bytes, self.context)?;
        self.apply_peer_changes();
        self.context.stats.datagrams_received += 1;
        self.context.stats.bytes_received += bytes as u64;

        let mut datagram = Datagram::new(sender);
        let outcome = self.route_frames(Frames::new(frames), &mut datagram);
        if !datagram.deferred.is_empty() {
            let task = Task::Replay(datagram.deferred);
            self.inbox
                .backlog_mut()
                .push(sender, Flow::Membership, task);
        }
        outcome
    }

    /// Resets the limits on what one datagram may decode to.
    fn begin_datagram(&mut self) {
        self.with_inbox(|parts| {
            parts.inbox.begin_datagram();
            parts.inbox.reset_unpacking_limit(parts.context);
        });
        self.directs.streams.begin_datagram();
    }

    /// Routes frames that have waited in the backlog.
    pub(super) fn replay(&mut self, sender: IncarnationId, frames: &[DeferredFrame]) {
        let mut datagram = Datagram::new(sender);
        self.begin_datagram();

        for raw in frames.iter().map(DeferredFrame::raw) {
            // Only valid frames are deferred.
            let Ok(Some(frame)) = raw.parse() else {
                continue;
            };
            let is_membership = is_membership(&frame);
            let outcome = self.route_frame(frame, raw, &mut datagram);
            if is_membership {
                self.apply_peer_changes();
            }
            if let Err(reason) = outcome {
                self.context.stats.count_drop(reason);
                return;
            }
        }
    }

    /// Whether a datagram's membership frames must wait, because they could end a subscription
    /// whose messages are still being unpacked.
    fn defers_membership(&self, datagram: &Datagram) -> bool {
        let backlog = &self.inbox.backlog;
        let is_held_up = backlog.holds_up(datagram.sender, Flow::Membership);
        // Bindings stay with their hello.
        let may_begin = datagram.roster.is_none() && is_held_up && backlog.has_room(self.context);
        may_begin || !datagram.deferred.is_empty()
    }

    fn route_frames(
        &mut self,
        mut frames: Frames<'_>,
        datagram: &mut Datagram,
    ) -> Result<(), Discard> {
        let sender = datagram.sender;
        self.begin_datagram();

        while let Some(raw) = frames.next().transpose()? {
            trace!(
                ?sender,
                kind = raw.name(),
                bytes = raw.body.len(),
                "received frame"
            );
            match raw.parse()? {
                // A parity frame covers the frames before it, and is the last that counts.
                Some(Frame::Parity(group, shard)) => {
                    let bytes = frames.preceding.len() + raw.body.len();
                    self.with_inbox(|parts| {
                        let inbox = &mut *parts.inbox;
                        inbox.note_fec_protection(sender, bytes, parts.context);
                    });
                    let decoder = &mut self.fec.decoder;
                    let rebuilt =
                        decoder.handle_shard(sender, group, &shard, frames.preceding, self.context);
                    return self.with_inbox(|parts| parts.route_rebuilt(sender, &rebuilt));
                }
                Some(frame) if is_membership(&frame) && self.defers_membership(datagram) => {
                    datagram
                        .deferred
                        .push(DeferredFrame::new(raw, self.context));
                }
                Some(frame) => self.route_frame(frame, raw, datagram)?,
                // A later version of the protocol has added this kind.
                None => {}
            }
            // The next frame may depend on a subscription that this one has announced.
            self.apply_peer_changes();
        }
        Ok(())
    }

    /// Passes one frame to its part. An error means that the rest of the datagram is dropped.
    fn route_frame(
        &mut self,
        frame: Frame<'_>,
        raw: RawFrame<'_>,
        datagram: &mut Datagram,
    ) -> Result<(), Discard> {
        let sender = datagram.sender;
        let me = self.context.incarnation;
        match frame {
            // Lanes.
            Frame::Lane(lane, frame) => {
                self.with_inbox(|parts| parts.route_lane_frame(sender, lane, &frame, raw));
            }
            Frame::Ack {
                writer,
                lane,
                up_to,
                extent,
            } => self.route_ack(sender, writer, lane, up_to, extent),
            Frame::Nack {
                writer,
                lane,
                missing,
            } => self.route_nack(sender, writer, lane, missing),
            Frame::KeyListAck(ack) => {
                if ack.writer == me
                    && let Some(writer) = self.senders.get_mut(ack.channel)
                {
                    writer.handle_key_list_ack(sender, ack, self.context);
                }
            }
            Frame::Receipt {
                channel,
                origin,
                numbers,
            } => self.route_receipt(PeerChannel::new(sender, channel), origin, numbers),
            Frame::Direct(frame) => self.route_direct(sender, frame, raw),

            // Membership.
            Frame::Hello(hello) => datagram.roster = Some(self.route_hello(sender, &hello)?),
            Frame::Binding(binding) if datagram.roster == Some(RosterVersion::Current) => {
                self.peers.handle_binding(sender, binding, self.context);
            }
            Frame::Heartbeat {
                roster_version,
                interval,
            } => {
                let peers = &mut *self.peers;
                peers.handle_heartbeat(sender, roster_version, interval, self.context);
            }
            Frame::Discover { known } if !known.contains(&me) => {
                self.presence.schedule_roster(self.context);
            }
            Frame::RosterRequest { target } => self.route_roster_request(target),
            Frame::Goodbye => self.peers.handle_goodbye(sender, self.context),

            // Evidence that this member's store is a copy.
            Frame::Challenge {
                writer,
                channel,
                last_message,
            } if writer == me => self.handle_challenge(sender, channel, last_message),
            Frame::Superseded { target } if target == me => {
                self.try_change_identity();
            }

            // History.
            Frame::Query(query) => self.route_query(sender, query),
            Frame::Fetch {
                holder,
                channel,
                origin,
                missing,
            } if holder == me => self.route_fetch(sender, channel, origin, missing),
            Frame::Summary(channel, _)
            | Frame::Answer(channel, _)
            | Frame::NotHeld { channel, .. }
            | Frame::Survey(channel)
            | Frame::Holding(channel, _) => {
                self.route_history_frame(PeerChannel::new(sender, channel), frame);
            }
            Frame::Relay(channel, _) => {
                let flow = Flow::Relays(channel);
                let is_deferred = self.with_inbox(|parts| {
                    parts
                        .inbox
                        .defer_if_held_up(sender, flow, raw, parts.context)
                });
                if !is_deferred {
                    self.route_history_frame(PeerChannel::new(sender, channel), frame);
                }
            }

            // Loss.
            Frame::ParityRequest {
                writer,
                group,
                need,
            } => self.route_parity_request(writer, group, need as usize),
            Frame::LossReport { writer, percent } if writer == me => {
                let now = self.context.now;
                self.rate.handle_loss_report(sender, percent, now);
            }

            // These are outdated, are for another member, or have been handled by the caller.
            Frame::Binding(_)
            | Frame::Discover { .. }
            | Frame::Challenge { .. }
            | Frame::Superseded { .. }
            | Frame::Fetch { .. }
            | Frame::LossReport { .. }
            | Frame::Parity(..) => {}
        }
        Ok(())
    }

    fn route_ack(
        &mut self,
        reader: IncarnationId,
        writer: IncarnationId,
        lane: LaneId,
        up_to: Position,
        extent: AckExtent,
    ) {
        if writer == self.context.incarnation {
            self.check_ack_for_copy(lane, up_to);
        }
        // The check may have changed the incarnation, so compare again. Looking the sender up makes
        // it active whoever the ACK is for, which decides its turn in the next datagram.
        if let Some(sender) = self.senders.get_mut(lane.channel)
            && writer == self.context.incarnation
        {
            sender.handle_ack(reader, lane.lane, up_to, extent, self.context);
        }
    }

    fn route_nack(
        &mut self,
        reader: IncarnationId,
        writer: IncarnationId,
        lane: LaneId,
        missing: RangeSet<Position>,
    ) {
        if writer != self.context.incarnation {
            self.with_inbox(|parts| parts.inbox.overhear_nack(writer, lane, &missing));
        } else if let Some(sender) = self.senders.get_mut(lane.channel) {
            sender.handle_nack(reader, lane.lane, missing, self.context);
        }
    }

    /// A peer's receipt concerns only links. The origin gets it from a link, in a note.
    fn route_receipt(&mut self, peer: PeerChannel, origin: MemberId, numbers: Range<u64>) {
        if self.context.config.is_link()
            && let Some(channel) = self.inbox.channel_of(peer)
            && let Some(subscription) = self.inbox.subscription(peer)
        {
            let reader = subscription.id();
            let receipt = Receipt { reader, numbers };
            self.remote
                .handle_receipt(channel, origin, receipt, self.senders, self.context);
        }
    }

    fn route_hello(
        &mut self,
        sender: IncarnationId,
        hello: &Hello,
    ) -> Result<RosterVersion, Discard> {
        if hello.member == self.context.member.id() {
            self.handle_hello_with_own_id(sender, hello)?;
        }
        // Only links are on a line, so this is a datagram from a LAN that was replayed to it.
        if self.context.config.role == Role::Far && !hello.is_link {
            return Err(Discard::Foreign);
        }
        Ok(self.peers.handle_hello(sender, hello, self.context))
    }

    fn route_roster_request(&mut self, target: IncarnationId) {
        if target != self.context.incarnation {
            self.peers.overhear_roster_request(target, self.context);
            return;
        }
        // The statuses show the asker which templates and latest values it lacks.
        self.presence.schedule_roster(self.context);
        for sender in self.senders.iter_mut() {
            sender.queue_status();
        }
    }

    fn route_parity_request(&mut self, writer: IncarnationId, group: u64, need: usize) {
        if writer == self.context.incarnation {
            let encoder = &mut self.fec.encoder;
            encoder.handle_parity_request(group, need, self.context.now);
        } else {
            let decoder = &mut self.fec.decoder;
            decoder.overhear_request(writer, group, need, self.context);
        }
    }
}

impl InboxParts<'_> {
    /// Passes a lane's frame to the inbox. If it is too early, asks its sender for what is missing.
    fn route_lane_frame(
        &mut self,
        sender: IncarnationId,
        lane: LaneId,
        frame: &LaneFrame<'_>,
        raw: RawFrame<'_>,
    ) {
        let inbox = &mut *self.inbox;
        let outcome = inbox.handle_frame(sender, lane, frame, raw, self.histories, self.context);
        if outcome == FrameOutcome::Parked {
            self.peers.request_roster(sender, self.context);
        }
    }

    /// Routes the frames of the lost datagrams that parity has rebuilt.
    ///
    /// Only the frames of lanes are used. The others, such as heartbeats and NACKs, described the
    /// moment at which they were sent, which may be long past.
    fn route_rebuilt(
        &mut self,
        sender: IncarnationId,
        datagrams: &[Vec<u8>],
    ) -> Result<(), Discard> {
        for frames in datagrams {
            self.inbox.begin_datagram();
            for raw in Frames::new(frames) {
                let raw = raw?;
                if let Some(Frame::Lane(lane, frame)) = raw.parse()? {
                    self.route_lane_frame(sender, lane, &frame, raw);
                }
            }
        }
        Ok(())
    }
}

/// Whether a frame can change which channels its sender is in.
fn is_membership(frame: &Frame<'_>) -> bool {
    matches!(frame, Frame::Hello(_) | Frame::Binding(_) | Frame::Goodbye)
}

/// The member id in a datagram's hello. If there is a hello, it is the first frame.
fn member_in_hello(frames: &[u8]) -> Option<MemberId> {
    let first = Frames::new(frames).next()?.ok()?;
    match first.parse() {
        Ok(Some(Frame::Hello(hello))) => Some(hello.member),
        _ => None,
    }
}
