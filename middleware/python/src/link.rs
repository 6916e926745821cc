//! The native side of `Link`.

use std::sync::Arc;

use pyo3::prelude::*;

use crate::arguments::{self, Argument, Payload};
use crate::call::Call;
use crate::errors::exception;
use crate::events::Received;
use crate::fetcher::Fetcher;
use crate::fork::ProcessBound;
use crate::reports::Stats;
use crate::settings::Builder;
use crate::shutdown::Lifetime;
use crate::waiting::released;

/// The library's link.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Link {
    parts: ProcessBound<Parts>,
    lifetime: Lifetime,
}

struct Parts {
    link: tersecast::Link,
    datagrams: Arc<Fetcher<Vec<u8>>>,
    notices: Arc<Fetcher<Received>>,
}

#[pymethods]
impl Link {
    #[new]
    fn new(
        builder: &Builder,
        only: &Argument<'_>,
        exclude: &Argument<'_>,
        capacity: &Argument<'_>,
        framing_bytes: &Argument<'_>,
        noisy: bool,
    ) -> PyResult<Self> {
        let framing_bytes = arguments::whole_number("framing_bytes", framing_bytes)?;
        let mut line = tersecast::Line::default()
            .only(arguments::texts("only", only)?)
            .except(arguments::texts("exclude", exclude)?)
            .framing_bytes(usize::try_from(framing_bytes).unwrap_or(usize::MAX))
            .noisy(noisy);
        if !capacity.is_none() {
            line = line.capacity(arguments::whole_number("capacity", capacity)?);
        }
        let link = released(only.py(), || builder.0.clone().link(line)).map_err(exception)?;

        let transmitting = link.clone();
        let noticing = link.clone();
        let closed = link.clone();
        let parts = Parts {
            link,
            datagrams: Fetcher::new(move |timeout| transmitting.transmit(timeout)),
            notices: Fetcher::new(move |timeout| {
                noticing.recv_notice(timeout).map(Received::notice)
            }),
        };
        let close = move |_| {
            closed.close();
            Ok(())
        };
        Ok(Self {
            parts: ProcessBound::new(parts),
            lifetime: Lifetime::new(close),
        })
    }

    fn receive(&self, datagram: &Argument<'_>) -> PyResult<bool> {
        let datagram = Payload::new("datagram", datagram)?;
        Ok(self.parts.get()?.link.receive(datagram.bytes()?))
    }

    fn transmit(&self) -> PyResult<Call> {
        let datagrams = self.parts.get()?.datagrams.clone();
        Ok(Call::waiting_for("a datagram", datagrams.next()))
    }

    fn recv_notice(&self) -> PyResult<Call> {
        let notices = self.parts.get()?.notices.clone();
        Ok(Call::waiting_for("a notice", notices.next()))
    }

    fn reconnected(&self) -> PyResult<()> {
        self.parts.get()?.link.reconnected();
        Ok(())
    }

    fn stats(&self) -> PyResult<Stats> {
        Ok(Stats(self.parts.get()?.link.stats()))
    }

    fn close(&self) -> Call {
        self.lifetime.close(None)
    }

    fn is_closed(&self) -> bool {
        self.lifetime.is_over()
    }
}
