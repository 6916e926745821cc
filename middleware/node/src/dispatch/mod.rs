//! Delivers the endpoint's events to the app's handles.
//!
//! The endpoint produces one stream of events for all channels. An app may hold several handles
//! on each channel, and each handle reads at its own pace from its own queue.
//!
//! ```text
//!                             +--> Subscribers of #a --+--> queue --> handle
//! Endpoint --> Dispatcher ----+                        +--> queue --> handle
//!                             +--> Subscribers of #b -----> queue --> handle
//! ```
//!
//! A *subscription* is one queue that is among the subscribers of every channel that its pattern
//! matches.
//!
//! - [`dispatcher`] routes each event to its channel, and each notice to every queue.
//! - [`local_channel`] decides whether the node reads, stays in or leaves a channel, and
//!   [`subscribers`] copies its events to its queues.
//! - [`queue`] holds one handle's unread events, and wakes its reader through [`wakers`].
//! - [`notifier`] keeps the app's wakers and callbacks from running under a lock.
//! - [`direct`] matches direct messages with their outcomes, and requests with their replies.
//! - [`member_cache`] and [`retained`] keep what a handle that joins later has to be told first.
//! - [`taken`] records how far the app has read, for a node with a store.
//!
//! # Backpressure
//!
//! When every reader of a channel has fallen behind, the dispatcher pauses the channel in the
//! endpoint. The endpoint stops acknowledging reliable messages, which slows their senders, so
//! none is lost. While one reader keeps up, the channel is not paused. A reader that is far
//! behind then misses events, and gets an [`Event::Lagged`](crate::Event::Lagged) in their place.
//!
//! # Locking
//!
//! Everything here runs under the node's state lock, except for the [`EventReceiver`]. That takes
//! only the lock of its own queue, so reading an event does not contend with the endpoint.

mod direct;
mod dispatcher;
mod local_channel;
mod member_cache;
mod notifier;
mod queue;
mod retained;
mod subscribers;
mod taken;
mod wakers;

pub(crate) use direct::{DirectId, DirectOutcome};
pub(crate) use dispatcher::{Dispatcher, HandleParts};
pub(crate) use local_channel::FinalConfirmations;
pub(crate) use notifier::{Job, Notifier, ReadyCallback};
#[cfg(test)]
pub(crate) use queue::Label;
pub(crate) use queue::{EventReceiver, QueueItem};
pub(crate) use subscribers::JoinMode;
pub(crate) use wakers::Waiter;
