//! The tersecast protocol as a state machine, with no I/O and no clock.
//!
//! An [`Endpoint`] is one member of a multicast group. The caller gives it the time, a random
//! seed and the datagrams that arrive. It gives back datagrams to send, the time of its next
//! timeout, and [`Event`]s for the app. The same code therefore runs on sockets and in a
//! deterministic simulator.
//!
//! Most apps want the `tersecast` crate, which drives an endpoint with sockets and a thread. Only
//! the items that `tersecast` re-exports from here are kept stable.
//!
//! # Example
//!
//! Two endpoints, connected by handing each one's datagrams to the other:
//!
//! ```
//! use std::time::{Duration, Instant, SystemTime};
//! use tersecast_protocol::{Config, Endpoint, Event, Name, Outgoing};
//!
//! let mut now = Instant::now();
//! let wall = SystemTime::now();
//! let mut helm = Endpoint::new(Config::new(Name::new("helm")?), 1, now, wall)?;
//! let mut watch = Endpoint::new(Config::new(Name::new("watch")?), 2, now, wall)?;
//!
//! let bridge = helm.join(now, Name::new("#bridge")?)?;
//! watch.join(now, Name::new("#bridge")?)?;
//! helm.send(now, bridge, Outgoing::Reliable, b"Coming to 270")?;
//!
//! // Run both until every reader has confirmed the message.
//! let mut datagram = Vec::new();
//! while !helm.is_settled(now, bridge) {
//!     now += Duration::from_millis(1);
//!     helm.handle_timeout(now);
//!     watch.handle_timeout(now);
//!     while helm.poll_transmit(now, &mut datagram) {
//!         watch.handle_datagram(now, &datagram)?;
//!     }
//!     while watch.poll_transmit(now, &mut datagram) {
//!         helm.handle_datagram(now, &datagram)?;
//!     }
//! }
//!
//! let Some((_, Event::Joined(member))) = watch.poll_event() else { panic!() };
//! assert_eq!(member.name(), "helm");
//! let Some((_, Event::Message(message))) = watch.poll_event() else { panic!() };
//! assert_eq!(message.payload, "Coming to 270");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Terms
//!
//! - A *peer* is another member whose datagrams arrive here directly. A *remote member* is one
//!   beyond a [`Link`].
//! - An *incarnation* is one lifetime of a member, from its start to its goodbye. A member with a
//!   store keeps its [`MemberId`] from one incarnation to the next.
//! - A *lane* is one numbered stream of one member in one channel. Each member has four in each
//!   channel: one for each [`Delivery`] class, and one for its codebook. The member is the
//!   lane's *writer*, and those that receive it are its *readers*.
//! - The *origin* of a reliable message is the member that first sent it. Every reader keeps it
//!   as *history*, and so becomes a *holder* from which others can fetch it.
//! - Best-effort messages and latest values are *awareness*: only their sender can supply them.
//!
//! # Layout
//!
//! Each module depends only on those below it in this table, and on the shared types at the
//! crate's root.
//!
//! | module | job |
//! |---|---|
//! | `link` | Joins two endpoints, to connect one group to others. |
//! | `endpoint` | The public API. Routes calls, frames and timeouts between the parts below. |
//! | `direct` | Messages for one recipient, hop by hop. |
//! | `patterns` | Finds the channels that match the app's patterns, and those that are over. |
//! | `remote` | The members beyond links, their messages and their receipts. |
//! | `history` | Keeps reliable messages, compares them with other holders, and fills the gaps. |
//! | `send`, `receive` | The writer's and the reader's end of each lane, with ACKs and NACKs. |
//! | `membership` | Rosters, heartbeats and goodbyes. |
//! | `fec`, `rate` | Forward error correction; pacing, congestion control and datagram size. |
//! | `wire` | Parses and encodes datagrams. |
//! | `time` | Clocks, timers, and the durations that all timeouts are derived from. |
#![warn(
    clippy::unwrap_used,
    clippy::panic,
    clippy::print_stdout,
    clippy::print_stderr
)]

mod budget;
mod config;
mod context;
mod direct;
mod endpoint;
mod error;
mod event;
mod fec;
mod history;
pub mod limits;
mod link;
#[doc(hidden)]
pub mod log;
mod membership;
mod message;
mod names;
mod patterns;
mod prepared;
mod range_set;
mod rate;
mod receive;
mod remote;
mod send;
mod share;
mod stats;
#[cfg(test)]
mod testing;
mod time;
mod wire;

pub use config::{Config, Identity, Profile, StoreClock};
pub use endpoint::Endpoint;
pub use error::{Discard, Error};
pub use event::{Departure, Event, Notice, Progress};
pub use history::{Change, Record};
pub use link::{Filter, Link};
pub use membership::Purpose;
pub use message::{Delivery, Direct, Gap, Message, MessageKind, Outgoing};
pub use names::{ChannelId, Member, MemberId, Name};
pub use patterns::{Match, Pattern};
pub use prepared::Prepared;
pub use send::{Confirmations, FlushMark};
pub use stats::{PeerReport, Stats, Traffic};
pub use wire::{GroupTag, Key, Sealing};
