//! Runs the protocol's state machine on real sockets, threads and time.
//!
//! The protocol's `Endpoint` does no I/O. This module keeps it in a [`State`] behind one mutex,
//! together with the sockets and the dispatcher, and any thread that holds the mutex may drive it.
//! App threads call the endpoint directly rather than through a command queue. So errors are
//! immediate, and a lone message is sent with no switch between threads.
//!
//! - [`lifecycle`] starts a node, and [`closing`] stops it.
//! - [`state`] is what the mutex protects, and [`shared`] has the ways to change it or wait on it.
//! - [`pump`] moves datagrams between the sockets and the endpoint.
//! - [`driver`], [`saver`] and [`notifier_thread`] are threads.
//! - [`joining`], [`saving`] and [`async_sends`] are the steps that involve the store.
//! - [`inline_poller`] and [`waiting`] put an app thread to sleep, and [`waiting_tasks`] an async
//!   task.
//!
//! # Threads
//!
//! | thread | exists | job |
//! |---|---|---|
//! | `tersecast`, the driver | always | Runs timers, follows interfaces, sends and receives. |
//! | `tersecast-wake`, the notifier | always | Calls the app's wakers and callbacks. |
//! | `tersecast-store`, the saver | with a store | Writes the endpoint's changes to disk. |
//! | `tersecast-metrics` | with a metrics address | Serves `/metrics`. |
//! | `tersecast-close` | for one async close | Keeps the wait off the executor. |
//! | the app's threads | | Send a lone message, and receive while they wait for an event. |
//!
//! # Locks
//!
//! A thread that needs several locks takes them in this order:
//!
//! 1. The inline poller, which one app thread holds while it blocks for an event. It is only ever
//!    tried, so no thread waits for it.
//! 2. The store, which is held during disk I/O.
//! 3. The state. It is never held during disk I/O on the store, or while a thread sleeps.
//! 4. One event queue, or the network of a group in memory. No thread holds two of these at once.
//!
//! None of the app's code runs under these locks. Its wakers and callbacks are handed to the
//! notifier, and a [`guard`] holds log lines back until the thread has released its locks.
//!
//! # Who wakes whom
//!
//! | sleeper | sleeps in | is woken by |
//! |---|---|---|
//! | the driver | its `mio::Poll` | a datagram, its deadline, or [`Shared::wake_driver`] |
//! | the saver | a channel | [`State::dispatch`], its timer, or the close |
//! | a thread in `send`, `flush` and the like | a condvar | [`Shared::notify_waiters`] |
//! | a task in `send_async` or `wait_async` | its executor | [`Shared::notify_waiters`] |
//! | the first thread in `recv` | the inline poller | a datagram, or a push to its queue |
//! | any other thread or task in `recv` | `park`, or its executor | a push to its queue |
//!
//! Two rules keep wake-ups from being lost:
//!
//! - A change to the state is followed by [`Shared::follow_up`]. That dispatches the new events,
//!   and wakes the driver if the change has moved its deadline earlier.
//! - The driver notifies all waiters after each round of work, and so does any other thread that
//!   has received a datagram.
//!
//! Whatever wakes a task does so through the notifier.
//!
//! # Panics
//!
//! A panic on the driver, the saver or the notifier stops the node, and every later call reports
//! the cause. See [`Shared::fail_on_panic`].

mod async_sends;
mod closing;
mod driver;
mod guard;
mod inline_poller;
mod joining;
mod lifecycle;
mod notifier_thread;
mod pump;
mod saver;
mod saving;
mod shared;
mod state;
mod waiting;
mod waiting_tasks;

pub(crate) use async_sends::Ticket;
pub(crate) use lifecycle::Runtime;
pub(crate) use saving::save_and_send;
pub(crate) use shared::Shared;
pub(crate) use state::{State, is_large};
pub(crate) use waiting::block_on;
