//! The name, help text, label and value of every metric.
//!
//! A *family* is Prometheus's word for all the series that share a name. No label takes its
//! values from the network, so other members cannot add series.
//!
//! A new metric also needs a row in `docs/metrics.md`, which a test checks.

use prometheus::core::Collector;
use prometheus::{IntCounterVec, IntGaugeVec, Opts};
use tersecast_codec::{Method, Tally};
use tersecast_protocol::{Delivery, Discard, Stats, Traffic};

use crate::net::InterfaceReport;

/// A copy of everything that the metrics report, so that they can be built with no lock held.
#[derive(Debug, Default)]
pub(crate) struct Snapshot {
    pub member_name: String,
    /// The counts of the endpoint in the node's group.
    pub stats: Stats,
    /// The counts of the endpoint on the line, if the node is a link.
    pub line_stats: Option<Stats>,
    pub interfaces: Vec<InterfaceReport>,
    pub unread_events: u64,
    pub missed_events: u64,
    pub is_store_failing: bool,
    pub has_failed: bool,
}

/// Returns every family, with its values from `snapshot`.
pub(super) fn build(snapshot: &Snapshot) -> Vec<Box<dyn Collector>> {
    let mut families = Families::default();
    add_messages(&mut families, snapshot);
    add_compression(&mut families, &snapshot.stats);
    add_network(&mut families, snapshot);
    add_repair(&mut families, &snapshot.stats);
    add_history(&mut families, &snapshot.stats);
    add_node(&mut families, snapshot);
    if let Some(line_stats) = &snapshot.line_stats {
        add_line(&mut families, line_stats);
    }
    families.collectors
}

fn add_messages(families: &mut Families, snapshot: &Snapshot) {
    let stats = &snapshot.stats;
    families.counter(
        "tersecast_messages_sent_total",
        "Messages taken from the app.",
        by_delivery(stats, |traffic| traffic.sent),
    );
    families.counter(
        "tersecast_messages_received_total",
        "Messages handed to the app.",
        by_delivery(stats, |traffic| traffic.received),
    );
    families.counter(
        "tersecast_messages_lost_total",
        "Messages reported to the app as gaps.",
        by_delivery(stats, |traffic| traffic.lost),
    );
    families.gauge(
        "tersecast_queued_messages",
        "Messages that have not left yet.",
        by_delivery(stats, |traffic| traffic.queued),
    );
    families.counter(
        "tersecast_missed_by_readers_total",
        "Reliable messages that a live reader passed over.",
        stats.missed_by_readers,
    );
    families.counter(
        "tersecast_abandoned_messages_total",
        "Reliable messages unsent when their channel was left.",
        stats.abandoned,
    );
    families.counter(
        "tersecast_direct_messages_sent_total",
        "Messages, requests and replies that the app has sent to one member.",
        stats.direct_sent,
    );
    families.counter(
        "tersecast_direct_messages_received_total",
        "Messages, requests and replies that came for this member alone.",
        stats.direct_received,
    );
    families.counter(
        "tersecast_direct_messages_missed_total",
        "Messages to one member that it did not confirm.",
        stats.direct_missed,
    );
    families.gauge(
        "tersecast_unread_events",
        "Events that the app has yet to read.",
        snapshot.unread_events,
    );
    families.counter(
        "tersecast_lagged_events_total",
        "Events that a slow local reader missed.",
        snapshot.missed_events,
    );
}

fn add_compression(families: &mut Families, stats: &Stats) {
    families.counter(
        "tersecast_coded_messages_total",
        "Messages coded for sending, repairs aside.",
        by_method(stats, |tally| tally.messages),
    );
    families.counter(
        "tersecast_raw_bytes_total",
        "Bytes of sent messages before coding.",
        by_method(stats, |tally| tally.raw_bytes),
    );
    families.counter(
        "tersecast_coded_bytes_total",
        "Bytes of sent messages after coding.",
        by_method(stats, |tally| tally.coded_bytes()),
    );
    families.counter(
        "tersecast_announcements_total",
        "Changes to this member's codebooks.",
        stats.announcements,
    );
    families.gauge(
        "tersecast_pending_announcements",
        "Announcements that are not in use yet.",
        stats.pending_announcements,
    );
    families.counter(
        "tersecast_homing_points_total",
        "Homing points sent unasked.",
        stats.homing_points,
    );
    families.gauge(
        "tersecast_codebook_bytes",
        "The size of this member's codebooks.",
        stats.codebook_bytes,
    );
}

fn add_network(families: &mut Families, snapshot: &Snapshot) {
    let stats = &snapshot.stats;
    families.counter(
        "tersecast_datagrams_sent_total",
        "Datagrams sent.",
        stats.datagrams_sent,
    );
    families.counter(
        "tersecast_datagrams_received_total",
        "Valid datagrams from other members.",
        stats.datagrams_received,
    );
    families.counter(
        "tersecast_sent_bytes_total",
        "Bytes sent, with IP and UDP headers.",
        stats.bytes_sent,
    );
    families.counter(
        "tersecast_received_bytes_total",
        "Bytes received, with IP and UDP headers.",
        stats.bytes_received,
    );
    families.gauge(
        "tersecast_rate_bytes_per_second",
        "The limit on the sending rate, which is lower while backing off.",
        bytes_per_second(stats),
    );
    families.counter(
        "tersecast_drops_total",
        "Datagrams, frames and messages dropped.",
        drops_by_reason(stats),
    );
    families.counter(
        "tersecast_kernel_drops_total",
        "Datagrams that found the socket's buffer full.",
        by_interface(snapshot, |report| report.kernel_drops().unwrap_or(0)),
    );
    families.gauge(
        "tersecast_interface_up",
        "Whether the interface is in use.",
        by_interface(snapshot, |report| u64::from(report.trouble.is_none())),
    );
    families.gauge(
        "tersecast_receive_buffer_bytes",
        "The socket buffer that the system granted.",
        by_interface(snapshot, |report| report.receive_buffer as u64),
    );
}

fn add_repair(families: &mut Families, stats: &Stats) {
    let acks = [
        ("piggybacked", stats.acks_piggybacked),
        ("alone", stats.acks_alone),
    ];
    families.counter(
        "tersecast_acknowledgements_total",
        "Acknowledgements sent, with other frames or alone.",
        Values::labelled("ride", acks),
    );
    families.counter(
        "tersecast_repair_requests_total",
        "Requests for repair sent.",
        stats.repair_requests,
    );
    families.counter(
        "tersecast_repairs_total",
        "Frames sent again.",
        stats.repairs,
    );
    families.counter(
        "tersecast_parity_datagrams_total",
        "Datagrams of parity sent.",
        stats.parity_datagrams,
    );
    families.counter(
        "tersecast_rebuilt_datagrams_total",
        "Lost datagrams rebuilt from parity.",
        stats.rebuilt_datagrams,
    );
    families.gauge(
        "tersecast_waiting_bytes",
        "Received data that waits for a repair or template.",
        stats.waiting_bytes,
    );
}

fn add_history(families: &mut Families, stats: &Stats) {
    families.gauge(
        "tersecast_history_messages",
        "Other members' reliable messages that are kept.",
        stats.history_messages,
    );
    families.gauge(
        "tersecast_history_bytes",
        "Bytes of other members' reliable messages that are kept.",
        stats.history_bytes,
    );
    families.gauge(
        "tersecast_history_senders",
        "Senders whose place is remembered, in all channels.",
        stats.origins,
    );
    families.counter(
        "tersecast_history_queries_total",
        "Queries sent to compare histories.",
        stats.history_queries,
    );
    families.counter(
        "tersecast_relays_total",
        "Frames of history sent for members that fetched them.",
        stats.relays,
    );
}

fn add_node(families: &mut Families, snapshot: &Snapshot) {
    let stats = &snapshot.stats;
    families.gauge(
        "tersecast_member_info",
        "Always 1; the label is this member's name.",
        Values::labelled("name", [(snapshot.member_name.as_str(), 1)]),
    );
    families.gauge(
        "tersecast_members",
        "Other live members of the group.",
        stats.members,
    );
    families.gauge(
        "tersecast_guests",
        "Members beyond links, in this member's channels.",
        stats.guests,
    );
    families.counter(
        "tersecast_identity_changes_total",
        "New ids taken while running, the store being a copy.",
        stats.identity_changes,
    );
    families.gauge(
        "tersecast_store_failing",
        "Whether the last write to the store failed.",
        u64::from(snapshot.is_store_failing),
    );
    families.gauge(
        "tersecast_failed",
        "Whether a panic has stopped the node.",
        u64::from(snapshot.has_failed),
    );
}

/// Adds the metrics of a link's line, from the counts of the endpoint on it.
fn add_line(families: &mut Families, stats: &Stats) {
    families.gauge(
        "tersecast_link_peers",
        "Other links that are heard on the line.",
        stats.members,
    );
    families.gauge(
        "tersecast_link_rate_bytes_per_second",
        "The limit on the sending rate on the line.",
        bytes_per_second(stats),
    );
    families.gauge(
        "tersecast_link_queued_messages",
        "Messages that wait for the line.",
        by_delivery(stats, |traffic| traffic.queued),
    );
    families.counter(
        "tersecast_link_messages_sent_total",
        "Messages and notes queued for the line.",
        by_delivery(stats, |traffic| traffic.sent),
    );
    families.counter(
        "tersecast_link_sent_bytes_total",
        "Bytes sent on the line, with framing.",
        stats.bytes_sent,
    );
    families.counter(
        "tersecast_link_received_bytes_total",
        "Bytes received from the line, with framing.",
        stats.bytes_received,
    );
    families.counter(
        "tersecast_link_raw_bytes_total",
        "Bytes of messages before coding for the line.",
        sum_over_methods(stats, |tally| tally.raw_bytes),
    );
    families.counter(
        "tersecast_link_coded_bytes_total",
        "Bytes of messages after coding for the line.",
        sum_over_methods(stats, |tally| tally.coded_bytes()),
    );
    families.counter(
        "tersecast_link_repairs_total",
        "Frames sent again on the line.",
        stats.repairs,
    );
    families.counter(
        "tersecast_link_drops_total",
        "What was dropped from or for the line.",
        drops_by_reason(stats),
    );
}

fn bytes_per_second(stats: &Stats) -> u64 {
    stats.rate / u64::from(u8::BITS)
}

fn by_delivery(stats: &Stats, value: fn(Traffic) -> u64) -> Values<'static> {
    let series = Delivery::ALL
        .iter()
        .map(|&delivery| (delivery.name(), value(stats.traffic(delivery))));
    Values::labelled("delivery", series)
}

fn by_method(stats: &Stats, value: fn(Tally) -> u64) -> Values<'static> {
    let series = Method::ALL
        .iter()
        .map(|&method| (method.name(), value(stats.coded(method))));
    Values::labelled("codec", series)
}

fn sum_over_methods(stats: &Stats, value: fn(Tally) -> u64) -> u64 {
    Method::ALL
        .iter()
        .map(|&method| value(stats.coded(method)))
        .sum()
}

fn drops_by_reason(stats: &Stats) -> Values<'static> {
    let series = Discard::ALL
        .iter()
        .map(|&reason| (reason.label(), stats.drops(reason)));
    Values::labelled("reason", series)
}

fn by_interface(snapshot: &Snapshot, value: fn(&InterfaceReport) -> u64) -> Values<'_> {
    let series = snapshot
        .interfaces
        .iter()
        .map(|report| (report.name.as_str(), value(report)));
    Values::labelled("interface", series)
}

/// The values of one family. No family has more than one label.
struct Values<'a> {
    /// The name of the label, if there is one.
    label: Option<&'static str>,
    /// For each series, the value of the label and the value of the metric.
    series: Vec<(Option<&'a str>, u64)>,
}

impl<'a> Values<'a> {
    fn labelled(label: &'static str, series: impl IntoIterator<Item = (&'a str, u64)>) -> Self {
        let series = series
            .into_iter()
            .map(|(label_value, value)| (Some(label_value), value));
        Self {
            label: Some(label),
            series: series.collect(),
        }
    }
}

/// A plain number is a family with one series and no label.
impl From<u64> for Values<'_> {
    fn from(value: u64) -> Self {
        Self {
            label: None,
            series: vec![(None, value)],
        }
    }
}

/// The families built so far.
///
/// The `prometheus` crate refuses only an invalid name or a wrong number of labels. Neither can
/// come from the network, and a test would show the missing metric, so those errors are skipped.
#[derive(Default)]
struct Families {
    collectors: Vec<Box<dyn Collector>>,
}

impl Families {
    fn counter<'a>(&mut self, name: &str, help: &str, values: impl Into<Values<'a>>) {
        debug_assert!(name.ends_with("_total"));
        let Values { label, series } = values.into();
        let Ok(family) = IntCounterVec::new(Opts::new(name, help), label.as_slice()) else {
            return;
        };

        for (label_value, value) in series {
            if let Ok(counter) = family.get_metric_with_label_values(label_value.as_slice()) {
                // A counter cannot be set, but this one is new and starts at zero.
                counter.inc_by(value);
            }
        }
        self.collectors.push(Box::new(family));
    }

    fn gauge<'a>(&mut self, name: &str, help: &str, values: impl Into<Values<'a>>) {
        debug_assert!(!name.ends_with("_total"));
        let Values { label, series } = values.into();
        let Ok(family) = IntGaugeVec::new(Opts::new(name, help), label.as_slice()) else {
            return;
        };

        for (label_value, value) in series {
            if let Ok(gauge) = family.get_metric_with_label_values(label_value.as_slice()) {
                gauge.set(value as i64);
            }
        }
        self.collectors.push(Box::new(family));
    }
}

#[cfg(test)]
mod tests {
    use prometheus::{Registry, TextEncoder};

    use super::*;

    fn page(snapshot: &Snapshot) -> String {
        let registry = Registry::new();
        for family in build(snapshot) {
            registry.register(family).unwrap();
        }
        TextEncoder::new()
            .encode_to_string(&registry.gather())
            .unwrap()
    }

    #[test]
    fn values_come_from_the_snapshot() {
        let mut snapshot = Snapshot::default();
        snapshot.stats.rate = 9600;
        snapshot.stats.acks_alone = 3;
        snapshot.has_failed = true;

        let page = page(&snapshot);
        for expected in [
            "tersecast_rate_bytes_per_second 1200",
            r#"tersecast_acknowledgements_total{ride="alone"} 3"#,
            "tersecast_failed 1",
        ] {
            assert!(page.lines().any(|line| line == expected), "{expected}");
        }
    }

    #[test]
    fn only_a_link_has_the_metrics_of_a_line() {
        let mut snapshot = Snapshot::default();
        assert!(!page(&snapshot).contains("tersecast_link_"));

        snapshot.line_stats = Some(Stats::default());
        assert!(page(&snapshot).contains("tersecast_link_peers 0"));
    }
}
