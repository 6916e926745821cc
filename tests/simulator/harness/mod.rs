//! The simulated world: members, their machines, and the network between them.
//!
//! ```text
//! World                   virtual time, the seed, and the event loop
//! ├── Network             the multicast group: loss, delay, partitions
//! ├── Network             the lines between links
//! └── Incarnation ...     one member, from its start until it closes or is killed
//!     ├── Protocol        the code under test: the current version or the first release
//!     ├── Clock           the machine's wall clock, and how long it has slept
//!     ├── Disk            its store, which can be passed on to the next incarnation
//!     └── Subscription ...    what its app sent and received in one channel
//! ```
//!
//! A test creates a [`World`], starts members in it, and gets a [`Handle`] for each. It then acts
//! for the members' apps (`send`, `leave`), breaks things (`kill`, `network.faults`), and lets time
//! pass (`run_for`, `run_until`). The members do nothing until time passes.
//!
//! # Determinism
//!
//! Every random choice comes from generators that are seeded by the world's seed, and nothing
//! depends on real time or on the order of a hash table. So a seed always gives the same datagrams
//! at the same virtual times. Adding, removing or reordering a random draw changes what every seed
//! does, including the seeds that the storms keep because they once found a bug. [`digest`] shows
//! whether a change has done that.

mod digest;
mod disk;
mod event;
mod handle;
mod incarnation;
mod network;
mod protocol;
mod released_site;
mod units;
mod world;

pub use disk::Disk;
pub use event::{Event, Gap, Message};
pub use handle::Handle;
pub use incarnation::{Incarnation, Sent, Subscription};
pub use network::{Faults, Side};
pub use protocol::{GROUP_KEY, Version};
pub use released_site::ReleasedSite;
pub use units::{MIB, millis, minutes, seconds};
pub use world::{LinkPlace, Machine, ROOM, World, serial_line};
