//! The sockets: one for each interface, opened and closed as interfaces come and go.

mod interface;
mod report;
mod socket;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};

use self::interface::Interface;
pub use self::report::InterfaceReport;
use crate::error::{Error, Result};
use crate::event::Notice;

pub(crate) const SOCKETS: Token = Token(0);
/// How often the system's list of interfaces is read, while all are up and while one is not.
const SCAN: [Duration; 2] = [Duration::from_secs(2), Duration::from_millis(250)];
/// A switch that snoops on IGMP with no querier forgets a member after about four minutes.
const RENEW_AFTER: Duration = Duration::from_secs(20);

/// Where a node talks.
#[derive(Debug, Clone)]
pub(crate) struct Group {
    pub address: SocketAddr,
    /// Names or addresses. None means loopback.
    pub interfaces: Vec<String>,
    pub ttl: u8,
}

impl Group {
    pub fn check(&self) -> Result<()> {
        let problem = match self.address {
            address if !address.ip().is_multicast() => {
                "is not a multicast address; those are 224.0.0.0 to 239.255.255.255, and ff00::/8"
            }
            address if address.port() == 0 => "needs a port other than 0",
            _ => return Ok(()),
        };
        Err(Error::Invalid(format!("the group {} {problem}", self.address)))
    }
}

/// One interface that was asked for.
#[derive(Debug)]
struct Link {
    /// `None` for loopback.
    wanted: Option<String>,
    open: Option<(Interface, UdpSocket)>,
    /// What was last reported, until the link has proved itself again.
    trouble: Option<String>,
    /// When another member was last heard on it, or the group last joined.
    fresh: Instant,
}

impl Link {
    fn label(&self) -> String {
        self.wanted.clone().unwrap_or_else(|| "loopback".into())
    }

    fn fail(&mut self, cause: String, notices: &mut Vec<Notice>) {
        self.open = None;
        if self.trouble.as_ref() != Some(&cause) {
            notices.push(Notice::InterfaceDown { interface: self.label(), cause: cause.clone() });
            self.trouble = Some(cause);
        }
    }

    fn recover(&mut self, notices: &mut Vec<Notice>) {
        if self.trouble.take().is_some() {
            notices.push(Notice::InterfaceUp { interface: self.label() });
        }
    }
}

#[derive(Debug)]
pub(crate) struct Links {
    group: Group,
    links: Vec<Link>,
    next_scan: Instant,
    /// The link that was read last.
    turn: usize,
    /// Whether sending, rather than opening, is what shows that a link works again.
    pub transmits: bool,
    pub notices: Vec<Notice>,
}

impl Links {
    pub fn new(group: Group, transmits: bool, now: Instant) -> Self {
        let mut wanted: Vec<Option<String>> =
            group.interfaces.iter().map(|name| Some(name.trim().into())).collect();
        wanted.sort();
        wanted.dedup();
        wanted.extend(wanted.is_empty().then_some(None));
        let links =
            wanted.into_iter().map(|wanted| Link { wanted, open: None, trouble: None, fresh: now }).collect();
        Self { group, links, next_scan: now, turn: 0, transmits, notices: Vec::new() }
    }

    pub fn reports(&self) -> impl Iterator<Item = InterfaceReport> {
        self.links.iter().map(|link| {
            let socket = link.open.as_ref().map(|(_, socket)| socket);
            let receive_buffer =
                socket.and_then(|socket| socket2::SockRef::from(socket).recv_buffer_size().ok()).unwrap_or(0);
            InterfaceReport {
                name: link.label(),
                trouble: link.trouble.clone(),
                receive_buffer,
                inode: socket.and_then(report::inode_of),
            }
        })
    }

    pub fn any_is_open(&self) -> bool {
        self.links.iter().any(|link| link.open.is_some())
    }

    pub fn open_count(&self) -> usize {
        self.links.iter().filter(|link| link.open.is_some()).count()
    }

    pub fn next_scan(&self) -> Instant {
        self.next_scan
    }

    /// Follows the system's interfaces, if it is time to. Says whether a socket was opened.
    pub fn scan(&mut self, now: Instant, registry: &Registry) -> bool {
        if now < self.next_scan {
            return false;
        }
        let (present, mut has_opened) = (if_addrs::get_if_addrs(), false);
        for link in &mut self.links {
            let found = match &present {
                Ok(present) => Interface::find(present, link.wanted.as_deref(), self.group.address),
                Err(error) => Err(format!("cannot list the interfaces: {error}")),
            };
            match (found, &link.open) {
                (Err(cause), _) => link.fail(cause, &mut self.notices),
                (Ok(found), Some((interface, socket))) if found == *interface => {
                    if now >= link.fresh + RENEW_AFTER {
                        link.fresh = now;
                        if let Err(error) = socket::renew(socket, &self.group, interface) {
                            link.fail(format!("cannot join the group: {error}"), &mut self.notices);
                        }
                    }
                }
                (Ok(found), _) => match open(&self.group, &found, registry) {
                    Ok(socket) => {
                        (link.open, link.fresh, has_opened) = (Some((found, socket)), now, true);
                        if !self.transmits {
                            link.recover(&mut self.notices);
                        }
                    }
                    Err(error) => link.fail(format!("cannot join the group: {error}"), &mut self.notices),
                },
            }
        }
        self.next_scan = now
            + SCAN[usize::from(self.links.iter().any(|link| link.open.is_none() || link.trouble.is_some()))];
        has_opened
    }

    /// Sends on every open link. Gives false if none had room, so that the datagram should be tried again.
    pub fn send(&mut self, datagram: &[u8]) -> bool {
        let (mut is_sent, mut is_blocked) = (false, false);
        for link in &mut self.links {
            let Some((_, socket)) = &link.open else { continue };
            match socket.send_to(datagram, self.group.address) {
                Ok(_) => {
                    is_sent = true;
                    link.recover(&mut self.notices);
                }
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    is_blocked = true
                }
                Err(error) => {
                    let hint = match link.wanted {
                        None if self.group.address.is_ipv6() => {
                            "; loopback has no IPv6 multicast, so name an interface"
                        }
                        _ => "",
                    };
                    link.fail(format!("cannot send: {error}{hint}"), &mut self.notices);
                    self.next_scan = self.next_scan.min(Instant::now() + SCAN[1]);
                }
            }
        }
        is_sent || !is_blocked
    }

    /// The next datagram's size and sender, taking the links in turn.
    pub fn receive(&mut self, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        (0..self.links.len()).find_map(|_| {
            self.turn = (self.turn + 1) % self.links.len();
            self.links[self.turn].open.as_ref()?.1.recv_from(buffer).ok()
        })
    }

    /// Notes that the last datagram was from another host's member, so the network still forwards the group.
    pub fn note_member(&mut self, from: SocketAddr, now: Instant) {
        let link = &mut self.links[self.turn];
        if link.open.as_ref().is_some_and(|(interface, _)| interface.address != from.ip()) {
            link.fresh = now;
        }
    }
}

fn open(group: &Group, interface: &Interface, registry: &Registry) -> io::Result<UdpSocket> {
    let mut socket = UdpSocket::from_std(socket::open(group, interface)?.into());
    registry.register(&mut socket, SOCKETS, Interest::READABLE)?;
    Ok(socket)
}
