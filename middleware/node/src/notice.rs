//! Notices: reports of trouble that no call could return as an error.
//!
//! A notice reaches the app as an [`Event::Notice`](crate::Event::Notice), and the log
//! through [`Notice::log`].

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use tersecast_codec::text::ModelId;
use tersecast_protocol::{Discard, Event as ProtocolEvent, Member, limits, log};
use tracing::{info, warn};

/// The `tracing` target of notices. A program that prints notices itself can filter it out.
const LOG_TARGET: &str = "tersecast::notice";

/// The shortest time between two notices of the same reason for dropping datagrams. It keeps
/// a lasting fault visible without letting a flood fill the app's queues and log.
const DISCARD_NOTICE_INTERVAL: Duration = Duration::from_secs(60);

/// A report of trouble with the network, the store or the settings, or of the end of it.
///
/// Its `Display` form is a sentence that can be shown to the node's operator.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// An interface cannot be used. The node keeps trying it.
    InterfaceDown {
        /// The interface, as it was named in the settings.
        interface: String,
        /// Why the interface cannot be used.
        cause: String,
    },
    /// An interface that was reported as down is in use again.
    InterfaceUp {
        /// The interface, as it was named in the settings.
        interface: String,
    },
    /// The node has heard no other member since its interfaces came up.
    Alone {
        /// The node's interfaces, as they were named in the settings.
        interfaces: Vec<String>,
    },
    /// A member has sent text that is coded with a model that this node lacks. Only the
    /// channel of that message gets this notice.
    MissingModel {
        /// The sender. It stops using the model once it hears from this node, which never
        /// happens if this node is silent.
        from: Member,
        /// The id of the model.
        model: ModelId,
    },
    /// A member has a different XML schema, or none, so stc-xml cannot be used with it. Only
    /// the channel that is shared with that member gets this notice.
    OtherSchema {
        /// The other member.
        member: Member,
        /// The fingerprint of that member's schema, if it has one.
        fingerprint: Option<u32>,
    },
    /// Part of the XML schema was skipped when it was loaded.
    IncompleteSchema {
        /// Which part was skipped, and why.
        cause: String,
    },
    /// The store cannot be written. Received messages are still delivered, but they are not
    /// confirmed until a later attempt succeeds.
    NotSaving {
        /// Why the write failed.
        cause: String,
    },
    /// The store is a copy, or has been restored from a backup. The member has taken a new
    /// [id](Member::id), so that its messages are not mistaken for those of the original.
    /// Nothing has been lost.
    CopiedStore,
    /// The history that was asked for is incomplete. Only the handles that are waiting for it
    /// get this notice.
    HistoryTrimmed {
        /// How many messages are known to have been sent, but are no longer held by any
        /// member in reach. There may be more.
        count: u64,
    },
    /// A silent node has dropped data because it never heard who sent it or which channel it
    /// was for. This is reported at most once a minute.
    Undecodable,
    /// One of the node's threads has panicked. The node has stopped, and its calls fail with
    /// [`Error::Failed`](crate::Error::Failed).
    Failed {
        /// The panic's message.
        cause: String,
    },
    /// Other users of this host can read a key file.
    ExposedKey {
        /// The path of the key file.
        path: PathBuf,
    },
    /// Datagrams from the group are being dropped. Each reason is reported at most once a
    /// minute.
    Dropping {
        /// The source address of one such datagram.
        from: IpAddr,
        /// Why the datagram was dropped.
        reason: Discard,
    },
    /// Datagrams from a [link](crate::Link)'s line are being dropped. Each reason is reported
    /// at most once a minute.
    DroppingFromLine {
        /// Why a datagram was dropped.
        reason: Discard,
    },

    /// A channel matches a [subscription](crate::Subscription), but could not be joined. Only the
    /// subscriptions that match get this notice.
    NotFollowing {
        /// The name of the channel.
        channel: String,
        /// Why it could not be joined.
        cause: String,
    },

    /// A [link](crate::Link) cannot carry a channel, because it has carried
    /// [too many](crate::limits::CHANNELS) since it started. This is reported at most once a minute.
    NotCarrying {
        /// The name of one such channel.
        channel: String,
    },
}

impl Notice {
    /// Converts an event of the protocol crate, if it is one that is a notice to an app.
    pub(crate) fn from_protocol_event(event: ProtocolEvent) -> Option<Self> {
        match event {
            ProtocolEvent::MissingModel(from, model) => Some(Self::MissingModel { from, model }),
            ProtocolEvent::OtherSchema(member, schema) => Some(Self::other_schema(member, schema)),
            _ => None,
        }
    }

    pub(crate) fn other_schema(member: Member, schema: Option<ModelId>) -> Self {
        Self::OtherSchema {
            member,
            fingerprint: schema.map(|ModelId(fingerprint)| fingerprint),
        }
    }

    /// Logs the notice. `member` is the name of the node that raised it; a tap has none.
    ///
    /// The name is a field of its own because the node's span is disabled at these levels.
    #[cold]
    pub(crate) fn log(&self, member: Option<&str>) {
        // The text is escaped because it may include a name that came from the network.
        let text = self.to_string().escape_debug().to_string();
        let member = member.map(str::to_owned);
        let is_good_news = matches!(self, Self::InterfaceUp { .. });

        log::emit(move || {
            if is_good_news {
                info!(target: LOG_TARGET, member, "{text}");
            } else {
                warn!(target: LOG_TARGET, member, "{text}");
            }
        });
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InterfaceDown { interface, cause } => {
                write!(f, "waiting for {interface}: {cause}")
            }
            Self::InterfaceUp { interface } => write!(f, "{interface} is up"),
            Self::Alone { interfaces } => write!(f, "no member heard on {}", interfaces.join(", ")),
            Self::MissingModel { from, model } => {
                write!(f, "{from} uses the text model {model}, which is not here")
            }
            Self::OtherSchema {
                member,
                fingerprint,
            } => match fingerprint {
                Some(schema) => {
                    write!(f, "{member} has the schema {schema:08x}, which is not here")
                }
                None => write!(f, "{member} has no schema, so stc-xml is not used"),
            },
            Self::IncompleteSchema { cause } => f.write_str(cause),
            Self::NotSaving { cause } => write!(f, "not saving to {cause}"),
            Self::CopiedStore => f.write_str(
                "the store is a copy or has been restored from a backup, \
                 so this member has taken a new id",
            ),
            Self::HistoryTrimmed { count } => {
                let messages = if *count == 1 { "message" } else { "messages" };
                write!(
                    f,
                    "the history is not whole: \
                     no member still holds at least {count} earlier {messages}"
                )
            }
            Self::Undecodable => {
                f.write_str("dropped data from a sender that has not been heard to say who it is")
            }
            Self::Failed { cause } => write!(f, "the node has failed: {cause}"),
            Self::ExposedKey { path } => {
                let path = path.display();
                write!(f, "others can read the key file {path}; chmod 600 it")
            }
            Self::Dropping { from, reason } => {
                write!(f, "dropped a datagram from {from}: {reason}")
            }
            Self::NotCarrying { channel } => write!(
                f,
                "cannot carry {channel}: this link is in {} channels already; \
                 restart it, or have it carry fewer",
                limits::CHANNELS
            ),
            Self::NotFollowing { channel, cause } => write!(f, "cannot follow {channel}: {cause}"),
            Self::DroppingFromLine { reason } => {
                write!(f, "dropped a datagram from the line: {reason}")
            }
        }
    }
}

/// Limits how often each reason for dropping datagrams becomes a notice.
#[derive(Debug, Default)]
pub(crate) struct DiscardLimiter {
    last_reported: BTreeMap<Discard, Instant>,
}

impl DiscardLimiter {
    /// Returns whether a drop for `reason` should be reported, and if so records the report.
    pub fn should_report(&mut self, reason: Discard, now: Instant) -> bool {
        // Duplicates are normal, for example on a node with two interfaces.
        if reason == Discard::Duplicate {
            return false;
        }

        let last = self.last_reported.get(&reason);
        let is_due = last.is_none_or(|&last| now >= last + DISCARD_NOTICE_INTERVAL);
        if is_due {
            self.last_reported.insert(reason, now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reason_is_reported_once_a_minute() {
        let start = Instant::now();
        let after = |seconds| start + Duration::from_secs(seconds);
        let mut limiter = DiscardLimiter::default();

        assert!(limiter.should_report(Discard::WrongKey, start));
        assert!(!limiter.should_report(Discard::WrongKey, after(59)));
        assert!(limiter.should_report(Discard::Damaged, after(59)));
        assert!(limiter.should_report(Discard::WrongKey, after(60)));
    }

    #[test]
    fn duplicates_are_never_reported() {
        let mut limiter = DiscardLimiter::default();
        assert!(!limiter.should_report(Discard::Duplicate, Instant::now()));
    }

    #[test]
    fn a_count_of_one_is_singular() {
        let text = |count| Notice::HistoryTrimmed { count }.to_string();
        assert!(text(1).ends_with("at least 1 earlier message"));
        assert!(text(2).ends_with("at least 2 earlier messages"));
    }
}
