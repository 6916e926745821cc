//! A sender and a subscriber with links of the first release between them.

use std::time::Instant;

use tersecast_protocol::{Event, Match, Name, Outgoing, Pattern};

use super::{NAV, PATTERN};
use crate::harness::{ReleasedSite, millis};

#[test]
fn short_visits_cross_links_of_the_first_release() {
    let mut now = Instant::now();
    let mut ship = ReleasedSite::new(1, now);
    let mut shore = ReleasedSite::new(2, now);
    shore
        .member
        .add_pattern(now, Pattern::new(PATTERN).unwrap());

    // The sender visits after 5 s, and again half a minute later.
    let mut heard = Vec::new();
    for step in 0..5000 {
        now += millis(10);
        if step % 3000 == 500 {
            let sender = &mut ship.member;
            let channel = sender.join(now, Name::new(NAV).unwrap()).unwrap();
            let text = step.to_string();
            sender
                .send(now, channel, Outgoing::Reliable, text.as_bytes())
                .unwrap();
            sender.leave(now, channel);
        }
        ship.step(now, &mut shore);
        shore.step(now, &mut ship);

        // Such a link cannot say that the channel is over, so it is never unused.
        while let Some(found) = shore.member.poll_match() {
            assert_eq!(found, Match::Wanted(Name::new(NAV).unwrap()));
            shore
                .member
                .join_matched(now, Name::new(NAV).unwrap(), Vec::new())
                .unwrap();
        }
        while let Some((_, event)) = shore.member.poll_event() {
            if let Event::Message(message) = event {
                heard.push(message.payload);
            }
        }
    }
    assert_eq!(heard, ["500", "3500"]);
}
