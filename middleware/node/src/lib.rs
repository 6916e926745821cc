//! Brokerless group messaging over UDP multicast, for networks where bytes are scarce and
//! links come and go.
//!
//! Send messages in whatever verbose form is convenient. A [`Node`] learns their shape and
//! packs them at about the size of a hand-written binary format. Anyone can join at any
//! moment.
//!
//! ```
//! use std::time::Duration;
//! use tersecast::{Event, Node};
//!
//! # let channel = &format!("#bridge-{}", std::process::id());
//! let helm = Node::builder().name("helm").start()?;
//! let watch = Node::builder().name("watch").start()?;
//! let speaking = helm.join(channel)?;
//! let listening = watch.join(channel)?;
//! # speaking.wait_for_members(1, Duration::from_secs(60))?;
//!
//! speaking.publish("cursor", r#"{"x":308,"y":78}"#)?;
//! let receipt = speaking.send("Coming to 270")?;
//! receipt.wait(Duration::from_secs(60))?;
//!
//! for event in listening.events() {
//!     if let Event::Message(message) = event
//!         && message.payload == "Coming to 270"
//!     {
//!         assert_eq!(message.from.name(), "helm");
//!         break;
//!     }
//! }
//! # Ok::<(), tersecast::Error>(())
//! ```
//!
//! Nothing leaves the host until an [interface](Builder::interface) is named.
//!
//! # The main types
//!
//! A *group* is a multicast address and port. Each [`Node`] is one *member* of a group, and
//! is set up by a [`Builder`]. A member joins named *channels*, and gets a [`Channel`] handle
//! for each. The handle yields [`Event`]s, and sends in three ways:
//!
//! | call | class | promise |
//! |---|---|---|
//! | [`Channel::send`] | reliable | Arrives once and in order, or is reported as a [`Gap`]. |
//! | [`Channel::publish`] | latest | The newest value of each key arrives in the end. |
//! | [`Channel::cast`] | best effort | Arrives at most once, and never out of order. |
//!
//! A [`Receipt`] tells who has confirmed a reliable message. [`Channel::latest`] has everyone's
//! current values, and [`Channel::send_to`] and [`Channel::request`] reach one member alone.
//!
//! A [`Subscription`] reads all the channels that match a pattern. A [`MemoryGroup`] stands in for
//! the network in an app's tests. A [`Link`] connects two groups, a [`Tap`] records and replays raw
//! datagrams, and [`chat`] adds topics and presence.
//!
//! # Threads and async
//!
//! A node runs its own threads and needs no async runtime. Its handles are cheap to clone,
//! and can be shared between threads. The calls that end in `_async` work on any runtime, and
//! [`Channel::on_ready`] connects a channel to any other event loop. The node never calls the
//! app's code while it holds a lock.
//!
//! # Logging
//!
//! The crate logs through [`tracing`](https://docs.rs/tracing), and never logs a payload or
//! a key.
//!
//! - Each [`Notice`] is logged once, with the target `tersecast::notice` and the node's name
//!   in the field `member`. Trouble is a warning, and the end of it is at the info level.
//! - Sockets, the store, joins and the protocol's decisions are logged at the debug level,
//!   and single frames at the trace level.
//! - Those lines are inside a debug-level span, `node`, with the member's name and id. The
//!   span is created when the node starts, so install the subscriber before that.
//! - A subscriber may call the node, for example to send the log to a channel. It often runs on
//!   the node's own threads, so it must keep to the calls that never block.
//!
//! # Features
//!
//! - `builtin-model` (on by default) embeds the 2 MiB text model that compresses chat.
//! - `xml` adds the module `xml`, and [schemas](Builder::schemas) for the stc-xml codec.

#![warn(
    clippy::unwrap_used,
    clippy::panic,
    clippy::print_stdout,
    clippy::print_stderr
)]

// Each module depends only on those in the groups below its own. Start reading at `runtime`,
// which describes the threads and locks.

pub mod chat;

mod api;

mod runtime;

mod config;
mod dispatch;
mod metrics;
mod store;

mod net;

mod event;

mod clock;
mod error;
mod notice;

#[cfg(test)]
mod testing;

pub use api::{Channel, Json, Link, Node, Payload, Receipt, Subscription, Tap};
pub use bytes::Bytes;
pub use config::{Builder, Line, generate_key};
pub use error::{Error, Result};
pub use event::{Event, Request};
pub use net::{InterfaceReport, MemoryGroup};
pub use notice::Notice;
pub use prometheus;
pub use tersecast_codec::text::ModelId;
pub use tersecast_codec::{Codec, Method, Tally};
pub use tersecast_protocol::{
    Delivery, Departure, Discard, Gap, Member, MemberId, Message, Outgoing, PeerReport, Profile,
    Progress, Stats, Traffic, limits,
};
#[cfg(feature = "xml")]
pub use tersecast_xml as xml;
