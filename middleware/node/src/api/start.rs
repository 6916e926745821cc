//! The builder's last step, which starts a node, a link or a tap from its settings.

use super::link::Link;
use super::node::Node;
use super::tap::Tap;
use crate::config::{Builder, Line};
use crate::error::{Error, Result};

impl Builder {
    /// Checks the settings, and starts a member of the group.
    ///
    /// An interface that is down or absent is not an error. The node
    /// [reports it](crate::Notice::InterfaceDown), and uses it once it comes up.
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if a setting is out of range, or another node uses the registry.
    /// - [`Error::File`] if a key, model or schema file cannot be used.
    /// - [`Error::Store`] if the store is in use, damaged, or from a newer version.
    /// - [`Error::Metrics`] if the metrics address cannot be bound.
    /// - [`Error::System`] if the operating system refuses a thread or a file descriptor.
    pub fn start(self) -> Result<Node> {
        Node::start(self.into_settings())
    }

    /// Checks the settings, and starts a [`Link`] between the group and a line.
    ///
    /// The profile, rate, round trip, linger, `silent` and `expect_silent` then apply to the line,
    /// and the group is taken to be on a LAN. The other settings, including a key, apply to both.
    ///
    /// # Errors
    ///
    /// The same as for [`start`](Self::start). A pattern of `line` that is not valid gives
    /// [`Error::Invalid`].
    pub fn link(self, line: Line) -> Result<Link> {
        Link::start(self.into_settings(), &line)
    }

    /// Opens the group's sockets as a [`Tap`], without becoming a member.
    ///
    /// Only the group, the interfaces and the TTL are used.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the group is in memory, or is not a multicast address with a port.
    /// [`Error::System`] if no file descriptor is available.
    pub fn tap(self) -> Result<Tap> {
        let settings = self.into_settings();
        if settings.memory_group.is_some() {
            return Err(Error::Invalid(
                "a tap needs sockets, and cannot open a group in memory".into(),
            ));
        }
        Tap::open(settings.group)
    }
}
