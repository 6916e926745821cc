//! The native side of `Tap`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::FairMutex;
use pyo3::prelude::*;
use tersecast::Error;

use crate::arguments::{Argument, Payload};
use crate::call::Call;
use crate::errors::exception;
use crate::events::Received;
use crate::fetcher::Fetcher;
use crate::handle::Handle;
use crate::settings::Builder;
use crate::waiting::released;

/// How long a read keeps the tap to itself. The library's tap does one thing at a time, so this is
/// the longest that a send waits while another thread or task is receiving.
const TURN: Duration = Duration::from_millis(5);

/// A datagram, with the host and port that it came from.
type Datagram = (Vec<u8>, (String, u16));

/// The library's tap.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Tap {
    parts: Handle<Parts>,
}

#[derive(Clone)]
struct Parts {
    /// The lock is fair, or a thread that reads again and again would keep it.
    tap: Arc<FairMutex<tersecast::Tap>>,
    datagrams: Arc<Fetcher<Datagram>>,
}

impl Tap {
    fn with_tap<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut tersecast::Tap) -> T + Send,
    ) -> PyResult<T> {
        let tap = self.parts.get()?.tap;
        Ok(released(py, || work(&mut tap.lock())))
    }
}

#[pymethods]
impl Tap {
    #[new]
    fn new(py: Python<'_>, builder: &Builder, verbatim: bool) -> PyResult<Self> {
        let mut tap = released(py, || builder.0.clone().tap()).map_err(exception)?;
        if verbatim {
            tap = tap.verbatim();
        }

        let tap = Arc::new(FairMutex::new(tap));
        let read = tap.clone();
        let datagrams = Fetcher::new(move |timeout| receive(&read, timeout));
        let parts = Handle::new("tap", Parts { tap, datagrams }, None);
        Ok(Self { parts })
    }

    fn recv(&self) -> PyResult<Call> {
        self.parts
            .start(|parts| Call::waiting_for("a datagram", parts.datagrams.next()))
    }

    fn send(&self, datagram: &Argument<'_>) -> PyResult<bool> {
        let payload = Payload::new("datagram", datagram)?;
        let bytes = payload.bytes()?;
        self.with_tap(datagram.py(), |tap| tap.send(bytes))
    }

    fn open_interfaces(&self, py: Python<'_>) -> PyResult<usize> {
        self.with_tap(py, |tap| tap.open_interfaces())
    }

    fn notices(&self, py: Python<'_>) -> PyResult<Vec<Received>> {
        let notices = self.with_tap(py, tersecast::Tap::notices)?;
        Ok(notices.into_iter().map(Received::notice).collect())
    }

    fn close(&self) {
        self.parts.close();
    }

    fn is_closed(&self) -> bool {
        self.parts.is_closed()
    }
}

fn receive(tap: &FairMutex<tersecast::Tap>, timeout: Duration) -> tersecast::Result<Datagram> {
    let started = Instant::now();
    loop {
        if let Some((datagram, source)) = tap.lock().recv_timeout(timeout.min(TURN)) {
            return Ok((datagram.to_vec(), (source.ip().to_string(), source.port())));
        }
        if started.elapsed() >= timeout {
            return Err(Error::Timeout);
        }
    }
}
