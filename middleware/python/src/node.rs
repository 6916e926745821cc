//! The native side of `Node`.

use std::path::PathBuf;
use std::time::Duration;

use pyo3::prelude::*;
use tersecast::Error;

use crate::arguments::{self, Argument};
use crate::call::Call;
use crate::channel::Channel;
use crate::errors::exception;
use crate::fork::ProcessBound;
use crate::member::{Member, members};
use crate::reader::{Reader, Source};
use crate::reports::{InterfaceReport, PeerReport, Stats};
use crate::settings::Builder;
use crate::shutdown::{self, Lifetime};
use crate::waiting::released;

/// The library's node.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Node {
    /// Dropping this never blocks, because the `lifetime` has a clone until the node has closed.
    pub node: ProcessBound<tersecast::Node>,
    pub lifetime: Lifetime,
}

#[pymethods]
impl Node {
    #[new]
    fn new(py: Python<'_>, builder: &Builder) -> PyResult<Self> {
        let start = || released(py, || builder.0.clone().start());
        let mut started = start();

        // A node that was just collected keeps its store and its port until it has closed.
        let may_be_in_use = matches!(started, Err(Error::Store { .. } | Error::Metrics(..)));
        if may_be_in_use {
            shutdown::wait_for_closes(py)?;
            started = start();
        }

        let node = started.map_err(exception)?;
        let closed = node.clone();
        Ok(Self {
            node: ProcessBound::new(node),
            lifetime: Lifetime::new(move |timeout| closed.close_timeout(timeout)),
        })
    }

    fn join(
        &self,
        channel: &Argument<'_>,
        history: bool,
        send_only: bool,
    ) -> PyResult<(Channel, Reader)> {
        let py = channel.py();
        let name = arguments::text("channel", channel)?;
        let node = self.node.get()?;

        // With a store, this reads the disk.
        let joined = released(py, || {
            if send_only {
                node.join_to_send(name)
            } else if history {
                node.join_with_history(name)
            } else {
                node.join(name)
            }
        });
        let channel = joined.map_err(exception)?;

        let has_store = node.store_folder().is_some();
        let source = Source::Channel(channel.clone(), name.into());
        let reader = Reader::new(source, has_store, self.lifetime.clone());
        let sender = Channel::new(channel, has_store, self.lifetime.clone());
        Ok((sender, reader))
    }

    fn subscribe(&self, pattern: &Argument<'_>, history: bool) -> PyResult<Reader> {
        let pattern = arguments::text("pattern", pattern)?;
        let node = self.node.get()?;
        let subscribed = if history {
            node.subscribe_with_history(pattern)
        } else {
            node.subscribe(pattern)
        };

        let source = Source::Subscription(subscribed.map_err(exception)?);
        let has_store = node.store_folder().is_some();
        Ok(Reader::new(source, has_store, self.lifetime.clone()))
    }

    fn channels(&self, pattern: &Argument<'_>) -> PyResult<Vec<String>> {
        let pattern = arguments::text("pattern", pattern)?;
        let channels = self.node.get()?.channels_matching(pattern);
        channels.map_err(exception)
    }

    fn wait_for_discovery(&self) -> PyResult<Call> {
        let node = self.node.get()?.clone();
        Ok(Call::waiting_for("the other members", async move {
            node.wait_for_discovery_async().await.map_err(exception)
        }))
    }

    fn member(&self) -> PyResult<Member> {
        Ok(Member(self.node.get()?.member()))
    }

    fn members(&self, channel: &Argument<'_>) -> PyResult<Vec<Member>> {
        let node = self.node.get()?;
        if channel.is_none() {
            return Ok(members(node.members()));
        }
        Ok(members(
            node.members_of(arguments::text("channel", channel)?),
        ))
    }

    fn set_silent(&self, silent: bool) -> PyResult<()> {
        self.node.get()?.set_silent(silent);
        Ok(())
    }

    fn is_silent(&self) -> PyResult<bool> {
        Ok(self.node.get()?.is_silent())
    }

    fn peers(&self) -> PyResult<Vec<PeerReport>> {
        let peers = self.node.get()?.peers();
        Ok(peers.into_iter().map(PeerReport).collect())
    }

    fn interfaces(&self) -> PyResult<Vec<InterfaceReport>> {
        let interfaces = self.node.get()?.interfaces();
        Ok(interfaces.into_iter().map(InterfaceReport).collect())
    }

    fn stats(&self) -> PyResult<Stats> {
        Ok(Stats(self.node.get()?.stats()))
    }

    fn metrics_address(&self) -> PyResult<Option<(String, u16)>> {
        let address = self.node.get()?.metrics_address();
        Ok(address.map(|address| (address.ip().to_string(), address.port())))
    }

    fn store_folder(&self) -> PyResult<Option<PathBuf>> {
        Ok(self.node.get()?.store_folder().map(PathBuf::from))
    }

    fn close(&self, timeout: &Argument<'_>) -> PyResult<Call> {
        if timeout.is_none() {
            return Ok(self.lifetime.close(None));
        }
        let timeout = arguments::timeout(timeout)?.unwrap_or(Duration::MAX);
        Ok(self.lifetime.close(Some(timeout)))
    }

    fn is_closed(&self) -> bool {
        self.lifetime.is_over()
    }
}
