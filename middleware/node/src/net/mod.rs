//! The transports: UDP multicast sockets on interfaces that come and go, or a group in memory.
//!
//! The runtime sees only a [`Transport`], which sends a datagram to the whole [`Group`] and
//! receives from any of it. It knows nothing of the protocol, and never blocks.
//!
//! - [`memory`] is the group in memory. All the other files are for multicast.
//! - [`sockets`] holds one [`interface_socket`] for each interface in the settings.
//! - [`interface`] finds such an interface among those that the system has.
//! - [`multicast`] opens and registers a socket. Each operating system's rules are there.
//! - [`echo`] has the kernel drop the node's own datagrams when multicast loops them back.
//! - [`report`] describes an interface to the app and the metrics.

mod echo;
mod group;
mod interface;
mod interface_socket;
mod memory;
mod multicast;
mod report;
mod sockets;
mod transport;

pub(crate) use echo::EchoMark;
pub(crate) use group::Group;
pub use memory::MemoryGroup;
pub(crate) use multicast::SOCKET_TOKEN;
pub use report::InterfaceReport;
pub(crate) use sockets::{RECEIVE_BUFFER_BYTES, Sockets};
pub(crate) use transport::Transport;
