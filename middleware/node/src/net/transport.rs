//! The way by which a node's datagrams travel, behind one interface for the runtime.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Instant;

use mio::Registry;

use super::echo::EchoMark;
use super::memory::{BUFFER_BYTES, MemoryPort};
use super::report::InterfaceReport;
use super::sockets::{SCAN_INTERVAL, Sockets};
use crate::notice::Notice;

/// What a datagram in memory is said to come from, since it has no source address.
const MEMORY_SOURCE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// The name that a group in memory has among a node's interfaces.
const MEMORY_INTERFACE: &str = "memory";

/// Sends and receives a node's datagrams. No method blocks.
///
/// [`Sockets`] describes the methods. A group in memory has no interfaces to follow, so it ignores
/// those that are about them.
#[derive(Debug)]
pub(crate) enum Transport {
    Multicast(Sockets),
    Memory {
        port: MemoryPort,
        /// There is nothing to scan, but the driver ties other upkeep to the scans.
        next_scan: Instant,
    },
}

impl Transport {
    pub fn next_scan(&self) -> Instant {
        match self {
            Self::Multicast(sockets) => sockets.next_scan(),
            Self::Memory { next_scan, .. } => *next_scan,
        }
    }

    /// Follows the system's interfaces, if that is due. Returns whether a socket was opened.
    pub fn scan(&mut self, now: Instant, poller: &Registry) -> bool {
        match self {
            Self::Multicast(sockets) => sockets.scan(now, poller),
            Self::Memory { next_scan, .. } => {
                if now >= *next_scan {
                    *next_scan = now + SCAN_INTERVAL;
                }
                false
            }
        }
    }

    /// Sends a datagram. Returns `false` if the caller should keep it for later.
    #[inline]
    pub fn send(&mut self, datagram: &[u8]) -> bool {
        match self {
            Self::Multicast(sockets) => sockets.send(datagram),
            Self::Memory { port, .. } => {
                port.send(datagram);
                true
            }
        }
    }

    /// Reads a waiting datagram into `buffer`, and returns its length and source.
    #[inline]
    pub fn receive(&mut self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        match self {
            Self::Multicast(sockets) => sockets.receive(buffer),
            Self::Memory { port, .. } => Some((port.receive(buffer)?, MEMORY_SOURCE)),
        }
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        match self {
            Self::Multicast(sockets) => sockets.any_is_open(),
            Self::Memory { port, .. } => port.is_open(),
        }
    }

    pub fn reports(&self) -> Vec<InterfaceReport> {
        match self {
            Self::Multicast(sockets) => sockets.reports(),
            Self::Memory { .. } => vec![InterfaceReport {
                name: MEMORY_INTERFACE.into(),
                receive_buffer: BUFFER_BYTES,
                ..InterfaceReport::default()
            }],
        }
    }

    pub fn close(&mut self) {
        match self {
            Self::Multicast(sockets) => sockets.close(),
            Self::Memory { port, .. } => port.close(),
        }
    }

    #[inline]
    pub fn has_notices(&self) -> bool {
        matches!(self, Self::Multicast(sockets) if !sockets.notices.is_empty())
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        match self {
            Self::Multicast(sockets) => std::mem::take(&mut sockets.notices),
            Self::Memory { .. } => Vec::new(),
        }
    }

    pub fn set_transmitting(&mut self, is_transmitting: bool) {
        if let Self::Multicast(sockets) = self {
            sockets.is_transmitting = is_transmitting;
        }
    }

    #[inline]
    pub fn confirm_membership(&mut self, source: SocketAddr, now: Instant) {
        if let Self::Multicast(sockets) = self {
            sockets.confirm_membership(source, now);
        }
    }

    pub fn filter_echoes(&self, mark: EchoMark) {
        if let Self::Multicast(sockets) = self {
            sockets.filter_echoes(mark);
        }
    }
}
