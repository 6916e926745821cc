//! Accepts queries and fetches, and writes the answers and relays that they ask for.

use std::time::Duration;

use crate::context::Context;
use crate::history::ChannelHistory;
use crate::history::inventory::RemoteLookup;
use crate::history::log::Log;
use crate::history::server::Served;
use crate::history::survey::MAX_ORIGINS;
use crate::log::debug;
use crate::names::{IncarnationId, Member, MemberId, Name};
use crate::range_set::RangeSet;
use crate::send::{ChannelSender, RelayParts};
use crate::wire::{Answer, DatagramBuilder, Features, Frame, Position, Query};

/// The time that the pacer is charged for each origin that a query examines. It is about ten
/// times the real cost, so queries can keep the endpoint busy for at most a tenth of the time.
const CHARGE_PER_ORIGIN: Duration = Duration::from_nanos(200);

/// An answer may have this many bytes of entries even when a noisy line calls for shorter
/// datagrams. Shorter answers would need many more round trips.
const MIN_ANSWER_BYTES: usize = 160;

impl ChannelHistory {
    /// Queues a query that is addressed to this member.
    pub fn handle_query(&mut self, asker: IncarnationId, query: Query, context: &Context) {
        let origins = self.archive.catalogue.len();
        self.server.queries.push(asker, query, origins, context);
    }

    /// Queues a fetch that is addressed to this member.
    pub fn handle_fetch(
        &mut self,
        asker: IncarnationId,
        origin: MemberId,
        wanted: RangeSet<Position>,
        context: &Context,
    ) {
        debug!(channel = ?self.id, ?asker, %origin, ranges = wanted.len(), "asked to relay");

        // The asker probably cannot hear an origin that this member can. It then depends on
        // this member for new messages too, and should hear of them at once.
        if self.is_reachable(origin) {
            self.advertiser.note_dependent_member(context);
        }
        self.server.relays.push(asker, origin, wanted, context);
    }

    /// Writes the responses that are [due](Self::next_response). Returns the time that the
    /// pacer should be charged for building them, in addition to their airtime.
    pub fn write_responses(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        sender: &mut ChannelSender,
        remote: &dyn RemoteLookup,
        context: &mut Context,
    ) -> Duration {
        // Relays come last, since they fill whatever room is left.
        let origins_visited = self.write_answers(builder, sender, remote, context);
        self.write_due_holdings(builder, sender, remote, context);
        self.write_relays(builder, sender, context);
        CHARGE_PER_ORIGIN * origins_visited as u32
    }

    /// Answers queries until the datagram is full. Returns how many origins were examined.
    fn write_answers(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        sender: &ChannelSender,
        remote: &dyn RemoteLookup,
        context: &Context,
    ) -> usize {
        let target_size = match builder.target_size {
            Some(size) => size.max(MIN_ANSWER_BYTES),
            None => usize::MAX,
        };
        // Beyond its own header, an answer leaves as much again for other small frames. One
        // that needed a whole datagram to itself might never get one.
        let budget = target_size.min(builder.capacity() - 2 * Answer::OVERHEAD_BYTES);

        if let Some(answer) = self.server.queries.deferred_answer.take()
            && !self.write_or_defer_answer(builder, answer)
        {
            return 0;
        }

        // The work for one datagram is bounded too, since a short answer can take a long search.
        let mut origins_visited = 0;
        while builder.frames().len() < target_size && origins_visited <= MAX_ORIGINS {
            let Some(pending) = self.server.queries.pop() else {
                break;
            };
            let summary = self.summary(context);
            let inventory = self.inventory(sender, remote, context);
            let built = inventory.answer(pending.asker, &pending.query, summary, budget);

            origins_visited += built.origins_visited;
            self.server.queries.charge(&built.answer);
            if !self.write_or_defer_answer(builder, built.answer) {
                break;
            }
        }
        origins_visited
    }

    /// Writes an answer, or keeps it for the next datagram. Returns whether it was written.
    fn write_or_defer_answer(&mut self, builder: &mut DatagramBuilder<'_>, answer: Answer) -> bool {
        let frame = Frame::Answer(self.id, answer);
        let fits = builder.try_push(&frame);
        if !fits && let Frame::Answer(_, answer) = frame {
            self.server.queries.deferred_answer = Some(answer);
        }
        fits
    }

    /// Relays requested messages until the datagram is full.
    fn write_relays(
        &mut self,
        builder: &mut DatagramBuilder<'_>,
        sender: &mut ChannelSender,
        context: &mut Context,
    ) {
        let has_first_release_reader = sender
            .feature_gate
            .has_reader_without(Features::RECONCILIATION);
        let RelayParts { outbox, packetizer } = sender.relay_parts();
        let relays = &mut self.server.relays;
        let channel = self.id;

        while let Some(id) = relays.next_origin() {
            let served = if id == context.member.id() && !context.config.is_link() {
                let member = context.member.clone();
                relays.serve(builder, channel, &member, outbox, packetizer, context)
            } else if let Some(origin) = self.archive.get_mut(id) {
                let member = &origin.buffer.member;
                let log = &mut origin.log;
                relays.serve(builder, channel, member, log, packetizer, context)
            } else {
                // The origin is unknown. Serving an empty log reports everything as not held.
                let member = Member::new(id, Name::default());
                let log = &mut Log::default();
                relays.serve(builder, channel, &member, log, packetizer, context)
            };

            match served {
                Served::DatagramIsFull => return,
                // The first release skips "not held" frames. It learns the same from a holding.
                Served::AllThatIsHeld if has_first_release_reader => {
                    self.holdings.schedule(id, context.now);
                }
                Served::AllThatIsHeld | Served::All => {}
            }
        }
    }
}
