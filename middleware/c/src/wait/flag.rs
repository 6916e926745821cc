//! A flag that `poll` can wait for: the self-pipe trick, on datagram sockets.
//!
//! Unlike a pipe or a stream, a datagram socket cannot raise SIGPIPE, and Windows can poll one. The
//! standard library makes its sockets close-on-exec.

use std::io;
#[cfg(windows)]
use std::net::{Ipv4Addr, UdpSocket as Socket};
#[cfg(windows)]
use std::os::windows::io::AsRawSocket;
#[cfg(not(windows))]
use std::os::{fd::AsRawFd, unix::net::UnixDatagram as Socket};

use parking_lot::Mutex;

use crate::status::{Error, Result, Status};

/// A file descriptor, for `poll`, `select`, `epoll` or `kqueue`.
#[cfg(not(windows))]
pub type Descriptor = std::ffi::c_int;

/// A `SOCKET`, for `WSAPoll` or `select`.
#[cfg(windows)]
pub type Descriptor = usize;

/// What a call that fails gives for a descriptor: -1, or `INVALID_SOCKET`.
pub(crate) const NO_DESCRIPTOR: Descriptor = !0;

/// A descriptor that is readable exactly while the flag is raised.
///
/// # Invariants
///
/// One datagram is on its way to `reader`, or waiting there, if `is_raised`. Otherwise none is.
#[derive(Debug)]
pub(crate) struct Flag {
    reader: Socket,
    writer: Socket,
    is_raised: Mutex<bool>,
}

impl Flag {
    pub fn new() -> Result<Self> {
        Self::open().map_err(|error| {
            let message = format!("cannot make a descriptor to poll: {error}");
            Error::new(Status::TERSECAST_ERROR_SYSTEM, message)
        })
    }

    fn open() -> io::Result<Self> {
        let (reader, writer) = connected_sockets()?;
        reader.set_nonblocking(true)?;
        writer.set_nonblocking(true)?;
        Ok(Self {
            reader,
            writer,
            is_raised: Mutex::new(false),
        })
    }

    #[cfg(not(windows))]
    pub fn descriptor(&self) -> Descriptor {
        self.reader.as_raw_fd()
    }

    #[cfg(windows)]
    pub fn descriptor(&self) -> Descriptor {
        self.reader.as_raw_socket() as Descriptor
    }

    pub fn raise(&self) {
        let mut is_raised = self.is_raised.lock();
        if !*is_raised {
            // The socket is empty, so only a kernel that is out of memory refuses the byte. The
            // next raise then tries again.
            *is_raised = self.writer.send(&[0]).is_ok();
        }
    }

    /// Lowers the flag, and returns whether it was raised.
    pub fn lower(&self) -> bool {
        let mut is_raised = self.is_raised.lock();
        if !*is_raised {
            return false;
        }

        // On Unix this fails only if the app has taken the byte itself, so the flag is down either
        // way. On Windows the byte may be on its way yet, and the next call must look again.
        let has_taken_byte = self.reader.recv(&mut [0]).is_ok();
        *is_raised = cfg!(windows) && !has_taken_byte;
        true
    }
}

#[cfg(not(windows))]
fn connected_sockets() -> io::Result<(Socket, Socket)> {
    Socket::pair()
}

/// Windows has no socket pairs. A socket that is connected to itself hears nobody else.
#[cfg(windows)]
fn connected_sockets() -> io::Result<(Socket, Socket)> {
    let reader = Socket::bind((Ipv4Addr::LOCALHOST, 0))?;
    reader.connect(reader.local_addr()?)?;
    let writer = reader.try_clone()?;
    Ok((reader, writer))
}

// On Windows the byte takes a moment to arrive.
#[cfg(test)]
#[cfg(unix)]
mod tests {
    use super::*;

    #[test]
    fn one_lowering_undoes_any_number_of_raises() {
        let flag = Flag::new().unwrap();
        assert!(!flag.lower());
        for _ in 0..10_000 {
            flag.raise();
        }

        assert!(flag.lower());
        assert!(flag.reader.recv(&mut [0]).is_err());
    }

    #[test]
    fn it_recovers_if_the_app_reads_the_descriptor() {
        let flag = Flag::new().unwrap();
        flag.raise();
        flag.reader.recv(&mut [0]).unwrap();

        flag.lower();
        flag.raise();
        assert!(flag.reader.recv(&mut [0]).is_ok());
    }
}
