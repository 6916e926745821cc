//! The handles that an app works with. The crate's root re-exports them.
//!
//! These types hold little state of their own. Each call locks the node's shared state through
//! the [`runtime`](crate::runtime), and asks the protocol's endpoint or the dispatcher.
//!
//! - [`start`] turns a builder into a [`Node`], a [`Link`] or a [`Tap`]. The node runs for as long
//!   as a clone of its `Node` or `Link` exists.
//! - [`Node::join`] returns a [`Channel`], and [`Node::subscribe`] a [`Subscription`]. Each has a
//!   queue of events, which it reads through a [`reader`].
//! - Sending returns a [`Receipt`]. [`payload`] says what can be sent, and [`direct`] sends it to
//!   one member.
//! - [`offload`] runs a blocking call for an async task.

mod channel;
mod direct;
mod link;
mod node;
mod offload;
mod payload;
mod reader;
mod receipt;
mod start;
mod subscription;
mod tap;

pub use channel::Channel;
pub use link::Link;
pub use node::Node;
pub use payload::{Json, Payload};
pub use receipt::Receipt;
pub use subscription::Subscription;
pub use tap::Tap;
