//! Prints the node's notices while `send` runs, and learns from them when the node has stopped.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use tersecast::{Channel, Error, Event, Notice};

use crate::output::warn;

/// Prints notices until the node stops, whether or not this value is kept.
pub struct NoticePrinter {
    stopped: Receiver<()>,
}

impl NoticePrinter {
    pub fn start(channels: &[Channel]) -> Self {
        let (report_stop, stopped) = mpsc::channel();
        for (index, channel) in channels.iter().enumerate() {
            // Every channel gets the notices about the whole node, so take those from just one.
            let with_node_notices = index == 0;

            // Notices about the settings are waiting already. Print them here, since the command
            // may end before the callback has had a turn. That finds any error again.
            let _ = print_waiting(channel, with_node_notices);

            let handle = channel.clone();
            let report_stop = report_stop.clone();
            channel.on_ready(move || {
                if print_waiting(&handle, with_node_notices).is_err() {
                    // This fails only if nobody is waiting to hear it.
                    let _ = report_stop.send(());
                }
            });
        }
        Self { stopped }
    }

    /// Waits for `time`, or until a signal or a failure stops the node.
    pub fn wait_while_running(&self, time: Duration) {
        // The caller goes on in the same way whichever of those ended the wait.
        let _ = self.stopped.recv_timeout(time);
    }
}

/// Empties a channel's queue, and prints its notices. Fails once the node has stopped.
fn print_waiting(channel: &Channel, with_node_notices: bool) -> Result<(), Error> {
    while let Some(event) = channel.try_recv()? {
        if let Event::Notice(notice) = event
            && (with_node_notices || is_about_one_channel(&notice))
        {
            warn(notice);
        }
    }
    Ok(())
}

fn is_about_one_channel(notice: &Notice) -> bool {
    matches!(
        notice,
        Notice::MissingModel { .. } | Notice::OtherSchema { .. }
    )
}
