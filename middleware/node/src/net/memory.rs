//! A group that exists only in one process's memory, for an app's tests.
//!
//! It stands in for the network alone. The nodes run their usual threads and the whole protocol,
//! in real time. Each has a [`MemoryPort`] in place of its sockets, with a queue of datagrams in
//! place of the kernel's receive buffer.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tersecast_protocol::Name;

use crate::error::{Error, Result};

/// The most bytes that wait for one node. It is what a socket asks of the kernel, and as there, a
/// datagram that finds the buffer full is lost.
pub(super) const BUFFER_BYTES: usize = 8 << 20;

/// A network in memory, which can lose datagrams and be partitioned. Use it to test an app with no
/// sockets, and with no interference from other tests.
///
/// Nodes join it through [`Builder::in_memory`](crate::Builder::in_memory). Clones refer to the
/// same group.
///
/// ```
/// use std::time::Duration;
/// use tersecast::{MemoryGroup, Node};
///
/// let group = MemoryGroup::new();
/// group.set_loss(0.1)?;
/// let helm = Node::builder().name("helm").in_memory(&group).start()?;
/// let watch = Node::builder().name("watch").in_memory(&group).start()?;
/// let speaking = helm.join("#bridge")?;
/// let listening = watch.join("#bridge")?;
/// speaking.wait_for_members(1, Duration::from_secs(60))?;
///
/// group.partition(["watch"])?;
/// let receipt = speaking.send("Coming to 270")?;
/// assert!(receipt.wait(Duration::from_millis(100)).is_err());
///
/// group.heal();
/// receipt.wait_for(&["watch"], Duration::from_secs(60))?;
/// # Ok::<(), tersecast::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct MemoryGroup {
    network: Arc<Mutex<Network>>,
}

/// What the nodes of a group share. Its lock is taken last, after a node's state lock.
#[derive(Debug, Default)]
struct Network {
    stations: BTreeMap<u64, Station>,
    next_station: u64,
    loss: f64,
    /// The side of the partitions that each name is on. A name that is not here is on side 0.
    sides: BTreeMap<Name, u64>,
    last_side: u64,
}

/// One node's attachment to the network.
///
/// # Invariants
///
/// `bytes` is the size of all of `datagrams`.
#[derive(Debug)]
struct Station {
    member: Name,
    /// As on a real network, a node hears only those with the same group address.
    address: SocketAddr,
    datagrams: VecDeque<Arc<[u8]>>,
    bytes: usize,
    driver: Arc<mio::Waker>,
}

impl MemoryGroup {
    /// Creates a group with no members, no loss and no partition.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the share of datagrams that are lost, from 0 to 1. Each member loses each datagram
    /// independently of the others.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if `share` is not in that range.
    pub fn set_loss(&self, share: f64) -> Result<()> {
        if !(0.0..=1.0).contains(&share) {
            return Err(Error::Invalid(format!(
                "the loss must be from 0 to 1, not {share}"
            )));
        }
        self.network.lock().loss = share;
        Ok(())
    }

    /// Cuts the members with these names off from all the others, in both directions. They still
    /// hear each other. Each call makes one more side, and applies to members that start later too.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if one of `names` could not be a member's name.
    pub fn partition(&self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        let mut members = Vec::new();
        for name in names {
            members.push(Name::new(name.as_ref()).map_err(Error::from_protocol)?);
        }

        let mut network = self.network.lock();
        network.last_side += 1;
        let side = network.last_side;
        for member in members {
            network.sides.insert(member, side);
        }
        Ok(())
    }

    /// Ends every [partition](Self::partition). The loss stays as it is.
    pub fn heal(&self) {
        self.network.lock().sides.clear();
    }

    /// Attaches a node. `driver` is woken when a datagram arrives for it.
    pub(crate) fn attach(
        &self,
        member: Name,
        address: SocketAddr,
        driver: Arc<mio::Waker>,
    ) -> MemoryPort {
        let mut network = self.network.lock();
        let id = network.next_station;
        network.next_station += 1;

        let station = Station {
            member,
            address,
            datagrams: VecDeque::new(),
            bytes: 0,
            driver,
        };
        network.stations.insert(id, station);
        MemoryPort {
            group: self.clone(),
            id: Some(id),
        }
    }
}

impl Station {
    fn deliver(&mut self, datagram: &Arc<[u8]>) {
        if self.bytes + datagram.len() > BUFFER_BYTES {
            return;
        }

        // The driver reads until the queue is empty, so only the first datagram has to wake it.
        if self.datagrams.is_empty() {
            // If this fails, the driver still wakes at its next deadline.
            let _ = self.driver.wake();
        }
        self.bytes += datagram.len();
        self.datagrams.push_back(datagram.clone());
    }
}

/// What a node in a [`MemoryGroup`] has in place of sockets.
#[derive(Debug)]
pub(crate) struct MemoryPort {
    group: MemoryGroup,
    /// The node's key among the stations, or `None` once the port is closed.
    id: Option<u64>,
}

impl MemoryPort {
    pub(super) fn is_open(&self) -> bool {
        self.id.is_some()
    }

    /// Sends a datagram to every other node that can hear this one.
    pub(super) fn send(&self, datagram: &[u8]) {
        let mut network = self.group.network.lock();
        let Network {
            stations,
            loss,
            sides,
            ..
        } = &mut *network;
        let Some(sender) = self.id.and_then(|id| stations.get(&id)) else {
            return;
        };

        let address = sender.address;
        let side = sides.get(&sender.member);
        let datagram: Arc<[u8]> = datagram.into();
        for (&id, station) in stations.iter_mut() {
            let is_in_reach = station.address == address && sides.get(&station.member) == side;
            if Some(id) != self.id && is_in_reach && fastrand::f64() >= *loss {
                station.deliver(&datagram);
            }
        }
    }

    /// Copies the next datagram into `buffer`, and returns its length.
    pub(super) fn receive(&self, buffer: &mut [u8]) -> Option<usize> {
        let mut network = self.group.network.lock();
        let station = network.stations.get_mut(&self.id?)?;
        let datagram = station.datagrams.pop_front()?;
        station.bytes -= datagram.len();
        drop(network);

        buffer.get_mut(..datagram.len())?.copy_from_slice(&datagram);
        Some(datagram.len())
    }

    pub(super) fn close(&mut self) {
        if let Some(id) = self.id.take() {
            self.group.network.lock().stations.remove(&id);
        }
    }
}

impl Drop for MemoryPort {
    fn drop(&mut self) {
        self.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Group;
    use crate::testing::name;

    fn attach<const N: usize>(group: &MemoryGroup, names: [&str; N]) -> [MemoryPort; N] {
        let poll = mio::Poll::new().unwrap();
        let driver = Arc::new(mio::Waker::new(poll.registry(), mio::Token(0)).unwrap());
        names.map(|member| group.attach(name(member), Group::default().address, driver.clone()))
    }

    /// Reads all the datagrams of each port, and counts them.
    fn count_received<const N: usize>(ports: &[MemoryPort; N]) -> [usize; N] {
        let mut buffer = vec![0; 1 << 16];
        ports
            .each_ref()
            .map(|port| std::iter::from_fn(|| port.receive(&mut buffer)).count())
    }

    #[test]
    fn a_datagram_reaches_the_others_on_its_own_side() {
        let group = MemoryGroup::new();
        let ports = attach(&group, ["a", "b", "c", "d"]);

        group.partition(["A", "b"]).unwrap();
        ports[0].send(b"hello");
        assert_eq!(count_received(&ports), [0, 1, 0, 0]);

        group.partition(["d"]).unwrap();
        ports[2].send(b"hello");
        assert_eq!(count_received(&ports), [0, 0, 0, 0]);

        group.heal();
        ports[0].send(b"hello");
        assert_eq!(count_received(&ports), [0, 1, 1, 1]);
    }

    #[test]
    fn the_loss_applies_and_must_be_a_share() {
        let group = MemoryGroup::new();
        let ports = attach(&group, ["a", "b"]);

        group.set_loss(1.0).unwrap();
        ports[0].send(b"hello");
        assert_eq!(count_received(&ports), [0, 0]);

        for wrong in [-0.1, 1.5, f64::NAN] {
            let error = group.set_loss(wrong).unwrap_err();
            assert!(error.to_string().contains("from 0 to 1"));
        }
    }

    #[test]
    fn a_node_that_does_not_read_loses_what_its_buffer_cannot_hold() {
        let ports = attach(&MemoryGroup::new(), ["a", "b"]);
        let datagram = [0; 1024];
        for _ in 0..2 * BUFFER_BYTES / datagram.len() {
            ports[0].send(&datagram);
        }
        assert_eq!(count_received(&ports), [0, BUFFER_BYTES / datagram.len()]);
    }
}
