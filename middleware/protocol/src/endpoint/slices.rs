//! Shares out the slices in which large messages are packed and unpacked.
//!
//! Each timeout does one slice, and the kinds of work take turns. The calls that send or transmit
//! do none, so a small message never waits for a large one to be worked on.

use super::Endpoint;

/// A kind of work that is done in slices.
#[derive(Debug, Clone, Copy, Default)]
pub(super) enum Work {
    /// Unpacking, and the rest of the inbox's backlog.
    #[default]
    Backlog,
    /// Packing for a channel's lanes and relays.
    Channels,
    /// Packing for direct streams.
    Direct,
}

impl Work {
    const ALL: [Self; 3] = [Self::Backlog, Self::Channels, Self::Direct];

    fn next(self) -> Self {
        match self {
            Self::Backlog => Self::Channels,
            Self::Channels => Self::Direct,
            Self::Direct => Self::Backlog,
        }
    }
}

impl Endpoint {
    pub(super) fn has_sliced_work(&self) -> bool {
        Work::ALL.into_iter().any(|work| self.is_waiting(work))
    }

    fn is_waiting(&self, work: Work) -> bool {
        match work {
            Work::Backlog => !self.inbox.backlog.is_empty(),
            Work::Channels => self.senders.is_packing(),
            Work::Direct => self.directs.streams.is_packing(),
        }
    }

    /// Does one slice of work, if there is any.
    pub(super) fn work_one_slice(&mut self) {
        // A member that is saying goodbye sends and receives no more messages.
        if self.presence.is_closing() || !self.has_sliced_work() {
            return;
        }
        let mut work = self.next_work;
        while !self.is_waiting(work) {
            work = work.next();
        }
        self.next_work = work.next();

        match work {
            Work::Backlog => self.update(|router| router.work_off_backlog()),
            Work::Channels => self.senders.pack_slice(&mut self.context),
            Work::Direct => self.directs.streams.pack_slice(&mut self.context),
        }
    }
}
