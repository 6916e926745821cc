//! Wakes an event loop from a thread that must not take the interpreter.
//!
//! This is the self-pipe trick, with sockets, because Windows can select on nothing else.

use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};
use std::task::{Wake, Waker};
use std::{mem, sync};

use pyo3::prelude::*;

use crate::errors::ResourceError;
use crate::fork::ProcessBound;
use crate::waiting::lock;

/// A descriptor that is readable from when it is rung until it is cleared.
///
/// # Invariants
///
/// A byte is written only when `is_ringing` becomes true, so the socket's buffer never fills.
pub struct Bell {
    reader: system::Stream,
    writer: system::Stream,
    is_ringing: Mutex<bool>,
}

impl Bell {
    pub fn new() -> PyResult<Self> {
        Self::open()
            .map_err(|error| ResourceError::new_err(format!("cannot open a socket pair: {error}")))
    }

    fn open() -> io::Result<Self> {
        let (reader, writer) = system::pair()?;
        reader.set_nonblocking(true)?;
        writer.set_nonblocking(true)?;
        Ok(Self {
            reader,
            writer,
            is_ringing: Mutex::new(false),
        })
    }

    pub fn fileno(&self) -> system::Descriptor {
        system::descriptor(&self.reader)
    }

    pub fn ring(&self) {
        let mut is_ringing = lock(&self.is_ringing);
        if !*is_ringing {
            // If this fails, the next ring tries again.
            *is_ringing = (&self.writer).write_all(&[1]).is_ok();
        }
    }

    pub fn clear(&self) {
        let mut is_ringing = lock(&self.is_ringing);
        *is_ringing = false;

        // Over TCP a byte may arrive after its clear, so there can be a few. There may also be
        // none, which is the only error to expect.
        let _ = (&self.reader).read(&mut [0; 16]);
    }
}

/// Tells one asyncio loop which of its calls have been woken. Each call has a number, its *token*.
#[pyclass(frozen, module = "tersecast._native")]
pub struct WakeQueue {
    shared: ProcessBound<Arc<Woken>>,
}

struct Woken {
    bell: Bell,
    tokens: Mutex<Vec<u64>>,
}

#[pymethods]
impl WakeQueue {
    #[new]
    fn new() -> PyResult<Self> {
        let woken = Woken {
            bell: Bell::new()?,
            tokens: Mutex::default(),
        };
        let shared = ProcessBound::new(Arc::new(woken));
        Ok(Self { shared })
    }

    /// Returns a socket's descriptor, which is readable when there are tokens to take.
    fn fileno(&self) -> PyResult<system::Descriptor> {
        Ok(self.shared.get()?.bell.fileno())
    }

    /// Takes the tokens of the calls that have been woken.
    fn take(&self) -> PyResult<Vec<u64>> {
        let woken = self.shared.get()?;
        // Clear first, so that a token that comes too late for this call rings again.
        woken.bell.clear();
        Ok(mem::take(&mut *lock(&woken.tokens)))
    }
}

impl WakeQueue {
    pub fn waker(&self, token: u64) -> PyResult<Waker> {
        let woken = Arc::downgrade(self.shared.get()?);
        Ok(Waker::from(Arc::new(TokenWaker { woken, token })))
    }
}

struct TokenWaker {
    /// The library may keep a cancelled call's waker for long, and that must not keep sockets open.
    woken: sync::Weak<Woken>,
    token: u64,
}

impl Wake for TokenWaker {
    fn wake(self: Arc<Self>) {
        if let Some(woken) = self.woken.upgrade() {
            lock(&woken.tokens).push(self.token);
            woken.bell.ring();
        }
    }
}

pub use system::Descriptor;

#[cfg(unix)]
mod system {
    use std::io;
    use std::os::fd::{AsRawFd, RawFd};
    use std::os::unix::net::UnixStream;

    pub type Stream = UnixStream;
    pub type Descriptor = RawFd;

    pub fn pair() -> io::Result<(Stream, Stream)> {
        UnixStream::pair()
    }

    pub fn descriptor(stream: &Stream) -> Descriptor {
        stream.as_raw_fd()
    }
}

#[cfg(windows)]
mod system {
    use std::io;
    use std::net::{Ipv4Addr, TcpListener, TcpStream};
    use std::os::windows::io::{AsRawSocket, RawSocket};

    pub type Stream = TcpStream;
    pub type Descriptor = RawSocket;

    /// Windows has no socket pairs, so this connects two sockets over loopback.
    pub fn pair() -> io::Result<(Stream, Stream)> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let writer = TcpStream::connect(listener.local_addr()?)?;
        writer.set_nodelay(true)?;

        // Another program may have connected first.
        loop {
            let (reader, address) = listener.accept()?;
            if address == writer.local_addr()? {
                return Ok((reader, writer));
            }
        }
    }

    pub fn descriptor(stream: &Stream) -> Descriptor {
        stream.as_raw_socket()
    }
}
