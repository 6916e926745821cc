//! The fuzz target for the protocol: arbitrary frames, in valid datagrams from known members.

use std::time::{Duration, Instant, SystemTime};

use tersecast_protocol::{
    ChannelId, Config, Direct, Endpoint, Match, MemberId, Name, Outgoing, Pattern,
};

use super::input::parts;
use crate::forge;

const CHANNEL: &str = "#room";

/// The most datagrams for one input, which keeps each run of the target short.
const MAX_DATAGRAMS: usize = 40;

/// Stands for the endpoint's incarnation in the input. A fuzzer could hardly guess the real one.
const INCARNATION_PLACEHOLDER: &[u8; 4] = b"RUN!";

/// The forged members. Each uses its number as its id and as its incarnation.
const OLD_MEMBER: u32 = 1;
const LINK: u32 = 2;
const NEW_MEMBER: u32 = 3;

/// The feature bits that the wire format defines.
const ALL_FEATURES: u64 = 0b11_1111;

/// The pauses after a datagram, in milliseconds. In the longest, the forged members expire.
const PAUSES_MILLIS: [u64; 8] = [0, 1, 5, 30, 100, 300, 3000, 30_000];

/// How many times in a row the endpoint may ask to be called at once. More would be spinning.
const MAX_POLLS: usize = 10;

/// Gives an endpoint frames from three members of its channel: one of the first release, a link,
/// and one with every feature.
///
/// Each part of the input is a control byte, and then the frames of one datagram. Wherever those
/// have the bytes `RUN!`, the endpoint's own incarnation is put in. The control byte says:
///
/// | bits | meaning |
/// |---|---|
/// | 7 | The sender is the member with every feature. |
/// | 0 | Otherwise, the sender is the link if this is set, and the old member if not. |
/// | 4 to 7 | The app pauses (1), resumes (2), is silent (3), speaks (4), fetches (5), follows (6). |
/// | 1 to 3 | How long a pause follows. |
pub fn datagram(input: &[u8]) {
    let mut subject = Subject::new();

    for (part, sequence) in parts(input).take(MAX_DATAGRAMS).zip(1..) {
        let Some((&control, frames)) = part.split_first() else {
            continue;
        };
        let control = Control(control);

        subject.act_as_app(control.app_action());
        subject.receive(control.sender(), sequence, frames);
        subject.now += control.pause();
        subject.run_until_idle();
    }
}

/// The control byte of one datagram. [`datagram`] has its layout.
#[derive(Clone, Copy)]
struct Control(u8);

impl Control {
    fn sender(self) -> u32 {
        if self.0 & 0x80 != 0 {
            NEW_MEMBER
        } else if self.0 & 1 != 0 {
            LINK
        } else {
            OLD_MEMBER
        }
    }

    fn app_action(self) -> u8 {
        self.0 >> 4
    }

    fn pause(self) -> Duration {
        let index = (self.0 >> 1) & 0b111;
        Duration::from_millis(PAUSES_MILLIS[usize::from(index)])
    }
}

/// The endpoint under test.
struct Subject {
    endpoint: Endpoint,
    channel: ChannelId,
    incarnation: [u8; 4],
    now: Instant,
}

impl Subject {
    /// An endpoint that has sent a few messages, and that knows the three forged members.
    fn new() -> Self {
        let now = Instant::now();
        let mut config = Config::new(Name::default());
        config.direct_messages = true;
        let mut endpoint = Endpoint::new(config, 1, now, SystemTime::UNIX_EPOCH).unwrap();
        let channel = endpoint.join(now, Name::new(CHANNEL).unwrap()).unwrap();

        // With this, the frames of any other channel that a binding names are parked and replayed.
        endpoint.add_pattern(now, Pattern::new("*").unwrap());

        // These give forged acknowledgements and repair requests something to refer to.
        for how in [
            Outgoing::Reliable,
            Outgoing::Latest("key"),
            Outgoing::Reliable,
        ] {
            endpoint.send(now, channel, how, b"hi").unwrap();
        }
        // A removal gives forged key list ACKs an audit to refer to, once it has been dropped.
        endpoint
            .send(now, channel, Outgoing::Latest("gone"), b"hi")
            .unwrap();
        endpoint.unpublish(now, channel, "gone").unwrap();
        let mut first_datagram = Vec::new();
        assert!(endpoint.poll_transmit(now, &mut first_datagram));

        let old_hello = forge::hello(OLD_MEMBER.into(), 1);
        let link_hello = forge::link_hello(LINK.into(), 1);
        let new_hello = forge::featured_hello(NEW_MEMBER.into(), 1, ALL_FEATURES);
        for (member, hello) in [
            (OLD_MEMBER, old_hello),
            (LINK, link_hello),
            (NEW_MEMBER, new_hello),
        ] {
            let frames = [hello, forge::binding(0, CHANNEL)].concat();
            let datagram = forge::datagram(member, 0, &frames);
            endpoint.handle_datagram(now, &datagram).unwrap();
        }

        // These do the same for the ACKs of a direct stream: a block, and then fragments.
        let recipient = MemberId(NEW_MEMBER.into());
        for payload in [b"hi".to_vec(), crate::random_bytes(1, 3000)] {
            let outcome =
                endpoint.send_to(now, channel, recipient, Direct::Request, &payload.into());
            outcome.unwrap();
        }

        Self {
            endpoint,
            channel,
            incarnation: forge::incarnation_of(&first_datagram),
            now,
        }
    }

    fn act_as_app(&mut self, action: u8) {
        match action {
            1 => self.endpoint.set_paused(self.now, self.channel, true),
            2 => self.endpoint.set_paused(self.now, self.channel, false),
            3 => self.endpoint.set_silent(self.now, true),
            4 => self.endpoint.set_silent(self.now, false),
            5 => self.endpoint.fetch_history(self.now, self.channel),
            6 => self.act_on_matches(),
            _ => {}
        }
    }

    fn act_on_matches(&mut self) {
        while let Some(found) = self.endpoint.poll_match() {
            match found {
                // The endpoint is free to refuse it.
                Match::Wanted(name) => drop(self.endpoint.join_matched(self.now, name, Vec::new())),
                Match::Unused(channel) => self.endpoint.leave(self.now, channel),
                _ => {}
            }
        }
    }

    /// Wraps frames in a datagram, and gives that to the endpoint.
    fn receive(&mut self, sender: u32, sequence: u16, frames: &[u8]) {
        let mut frames = frames.to_vec();
        for offset in 0..frames.len() {
            if let Some(bytes) = frames[offset..].first_chunk_mut()
                && bytes == INCARNATION_PLACEHOLDER
            {
                *bytes = self.incarnation;
            }
        }

        // The endpoint is free to refuse it.
        let datagram = forge::datagram(sender, sequence, &frames);
        let _ = self.endpoint.handle_datagram(self.now, &datagram);
    }

    /// Runs the endpoint's timers and discards its output, until it has nothing to do at this time.
    fn run_until_idle(&mut self) {
        let now = self.now;
        let endpoint = &mut self.endpoint;
        let mut datagram = Vec::new();

        for _ in 0..MAX_POLLS {
            endpoint.handle_timeout(now);
            while endpoint.poll_transmit(now, &mut datagram) || endpoint.poll_event().is_some() {}
            if endpoint
                .poll_timeout()
                .is_none_or(|deadline| deadline > now)
            {
                return;
            }
        }
        panic!("the endpoint keeps asking to be called at once");
    }
}
