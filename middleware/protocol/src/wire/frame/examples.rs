//! Examples of every frame, with and without its optional fields, for unit tests.

use tersecast_codec::text::{ModelId, ModelIds};

use super::*;
use crate::message::{Attribution, Author, Direct};
use crate::names::{Member, Name, SubscriptionId};
use crate::testing::name;
use crate::time::Timestamp;
use crate::wire::{Attributions, Features, Lane, Timestamps};

const PEER: IncarnationId = IncarnationId(7);
const CHANNEL: ChannelId = ChannelId(3);
/// A channel whose lanes are numbered too high for short blocks.
const HIGH_CHANNEL: ChannelId = ChannelId(40);
const ORIGIN: MemberId = MemberId(9);
const INTERVAL: Duration = Duration::from_secs(8);
const WALL_TIME: Timestamp = Timestamp(1_800_000_000_000);

pub(in crate::wire) fn every_frame() -> Vec<Frame<'static>> {
    [
        data_frames(),
        forwarded_frames(),
        lane_state_frames(),
        feedback_frames(),
        removal_frames(),
        membership_frames(),
        history_frames(),
        reconciliation_frames(),
        parity_frames(),
        direct_frames(),
    ]
    .concat()
}

fn non_ascii_name() -> Name {
    name("Brücke")
}

fn origin() -> Member {
    Member::new(ORIGIN, non_ascii_name())
}

fn lane_id(lane: Lane) -> LaneId {
    LaneId {
        channel: HIGH_CHANNEL,
        lane,
    }
}

fn on_lane(lane: Lane, frame: LaneFrame<'static>) -> Frame<'static> {
    Frame::Lane(lane_id(lane), frame)
}

fn block(floor: u64, timestamps: Timestamps) -> LaneFrame<'static> {
    LaneFrame::Block(Block {
        first: 300,
        floor,
        timestamps,
        attributions: Attributions::default(),
        coded: &[9; 200],
    })
}

fn fragment(last: Option<Timestamp>) -> LaneFrame<'static> {
    LaneFrame::Fragment(Fragment {
        position: Position::new(5, 130),
        last,
        attributions: Attributions::default(),
        bytes: b"bytes",
    })
}

fn data_frames() -> Vec<Frame<'static>> {
    let timestamps = Timestamps::from_messages([4, 4, 90].map(Timestamp));
    let short_lane = LaneId {
        channel: ChannelId(15),
        lane: Lane::Latest,
    };

    vec![
        on_lane(Lane::BestEffort, block(0, Timestamps::default())),
        on_lane(Lane::Latest, block(280, Timestamps::default())),
        on_lane(Lane::Reliable, block(0, timestamps)),
        Frame::Lane(short_lane, block(280, Timestamps::default())),
        on_lane(Lane::Reliable, fragment(None)),
        on_lane(Lane::Reliable, fragment(Some(Timestamp(-5)))),
    ]
}

fn forwarded_frames() -> Vec<Frame<'static>> {
    let messages = [3, 4, 9].map(|number| Attribution {
        author: Author::Member(origin()),
        number,
        sent_local: Timestamp(5),
        follows_hole: number == 9,
    });
    let attributions = Attributions::from_messages(&messages, Timestamp(70));

    let block = Block {
        first: 1,
        floor: 0,
        timestamps: Timestamps::default(),
        attributions: attributions.clone(),
        coded: &[9],
    };
    let fragment = Fragment {
        position: Position::START,
        last: Some(Timestamp(1)),
        attributions,
        bytes: b"",
    };
    vec![
        on_lane(Lane::Reliable, LaneFrame::Block(block)),
        on_lane(Lane::Reliable, LaneFrame::Fragment(fragment)),
    ]
}

fn lane_state_frames() -> Vec<Frame<'static>> {
    let status = LaneFrame::Status {
        floor: 2,
        sent: Position::new(9, 1),
    };
    let plain_poll = Poll {
        reader: PEER,
        start: 4,
        is_inexact: false,
        challenge_passed: false,
    };
    let flagged_poll = Poll {
        is_inexact: true,
        challenge_passed: true,
        ..plain_poll
    };

    vec![
        on_lane(Lane::Reliable, status),
        on_lane(Lane::Reliable, LaneFrame::Poll(plain_poll)),
        on_lane(Lane::Reliable, LaneFrame::Poll(flagged_poll)),
        on_lane(Lane::Latest, LaneFrame::Gone(4..9)),
    ]
}

fn removal_frames() -> Vec<Frame<'static>> {
    let list = |poll| KeyList {
        as_of: 300,
        first: KeyHash(5),
        last: KeyHash::MAX,
        hashes: vec![KeyHash(5), KeyHash(1 << 60)],
        poll,
    };
    let poll = KeyListPoll {
        reader: PEER,
        pass: 2,
    };

    vec![
        on_lane(Lane::Latest, LaneFrame::Removals(4..9)),
        on_lane(Lane::Latest, LaneFrame::KeyList(list(None))),
        on_lane(Lane::Latest, LaneFrame::KeyList(list(Some(poll)))),
        Frame::KeyListAck(KeyListAck {
            writer: PEER,
            channel: CHANNEL,
            pass: 2,
            last: KeyHash(1 << 60),
        }),
    ]
}

fn feedback_frames() -> Vec<Frame<'static>> {
    let ack = |lane, extent| Frame::Ack {
        writer: PEER,
        lane: lane_id(lane),
        up_to: Position::start_of(12),
        extent,
    };
    let extent = AckExtent {
        start: 3,
        contiguous_from: 7,
    };
    let whole_message = Position::range_of(3..4);
    let some_fragments = Position::new(9, 2)..Position::new(9, 700);

    vec![
        ack(Lane::Codebook, AckExtent::default()),
        ack(Lane::Reliable, extent),
        Frame::Nack {
            writer: PEER,
            lane: lane_id(Lane::Reliable),
            missing: [whole_message, some_fragments].into_iter().collect(),
        },
        Frame::Challenge {
            writer: PEER,
            channel: CHANNEL,
            last_message: MessageChecksum {
                number: 89,
                checksum: 0xfeed,
            },
        },
        Frame::LossReport {
            writer: PEER,
            percent: 40,
        },
        Frame::Receipt {
            channel: CHANNEL,
            origin: ORIGIN,
            numbers: 3..8,
        },
    ]
}

pub(super) fn hello() -> Hello {
    Hello {
        member: MemberId(u64::MAX),
        earlier_incarnations: 2,
        name: non_ascii_name(),
        epoch: WALL_TIME,
        roster_version: 3,
        channel_count: 1,
        heartbeat_interval: INTERVAL,
        models: ModelIds {
            builtin: None,
            own: Some(ModelId(77)),
            schema: Some(ModelId(5)),
        },
        is_link: true,
        has_patterns: true,
        features: Features::OURS,
    }
}

fn membership_frames() -> Vec<Frame<'static>> {
    let short_binding = Binding {
        channel: HIGH_CHANNEL,
        name: non_ascii_name(),
        deliver_age: INTERVAL,
        subscription_age: INTERVAL,
        first_reliable: 0,
        is_send_only: false,
        is_only_followed: false,
        has_undated: false,
    };
    let long_binding = Binding {
        first_reliable: 9,
        is_send_only: true,
        is_only_followed: true,
        has_undated: true,
        ..short_binding.clone()
    };

    vec![
        Frame::Hello(hello()),
        Frame::Binding(short_binding),
        Frame::Binding(long_binding),
        Frame::Heartbeat {
            roster_version: 3,
            interval: INTERVAL,
        },
        Frame::Discover {
            known: vec![PEER, IncarnationId(8)],
        },
        Frame::RosterRequest { target: PEER },
        Frame::Goodbye,
        Frame::Superseded { target: PEER },
    ]
}

fn history_frames() -> Vec<Frame<'static>> {
    let held = [2..5, 9..300].into_iter().collect();
    let relay = |frame| {
        let relay = Relay {
            origin: origin(),
            age: INTERVAL,
            frame,
        };
        Frame::Relay(CHANNEL, relay)
    };

    vec![
        Frame::Survey(CHANNEL),
        Frame::Holding(CHANNEL, Holding::new(origin(), &held, INTERVAL, true)),
        Frame::Fetch {
            holder: PEER,
            channel: CHANNEL,
            origin: ORIGIN,
            missing: [Position::range_of(3..4)].into_iter().collect(),
        },
        relay(fragment(None)),
        relay(fragment(Some(WALL_TIME))),
        relay(block(0, Timestamps::default())),
        Frame::NotHeld {
            channel: CHANNEL,
            origin: ORIGIN,
            numbers: 20..30,
        },
    ]
}

/// A link's entry for messages 4 to 89, of which it holds some from 7 on.
pub(super) fn origin_entry() -> OriginEntry {
    OriginEntry {
        origin: origin(),
        numbers: 4..90,
        timestamp: WALL_TIME,
        newest_age: INTERVAL,
        oldest_age: INTERVAL * 3,
        reader_start: 50,
        is_exact: true,
        is_undated: false,
        is_reachable: true,
        is_trimmed_by_link: true,
        held: [7..20, 30..90].into_iter().collect(),
    }
}

fn reconciliation_frames() -> Vec<Frame<'static>> {
    let key = SortKey::new(WALL_TIME, ORIGIN);
    let summary = Summary {
        revision: 300,
        digest: Digest(7),
        newest_age: INTERVAL,
        subscription_age: INTERVAL * 2,
    };

    let query = |scope, deliver_age, max_age| {
        Frame::Query(Query {
            holder: PEER,
            channel: CHANNEL,
            id: 2,
            scope,
            since_revision: 9,
            deliver_age,
            max_age,
        })
    };

    let answer = |complete_since, body| {
        let answer = Answer {
            asker: PEER,
            id: 2,
            summary,
            complete_since,
            is_provisional: true,
            body,
        };
        Frame::Answer(CHANNEL, answer)
    };
    let all_held = OriginEntry {
        held: std::iter::once(4..90).collect(),
        is_undated: true,
        ..origin_entry()
    };
    let subrange = Subrange {
        end: key,
        fingerprint: Digest(u32::MAX),
        holds_messages: true,
    };

    vec![
        Frame::Summary(CHANNEL, summary),
        query(QueryScope::ALL, None, None),
        query(QueryScope::Origin(ORIGIN), Some(INTERVAL), None),
        query(QueryScope::Keys(key..SortKey::MAX), None, Some(INTERVAL)),
        answer(Some(9), AnswerBody::Entries(vec![origin_entry(), all_held])),
        answer(None, AnswerBody::Subranges(vec![subrange; 2])),
    ]
}

fn direct_frames() -> Vec<Frame<'static>> {
    let open = StreamHeader {
        reader: PEER,
        stream: StreamId(300),
        route: None,
    };
    let route = Route {
        channel: CHANNEL,
        origin: SubscriptionId(1),
        recipient: SubscriptionId(2),
        links: 3,
    };
    let opening = StreamHeader {
        route: Some(route),
        ..open
    };
    let message = |how| Content::Message { number: 900, how };
    let reply = message(Direct::Reply { request: u64::MAX });
    let frames = [
        DirectFrame::Data(opening, reply, block(0, Timestamps::default())),
        DirectFrame::Data(open, message(Direct::Request), fragment(None)),
        DirectFrame::Data(open, message(Direct::Message), fragment(Some(WALL_TIME))),
        DirectFrame::Data(open, Content::Announcement, fragment(None)),
        DirectFrame::Status {
            header: opening,
            acked: Position::new(4, 2),
            sent: Position::start_of(9),
        },
        DirectFrame::Ack(StreamAck {
            writer: PEER,
            stream: StreamId(300),
            has_ended: true,
            up_to: Position::new(4, 2),
            confirmed: 901,
            transit: Some(StreamTransit {
                number: 901,
                distance: 70_000,
            }),
            missing: [Position::range_of(5..7)].into_iter().collect(),
        }),
        DirectFrame::Close(open),
    ];
    frames.map(Frame::Direct).into()
}

fn parity_frames() -> Vec<Frame<'static>> {
    let group = 300;
    let data_shard = ParityFrame::DataShard {
        index: 3,
        previous: 64,
    };
    let parity_shard = ParityFrame::ParityShard {
        count: 64,
        index: 2,
        bytes: b"parity",
    };

    vec![
        Frame::Parity(group, data_shard),
        Frame::Parity(group, parity_shard),
        Frame::ParityRequest {
            writer: PEER,
            group,
            need: 5,
        },
    ]
}
