//! The discrete-event loop that lets virtual time pass.
//!
//! Each step jumps to the next moment at which a datagram arrives or a timer expires. It delivers
//! the datagrams of that moment, and then polls each incarnation that has work to do, in the order
//! of their handles. Computing takes no virtual time, except for each slice of a large message.
//!
//! The loop also asserts what every endpoint must do at all times: it must not spin, must not
//! transmit while silent, and must keep to its largest datagram size.

use std::time::{Duration, Instant};

use super::{ROOM, World};
use crate::harness::handle::Handle;
use crate::harness::incarnation::Incarnation;

/// How many times in a row an incarnation may be polled in one step. One that asks for more would
/// spin on a real machine.
const MAX_POLLS_PER_STEP: usize = 10;

/// How long a slice of the work on a large message takes. Other events can come between two slices.
const SLICE_TIME: Duration = Duration::from_micros(500);

impl World {
    /// The most bytes of large messages that any member has worked on for one datagram or one poll.
    pub fn most_work_at_once(&self) -> u64 {
        self.most_work_at_once
    }

    /// Runs `action`, and returns how much work on large messages it has caused `member`.
    fn measure_work(&mut self, member: Handle, action: impl FnOnce(&mut Self)) -> u64 {
        let before = work_done(&self[member]);
        action(self);
        let work = work_done(&self[member]) - before;
        self.most_work_at_once = self.most_work_at_once.max(work);
        work
    }

    /// Lets time pass. A span of zero still does the work that is due at this moment.
    pub fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.step(end) {}
    }

    /// Lets time pass until `condition` holds, and returns how long that took.
    ///
    /// # Panics
    ///
    /// If it takes longer than `limit`. So a call of this is an assertion too.
    #[track_caller]
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut condition: impl FnMut(&Self) -> bool,
    ) -> Duration {
        let start = self.now;
        while !condition(self) {
            let is_in_time = self.step(start + limit);
            assert!(is_in_time, "the condition was not met within {limit:?}");
        }
        self.now - start
    }

    /// Lets time pass until all that `sender` has sent to [`ROOM`] has been transmitted, and every
    /// live reader has confirmed the reliable messages and latest values.
    ///
    /// # Panics
    ///
    /// If that takes longer than `limit`.
    #[track_caller]
    pub fn run_until_settled(&mut self, sender: Handle, limit: Duration) {
        self.run_until(limit, |world| world.is_settled(sender, ROOM));
    }

    /// Advances to the next event and handles it. If there is none until after `end`, advances to
    /// `end` and returns false.
    fn step(&mut self, end: Instant) -> bool {
        let next_event = self.next_event_time().filter(|&time| time <= end);
        // An endpoint may ask for a time that has passed already.
        self.now = self.now.max(next_event.unwrap_or(end));

        self.deliver_from_network();
        self.deliver_from_lines();
        for index in 0..self.incarnations.len() {
            self.poll_while_due(Handle::new(index));
        }
        next_event.is_some()
    }

    fn next_event_time(&self) -> Option<Instant> {
        let next_timer = self
            .incarnations
            .iter()
            .filter(|incarnation| incarnation.is_awake())
            .filter_map(|incarnation| incarnation.next_poll)
            .min();
        earliest([
            next_timer,
            self.network.next_arrival(),
            self.lines.next_arrival(),
        ])
    }

    fn deliver_from_network(&mut self) {
        for arrival in self.network.receive(self.now) {
            if !self[arrival.to].is_awake() {
                continue;
            }
            self.measure_work(arrival.to, |world| {
                world.act(arrival.to, |receiver, now| {
                    let monotonic = receiver.clock.monotonic(now);
                    receiver
                        .protocol
                        .handle_datagram(monotonic, &arrival.datagram);
                });
            });
        }
    }

    fn deliver_from_lines(&mut self) {
        for arrival in self.lines.receive(self.now) {
            if !self[arrival.to].is_running {
                continue;
            }
            self.measure_work(arrival.to, |world| {
                world.act(arrival.to, |receiver, now| {
                    let link = receiver.link.as_mut().expect("only links are on a line");
                    // The endpoint counts each error, and the checkers look at the counts.
                    let _ = link.far.handle_datagram(now, &arrival.datagram);
                });
            });
        }
    }

    /// Polls an incarnation until it has nothing more to do at this moment.
    fn poll_while_due(&mut self, member: Handle) {
        let mut polls = 0;
        while self.is_due(member) {
            assert!(
                polls < MAX_POLLS_PER_STEP,
                "{member} keeps asking to be polled at once"
            );
            let work = self.measure_work(member, |world| world.poll(member));
            if work > 0 && self.is_due(member) {
                self[member].next_poll = Some(self.now + SLICE_TIME);
            }
            polls += 1;
        }
    }

    fn is_due(&self, member: Handle) -> bool {
        let incarnation = &self[member];
        incarnation.is_awake() && incarnation.next_poll.is_some_and(|time| time <= self.now)
    }

    /// Does one turn of a node's work: timers, transmission, events for the app, and saving.
    fn poll(&mut self, member: Handle) {
        let now = self.now;
        let monotonic = self[member].clock.monotonic(now);

        self[member].protocol.handle_timeout(monotonic);
        self.poll_link(member, monotonic);
        self.transmit_to_network(member, monotonic);

        // Transmitting may release events too. A link's must cross, and not go to an app.
        let incarnation = &mut self[member];
        exchange_across_link(incarnation, monotonic);

        // Dispatching sets `next_poll` again if it pauses or resumes a channel.
        incarnation.next_poll = None;
        let gaps = incarnation.dispatch_events(now);
        let subscriber_deadline = incarnation.advance_subscriber(now);
        let saver_deadline = incarnation.advance_saver(now);
        incarnation.next_poll = earliest([
            incarnation.next_poll,
            subscriber_deadline,
            saver_deadline,
            protocol_deadline(incarnation),
        ]);

        if let Some(observe) = &self.gap_observer {
            for (channel, gap) in gaps {
                observe(self, member, channel, &gap);
            }
        }
    }

    /// If `member` is a link, drives its far endpoint and transmits on its line.
    fn poll_link(&mut self, member: Handle, monotonic: Instant) {
        let elapsed = self.elapsed();
        let incarnation = &mut self.incarnations[member.index()];
        let Some(link) = &mut incarnation.link else {
            return;
        };
        let near = incarnation.protocol.current_mut().expect(LINKS_ARE_CURRENT);

        link.far.handle_timeout(monotonic);
        link.exchange(near, monotonic, fail_on_trouble);
        assert!(
            near.poll_event().is_none() && link.far.poll_event().is_none(),
            "a link has left an event behind"
        );

        let mut datagram = Vec::new();
        while link.far.poll_transmit(monotonic, &mut datagram) {
            if let Some(digest) = &mut self.digest {
                digest.add(elapsed, member, &datagram);
            }
            self.lines.send(self.now, member, &datagram);
        }
    }

    /// Sends every datagram that an incarnation has ready for the group.
    fn transmit_to_network(&mut self, member: Handle, monotonic: Instant) {
        let elapsed = self.elapsed();
        let sender = &mut self.incarnations[member.index()];

        let mut datagram = Vec::new();
        while sender.protocol.poll_transmit(monotonic, &mut datagram) {
            assert!(!sender.protocol.is_silent(), "a silent member transmitted");
            assert!(datagram.len() <= sender.config.max_datagram);

            if let Some(recording) = &mut self.recording {
                recording.push(datagram.clone());
            }
            if let Some(digest) = &mut self.digest {
                digest.add(elapsed, member, &datagram);
            }
            self.network.send(self.now, member, &datagram);
        }
    }
}

const LINKS_ARE_CURRENT: &str = "every link runs the current version";

/// If `incarnation` is a link, passes what each of its endpoints has received to the other.
fn exchange_across_link(incarnation: &mut Incarnation, monotonic: Instant) {
    if let Some(link) = &mut incarnation.link {
        let near = incarnation.protocol.current_mut().expect(LINKS_ARE_CURRENT);
        link.exchange(near, monotonic, fail_on_trouble);
    }
}

/// A link warns of events such as a missing text model. No test should give it cause.
fn fail_on_trouble(event: tersecast_protocol::Event) {
    panic!("a link has reported {event:?}");
}

/// The work that an incarnation's endpoints have done on large messages. The first release does not
/// count it.
fn work_done(incarnation: &Incarnation) -> u64 {
    let near = incarnation.protocol.current();
    let far = incarnation.link.as_ref().map(|link| &link.far);
    near.into_iter()
        .chain(far)
        .map(|endpoint| endpoint.work_done())
        .sum()
}

/// The world's time at which the next timer of an incarnation's endpoint or link expires.
fn protocol_deadline(incarnation: &Incarnation) -> Option<Instant> {
    let mut deadline = incarnation.protocol.poll_timeout();
    if let Some(link) = &incarnation.link {
        deadline = earliest([deadline, link.poll_timeout(), link.far.poll_timeout()]);
    }
    deadline.map(|deadline| incarnation.clock.to_world_time(deadline))
}

fn earliest<const N: usize>(times: [Option<Instant>; N]) -> Option<Instant> {
    times.into_iter().flatten().min()
}
