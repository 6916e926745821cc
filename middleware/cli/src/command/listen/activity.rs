//! The sign of life that `listen` gives while a large message is on its way.
//!
//! The library shows a message only when all of it has arrived, but it does count the datagrams
//! and bytes from each peer. Fragments fill their datagrams, which heartbeats and acknowledgements
//! do not. So a transfer is taken to be under way while a peer that is in one of the listener's
//! channels keeps sending full datagrams, and no event comes of them. The count is of bytes on the
//! wire, and includes whatever else that peer sends meanwhile.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use indicatif::HumanBytes;
use tersecast::{Member, Node};

use crate::output::escape;
use crate::progress::{ProgressLine, SHOW_AFTER};

/// The mean size from which a peer's datagrams count as fragments. It is above that of a
/// heartbeat with its headers, and below that of the fragments on a slow radio.
const MIN_FRAGMENT_BYTES: u64 = 160;

/// How long a transfer may pause before it is no longer shown. It allows for a datagram of full
/// size at 2,400 bit/s.
const MAX_PAUSE: Duration = Duration::from_secs(5);

/// Watches the peers during one wait for an event. Dropping it clears the line.
#[derive(Debug, Default)]
pub struct ActivityMonitor {
    peers: BTreeMap<Member, PeerActivity>,
    line: Option<ProgressLine>,
}

impl ActivityMonitor {
    /// Measures the peers that are in any of `channels`, and shows the largest transfer.
    pub fn update(&mut self, node: &Node, channels: &[String]) {
        let now = Instant::now();
        let channels: Vec<String> = channels.iter().map(|name| name.to_uppercase()).collect();
        let is_read = |name: &String| channels.contains(&name.to_uppercase());

        // Only the present peers get a new entry, so departed ones are forgotten.
        let mut previous = std::mem::take(&mut self.peers);
        for peer in node.peers() {
            if let Some(member) = peer.member
                && peer.channels.iter().any(is_read)
            {
                let mut activity = previous.remove(&member).unwrap_or_default();
                let counts = Counts {
                    datagrams: peer.datagrams,
                    bytes: peer.bytes,
                };
                activity.update(now, counts);
                self.peers.insert(member, activity);
            }
        }
        self.draw();
    }

    fn draw(&mut self) {
        let largest = self
            .peers
            .iter()
            .filter_map(|(member, activity)| Some((activity.bytes_to_show()?, member)))
            .max();
        let Some((bytes, member)) = largest else {
            self.line = None;
            return;
        };

        let name = escape(member.name().as_bytes());
        let text = format!("receiving from {name}: {} so far", HumanBytes(bytes));
        let line = self.line.get_or_insert_with(ProgressLine::new);
        line.show_spinner(text);
    }
}

/// What has come from a peer since the node first heard it.
#[derive(Debug, Clone, Copy)]
struct Counts {
    datagrams: u64,
    bytes: u64,
}

#[derive(Debug, Default)]
struct PeerActivity {
    /// The counts at the last update.
    counts: Option<Counts>,
    transfer: Option<Incoming>,
}

/// A run of fragments.
#[derive(Debug)]
struct Incoming {
    first_seen: Instant,
    last_seen: Instant,
    bytes: u64,
}

impl PeerActivity {
    fn update(&mut self, now: Instant, counts: Counts) {
        let Some(previous) = self.counts.replace(counts) else {
            return;
        };
        // The counts start again if the peer restarts.
        let datagrams = counts.datagrams.saturating_sub(previous.datagrams);
        let bytes = counts.bytes.saturating_sub(previous.bytes);

        self.transfer
            .take_if(|transfer| now - transfer.last_seen > MAX_PAUSE);
        if datagrams > 0 && bytes / datagrams >= MIN_FRAGMENT_BYTES {
            let transfer = self.transfer.get_or_insert(Incoming {
                first_seen: now,
                last_seen: now,
                bytes: 0,
            });
            transfer.last_seen = now;
            transfer.bytes += bytes;
        }
    }

    /// The size of the transfer so far, if it has lasted long enough to be shown.
    fn bytes_to_show(&self) -> Option<u64> {
        let transfer = self.transfer.as_ref()?;
        let duration = transfer.last_seen - transfer.first_seen;
        (duration >= SHOW_AFTER).then_some(transfer.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns what is shown after each second, in which one datagram of the given size arrives.
    fn shown_for(sizes: &[u64]) -> Vec<Option<u64>> {
        let mut now = Instant::now();
        let mut counts = Counts {
            datagrams: 0,
            bytes: 0,
        };
        let mut activity = PeerActivity::default();
        activity.update(now, counts);

        let mut shown = Vec::new();
        for size in sizes {
            now += Duration::from_secs(1);
            counts.datagrams += 1;
            counts.bytes += size;
            activity.update(now, counts);
            shown.push(activity.bytes_to_show());
        }
        shown
    }

    #[test]
    fn heartbeats_and_a_lone_large_datagram_are_no_transfer() {
        assert_eq!(shown_for(&[60, 60, 1400, 60, 60]), [None; 5]);
    }

    #[test]
    fn fragments_are_shown_from_when_they_have_lasted_until_they_stop() {
        let shown = shown_for(&[1400, 1400, 60, 1400, 60, 60, 60, 60, 60, 60]);

        assert_eq!(shown[..4], [None, Some(2800), Some(2800), Some(4200)]);
        assert_eq!(shown[8..], [Some(4200), None]);
    }
}
