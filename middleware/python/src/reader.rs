//! Reads the events of a channel or a subscription, and answers its requests.
//!
//! An event that is waiting is taken without releasing the interpreter. Otherwise a thread waits in
//! the library's blocking call, where it reads the sockets itself and saves two wake-ups. If a
//! signal's handler raises just as that call returns an event, the event is *held* for the next
//! read.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Poll;
use std::time::Duration;

use pyo3::prelude::*;
use tersecast::Error;

use crate::arguments::{self, Argument, Payload, wrong_type};
use crate::bell::{Bell, Descriptor};
use crate::call::{Call, timed_out};
use crate::errors::{ClosedError, InvalidError, exception};
use crate::events::{self, Event, Received, Request};
use crate::handle::Handle;
use crate::receipt::Receipt;
use crate::shutdown::Lifetime;
use crate::waiting::{Deadline, lock, released};

/// Where the events come from.
pub enum Source {
    /// A channel, with its name in the form that events share.
    Channel(tersecast::Channel, Arc<str>),
    Subscription(tersecast::Subscription),
}

impl Source {
    fn recv_timeout(&self, timeout: Duration) -> tersecast::Result<Received> {
        let (channel, event) = match self {
            Self::Channel(channel, name) => (name.clone(), channel.recv_timeout(timeout)?),
            Self::Subscription(subscription) => subscription.recv_timeout(timeout)?,
        };
        Ok(Received { channel, event })
    }

    async fn recv_async(&self) -> tersecast::Result<Received> {
        let (channel, event) = match self {
            Self::Channel(channel, name) => (name.clone(), channel.recv_async().await?),
            Self::Subscription(subscription) => subscription.recv_async().await?,
        };
        Ok(Received { channel, event })
    }
}

/// A source, with what this module adds to it.
struct Queue {
    source: Source,
    held: Mutex<VecDeque<Received>>,
    /// It is made when the app first asks for a descriptor.
    bell: OnceLock<Arc<Bell>>,
}

impl Queue {
    /// Returns the next event, or `None` if there is none within `timeout`.
    fn take(&self, timeout: Duration) -> PyResult<Option<Received>> {
        if let Some(received) = lock(&self.held).pop_front() {
            return Ok(Some(received));
        }
        match self.source.recv_timeout(timeout) {
            Ok(received) => Ok(Some(received)),
            Err(Error::Timeout) => Ok(None),
            Err(error) => Err(exception(error)),
        }
    }

    /// Returns the next event if one is waiting, and otherwise clears the bell.
    fn try_take(&self) -> PyResult<Option<Received>> {
        if let Some(received) = self.take(Duration::ZERO)? {
            return Ok(Some(received));
        }
        let Some(bell) = self.bell.get() else {
            return Ok(None);
        };

        // Events, or the close, may have rung just before the clear. So look once more.
        bell.clear();
        let result = self.take(Duration::ZERO);
        if !matches!(result, Ok(None)) {
            bell.ring();
        }
        result
    }

    async fn take_async(&self) -> PyResult<Received> {
        let mut next = pin!(self.source.recv_async());
        poll_fn(|context| {
            if let Some(received) = lock(&self.held).pop_front() {
                return Poll::Ready(Ok(received));
            }
            next.as_mut().poll(context).map_err(exception)
        })
        .await
    }

    fn hold(&self, received: Received) {
        lock(&self.held).push_back(received);
        if let Some(bell) = self.bell.get() {
            bell.ring();
        }
    }
}

/// An iterator over the events of a channel or a subscription.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Reader {
    queue: Handle<Arc<Queue>>,
    has_store: bool,
}

impl Reader {
    pub fn new(source: Source, has_store: bool, lifetime: Lifetime) -> Self {
        let what = match source {
            Source::Channel(..) => "channel",
            Source::Subscription(_) => "subscription",
        };
        let queue = Queue {
            source,
            held: Mutex::default(),
            bell: OnceLock::new(),
        };
        Self {
            queue: Handle::new(what, Arc::new(queue), Some(lifetime)),
            has_store,
        }
    }

    fn next<'py>(&self, py: Python<'py>, timeout: Option<Duration>) -> PyResult<Bound<'py, PyAny>> {
        // A loop that is written in C, as in `list(room)`, would never check.
        py.check_signals()?;
        if let Some(received) = self.try_recv()? {
            return received.into_pyobject(py);
        }

        // A store would count a held event as taken when the node closes, though the app never saw
        // it. A future takes nothing until the signals have been checked.
        if self.has_store {
            return Ok(self.start_recv()?.block(py, timeout)?.into_bound(py));
        }
        self.wait_inline(py, timeout)?.into_pyobject(py)
    }

    fn wait_inline(&self, py: Python<'_>, timeout: Option<Duration>) -> PyResult<Received> {
        let deadline = Deadline::after(timeout);
        loop {
            let queue = self.queue.get()?;
            let slice = deadline.next_slice();
            let result = released(py, || queue.take(slice));

            if let Err(interruption) = py.check_signals() {
                if let Ok(Some(received)) = result {
                    queue.hold(received);
                    self.queue.wake_calls();
                }
                return Err(interruption);
            }
            if let Some(received) = result? {
                return Ok(received);
            }
            if slice.is_zero() {
                return Err(timed_out("an event"));
            }
        }
    }
}

#[pymethods]
impl Reader {
    fn __iter__(reader: Bound<'_, Self>) -> Bound<'_, Self> {
        reader
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        match self.next(py, None) {
            Err(error) if error.is_instance_of::<ClosedError>(py) => Ok(None),
            result => result.map(Some),
        }
    }

    fn recv<'py>(&self, timeout: &Argument<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.next(timeout.py(), arguments::timeout(timeout)?)
    }

    fn try_recv(&self) -> PyResult<Option<Received>> {
        self.queue.get()?.try_take()
    }

    fn start_recv(&self) -> PyResult<Call> {
        self.queue
            .start(|queue| Call::waiting_for("an event", async move { queue.take_async().await }))
    }

    fn fileno(&self) -> PyResult<Descriptor> {
        let queue = self.queue.get()?;
        if let Some(bell) = queue.bell.get() {
            return Ok(bell.fileno());
        }

        let opened = Arc::new(Bell::new()?);
        let bell = queue.bell.get_or_init(|| opened);
        let rung = bell.clone();
        let ring = move || rung.ring();
        match &queue.source {
            Source::Channel(channel, _) => channel.on_ready(ring),
            Source::Subscription(subscription) => subscription.on_ready(ring),
        }
        if !lock(&queue.held).is_empty() {
            bell.ring();
        }
        Ok(bell.fileno())
    }

    fn take_explicitly(&self) -> PyResult<()> {
        match &self.queue.get()?.source {
            Source::Channel(channel, _) => channel.take_explicitly(),
            Source::Subscription(subscription) => subscription.take_explicitly(),
        }
        Ok(())
    }

    fn mark_taken(&self, event: &Argument<'_>) -> PyResult<()> {
        let Ok(object) = event.cast::<Event>() else {
            return Err(wrong_type("event", "an Event", event));
        };
        let queue = self.queue.get()?;
        let Some(event) = events::redeliverable(object) else {
            return Ok(());
        };

        let origin = &object.get().channel;
        match &queue.source {
            // The library would mark this channel's message with the same number.
            Source::Channel(_, name) if !is_same_name(name, origin) => {
                let problem = format!("the event came through {origin}, not {name}");
                return Err(InvalidError::new_err(problem));
            }
            Source::Channel(channel, _) => channel.mark_taken(&event),
            Source::Subscription(subscription) => subscription.mark_taken(origin, &event),
        }
        Ok(())
    }

    fn reply(&self, request: &Argument<'_>, payload: &Argument<'_>) -> PyResult<Call> {
        let Ok(object) = request.cast::<Request>() else {
            return Err(wrong_type("request", "a Request", request));
        };
        let request = object.get().0.clone();
        let payload = Payload::copy(payload)?;
        let lifetime = self.queue.lifetime();

        self.queue.start(|queue| {
            let reply = async move {
                let sent = match &queue.source {
                    Source::Channel(channel, _) => channel.reply_async(&request, payload).await,
                    Source::Subscription(all) => all.reply_async(&request, payload).await,
                };
                Ok(Receipt::new(sent.map_err(exception)?, lifetime))
            };
            Call::new(reply, || Err(exception(Error::Full)))
        })
    }

    fn close(&self) {
        self.queue.close();
    }

    fn is_closed(&self) -> bool {
        self.queue.is_closed()
    }
}

/// Compares names as the library does, to which "ß" is "SS". The usual case costs no allocation.
fn is_same_name(a: &str, b: &str) -> bool {
    let fold = |name: &str| name.to_uppercase().to_lowercase();
    a == b || fold(a) == fold(b)
}
