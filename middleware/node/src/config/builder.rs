//! The builder, with one method for each setting.
//!
//! The methods that start something (`start`, `link` and `tap`) are in `api/start.rs`, so that
//! the settings do not depend on the node.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use prometheus::Registry;
use tersecast_codec::Codec;
use tersecast_protocol::Profile;

use super::keys::GivenKey;
use super::settings::Settings;
use crate::net::MemoryGroup;

/// Collects the settings of a [`Node`](crate::Node), a [`Link`](crate::Link) or a
/// [`Tap`](crate::Tap).
///
/// Get one from [`Node::builder`](crate::Node::builder). Settings can also come from a
/// [config file](Self::config_file) or [from text](Self::set), and a later call overrides an
/// earlier one. Values are checked by [`start`](Self::start), not by the methods that set them.
///
/// ```no_run
/// use tersecast::{Node, Profile};
///
/// let node = Node::builder()
///     .name("helm")
///     .interface("eth0")
///     .profile(Profile::Radio)
///     .rate(2400)
///     .start()?;
/// # Ok::<(), tersecast::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    settings: Settings,
}

impl Builder {
    pub(crate) fn new() -> Self {
        Self {
            settings: Settings::default(),
        }
    }

    pub(crate) fn into_settings(self) -> Settings {
        self.settings
    }

    /// Sets the name by which other members know this one. It need not be unique.
    ///
    /// A name has 1 to 64 bytes and no control characters. The default is the user's login
    /// name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.settings.name = name.into();
        self
    }

    /// Sets the group's multicast address and port, IPv4 or IPv6.
    ///
    /// The default is `239.255.84.67:8467`. An IPv6 group needs an
    /// [interface](Self::interface).
    pub fn group(mut self, group: SocketAddr) -> Self {
        self.settings.group.address = group;
        self
    }

    /// Adds a network interface to send and receive on, by its name or one of its addresses.
    ///
    /// With no interface, the node uses loopback and nothing leaves the host.
    pub fn interface(mut self, interface: impl Into<String>) -> Self {
        self.settings.group.interfaces.push(interface.into());
        self
    }

    /// Replaces the list of [interfaces](Self::interface).
    pub fn interfaces(mut self, interfaces: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.settings.group.interfaces = interfaces.into_iter().map(Into::into).collect();
        self
    }

    /// Sets the IP time to live, which is how many routers a datagram may reach.
    ///
    /// The default, 1, keeps datagrams on the LAN.
    pub fn ttl(mut self, ttl: u8) -> Self {
        self.settings.group.ttl = ttl;
        self
    }

    /// Puts the node in a [group in memory](MemoryGroup). It then opens no socket for the group,
    /// and its interfaces and TTL are not used.
    pub fn in_memory(mut self, group: &MemoryGroup) -> Self {
        self.settings.memory_group = Some(group.clone());
        self
    }

    /// Adds a group key from a key chain or the like: either its 32 bytes, or the 64 hexadecimal
    /// digits that [`generate_key`](crate::generate_key) returns. A password is not a key.
    ///
    /// Keys that are given in this way come before those of any [key file](Self::key_file), and
    /// count towards the same limit of two.
    pub fn key(mut self, key: impl AsRef<[u8]>) -> Self {
        self.settings.keys.push(GivenKey(key.as_ref().into()));
        self
    }

    /// Adds a file of [group keys](crate::generate_key), one to a line. With a key, every
    /// datagram is encrypted and authenticated.
    ///
    /// All the files together may hold two keys. The node sends with the first and accepts
    /// both, so that a group can change its key one member at a time.
    pub fn key_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.key_files.push(path.into());
        self
    }

    /// Replaces the list of [key files](Self::key_file).
    pub fn key_files(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.settings.key_files = paths.into_iter().map(Into::into).collect();
        self
    }

    /// Sets the kind of network, which gives the defaults for the [rate](Self::rate), the
    /// [round trip](Self::round_trip) and the [linger](Self::linger).
    ///
    /// The default is [`Profile::Lan`].
    pub fn profile(mut self, profile: Profile) -> Self {
        self.settings.protocol.profile = profile;
        self
    }

    /// Sets the most bits per second that the node sends, IP and UDP headers included.
    ///
    /// It must be at least 300. The default depends on the [profile](Self::profile).
    pub fn rate(mut self, bits_per_second: u64) -> Self {
        self.settings.protocol.rate = Some(bits_per_second);
        self
    }

    /// Sets the network's round-trip time. The protocol's timers follow from this and the rate.
    ///
    /// It must be from 1 ms to 60 s. The default depends on the [profile](Self::profile).
    pub fn round_trip(mut self, round_trip: Duration) -> Self {
        self.settings.protocol.round_trip = Some(round_trip);
        self
    }

    /// Sets how long messages wait after a datagram has left, so that they can share the next
    /// one. A longer linger saves bytes and adds delay.
    ///
    /// It must be at most 60 s. The default depends on the [profile](Self::profile).
    pub fn linger(mut self, linger: Duration) -> Self {
        self.settings.protocol.linger = Some(linger);
        self
    }

    /// Sets the largest UDP payload that the node sends. A larger message is fragmented.
    ///
    /// It must be from 400 to 65,000 bytes. The default is 1,400.
    pub fn max_datagram(mut self, bytes: usize) -> Self {
        self.settings.protocol.max_datagram = bytes;
        self
    }

    /// Sets the codec that the node sends with. It decodes every codec whatever this is.
    ///
    /// The default is [`Codec::Auto`].
    pub fn codec(mut self, codec: Codec) -> Self {
        self.settings.protocol.codec.codec = codec;
        self
    }

    /// Sets a text model file, made by `tersecast train`, to use in place of the built-in model.
    ///
    /// The model is used in a channel only while every live member of that channel has it.
    pub fn model(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.model_file = Some(path.into());
        self
    }

    /// Sets the XSD and DTD files that make up the schema for [`Codec::StcXml`]. This needs
    /// the feature `xml`.
    ///
    /// The schema is used in a channel only while every live member of that channel has the
    /// same one.
    pub fn schemas(mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        self.settings.schema_files = paths.into_iter().map(Into::into).collect();
        self
    }

    /// Sets how many templates the node's codebook may hold for each channel.
    ///
    /// The default, 256, is also the maximum.
    pub fn max_templates(mut self, count: usize) -> Self {
        self.settings.protocol.codec.max_templates = count;
        self
    }

    /// Sets the largest size of the node's codebook for each channel.
    ///
    /// It must be at most 1 MiB. The default is 256 KiB.
    pub fn max_codebook_bytes(mut self, bytes: usize) -> Self {
        self.settings.protocol.codec.max_codebook_bytes = bytes;
        self
    }

    /// Sets whether the node starts [silent](crate::Node::set_silent), transmitting nothing.
    pub fn silent(mut self, silent: bool) -> Self {
        self.settings.protocol.silent = silent;
        self
    }

    /// Sets whether to spend more bytes so that [silent](Self::silent) listeners, which cannot
    /// ask for repairs, lose less. The node then repeats announcements and sends parity.
    pub fn expect_silent(mut self, expect_silent: bool) -> Self {
        self.settings.protocol.expect_silent = expect_silent;
        self
    }

    /// Sets the share of the bytes sent that goes to homing points. A homing point repeats the
    /// sender's templates, so that a silent listener can start decoding.
    ///
    /// It must be from 0 to 0.5. The default is 0.05.
    pub fn homing_share(mut self, share: f64) -> Self {
        self.settings.protocol.homing_share = share;
        self
    }

    /// Sets the size of the send queue, for each delivery class in each channel.
    ///
    /// It must be at least 1 byte. The default is 1 MiB.
    pub fn queue_bytes(mut self, bytes: usize) -> Self {
        self.settings.protocol.queue_bytes = bytes;
        self
    }

    /// Sets how many bytes of reliable messages the node keeps for each channel. The limit
    /// applies twice: to the node's own messages, and to all other members' together.
    ///
    /// The default is 32 MiB.
    pub fn history_bytes(mut self, bytes: usize) -> Self {
        self.settings.protocol.history_bytes = bytes;
        self
    }

    /// Sets how many reliable messages the node keeps for each channel. Like
    /// [`history_bytes`](Self::history_bytes), the limit applies twice.
    ///
    /// The default is 100,000.
    pub fn history_messages(mut self, count: usize) -> Self {
        self.settings.protocol.history_messages = count;
        self
    }

    /// Sets how long the node keeps reliable messages.
    ///
    /// It must be at most ten years. The default is seven days.
    pub fn history_age(mut self, age: Duration) -> Self {
        self.settings.protocol.history_age = age;
        self
    }

    /// Keeps this member's identity, history and unsent messages in a folder, so that they
    /// survive a restart. The folder is created if it does not exist.
    ///
    /// With a store, a reliable message is on disk by the time its send returns, and a
    /// received one is on disk before it is confirmed. When a restarted node joins the same
    /// channel, it serves the stored history to others. Its app receives the messages that it
    /// had not [taken](crate::Channel::take_explicitly), and those sent while it was away.
    pub fn store(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.store_folder = Some(folder.into());
        self
    }

    /// Undoes [`store`](Self::store), which a config file may have set.
    pub fn without_store(mut self) -> Self {
        self.settings.store_folder = None;
        self
    }

    /// Serves the node's metrics for Prometheus, over HTTP at `/metrics` on this address.
    pub fn metrics(mut self, address: SocketAddr) -> Self {
        self.settings.metrics_address = Some(address);
        self
    }

    /// Adds the node's metrics to the app's own registry, until the node closes.
    ///
    /// A registry can hold the metrics of only one node at a time.
    pub fn registry(mut self, registry: &Registry) -> Self {
        self.settings.metrics_registry = Some(registry.clone());
        self
    }

    /// Undoes both [`metrics`](Self::metrics) and [`registry`](Self::registry).
    pub fn without_metrics(mut self) -> Self {
        self.settings.metrics_address = None;
        self.settings.metrics_registry = None;
        self
    }

    /// Drops this share of the received datagrams at random, from 0 to 1. Use it to test an
    /// app on a bad network.
    pub fn simulate_loss(mut self, share: f64) -> Self {
        self.settings.simulated_loss = share;
        self
    }
}
