//! What the gateways share: metrics of their own, and warnings that do not repeat.

use std::fmt::Display;

use anyhow::Result;
use tersecast::prometheus::core::Collector;
use tersecast::prometheus::{IntCounter, IntGauge, Registry};

use crate::output::warn;

/// Metrics that are served beside the node's.
#[derive(Debug, Default)]
pub struct Meters(pub Registry);

impl Meters {
    pub fn counter(&self, name: &str, help: &str) -> Result<IntCounter> {
        self.add(IntCounter::new(format!("tersecast_{name}_total"), help)?)
    }

    pub fn gauge(&self, name: &str, help: &str) -> Result<IntGauge> {
        self.add(IntGauge::new(format!("tersecast_{name}"), help)?)
    }

    fn add<M: Collector + Clone + 'static>(&self, metric: M) -> Result<M> {
        self.0.register(Box::new(metric.clone()))?;
        Ok(metric)
    }
}

/// Says each thing once, however often a retry meets it in a row.
#[derive(Debug, Default)]
pub struct Log(String);

impl Log {
    pub fn say(&mut self, text: impl Display) {
        let text = text.to_string();
        if text != self.0 {
            warn(&text);
            self.0 = text;
        }
    }
}
