//! An endpoint's settings, their defaults, and the ranges that they must be in.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use tersecast_codec::Options;

use crate::error::Error;
use crate::names::{MemberId, Name};
use crate::time::PathSettings;
use crate::wire::{GroupTag, Sealing};

const SECONDS_PER_DAY: u64 = 24 * 60 * 60;

/// Leaves room for IP, UDP and a tunnel's headers within Ethernet's MTU of 1,500 bytes.
const DEFAULT_MAX_DATAGRAM: usize = 1400;
/// An IPv4 header without options (20 bytes, RFC 791) and a UDP header (8 bytes, RFC 768).
const IPV4_AND_UDP_HEADER_BYTES: usize = 20 + 8;

/// The lowest rate, in bits a second.
const MIN_RATE: u64 = 300;
const ROUND_TRIPS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(60);
const MAX_LINGER: Duration = Duration::from_secs(60);
/// The smallest must hold any frame that cannot be split. The largest fits UDP's 16-bit length.
const DATAGRAM_BYTES: RangeInclusive<usize> = 400..=65_000;
const MAX_HEADER_BYTES: usize = 200;
const HOMING_SHARES: RangeInclusive<f64> = 0.0..=0.5;
/// Ten years, even if all are leap years.
const MAX_HISTORY_AGE: Duration = Duration::from_secs(10 * 366 * SECONDS_PER_DAY);

/// An [`Endpoint`](crate::Endpoint)'s settings. Start from [`Config::new`] and change the fields.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// The name that other members see. It need not be unique.
    pub name: Name,
    /// The kind of network. It gives the defaults of `rate`, `round_trip` and `linger`.
    pub profile: Profile,
    /// The most bits a second that this member sends, IP and UDP headers included.
    pub rate: Option<u64>,
    /// The network's round-trip time for a small datagram. The timeouts are derived from it.
    pub round_trip: Option<Duration>,
    /// How long new messages wait after a datagram has been sent, so that they share the next one.
    pub linger: Option<Duration>,
    /// The largest UDP payload that this member sends, in bytes.
    pub max_datagram: usize,
    /// The size of the IP and UDP headers, which count towards `rate`: 28 bytes for IPv4, and 48
    /// for IPv6.
    pub header_bytes: usize,
    /// Tells this group's datagrams from those of another group on the same port.
    pub group: GroupTag,
    /// The keys that encrypt and authenticate datagrams, if the group has any.
    pub sealing: Option<Sealing>,
    /// How messages are compressed.
    pub codec: Options,
    /// Whether this member only listens, and never transmits.
    pub silent: bool,
    /// Whether to cater for silent listeners, which cannot ask for repairs. Announcements are then
    /// repeated before they are used, and reliable messages are sent with parity.
    pub expect_silent: bool,
    /// The share of the bytes sent that is spent on unsolicited homing points.
    pub homing_share: f64,
    /// The most bytes of one delivery class that may wait to be sent in one channel.
    pub queue_bytes: usize,
    /// The most bytes of reliable messages that are kept in one channel. The limit applies twice:
    /// to this member's own messages, and to those of all other members together.
    pub history_bytes: usize,
    /// The most reliable messages that are kept in one channel. It applies twice, like
    /// `history_bytes`.
    pub history_messages: usize,
    /// How long reliable messages are kept.
    pub history_age: Duration,
    /// Set for a member with a store. The caller must then save its
    /// [records](crate::Endpoint::take_records).
    pub identity: Option<Identity>,
    /// Set, together with `identity`, for a store that saves
    /// [changes](crate::Endpoint::take_changes) in place of records. The member then confirms only
    /// messages that have been [saved](crate::Endpoint::mark_saved), and its stored position moves
    /// only over messages that the app has [taken](crate::Endpoint::mark_taken).
    pub store_clock: Option<StoreClock>,
    /// Whether longer datagrams are more likely to be lost, as on a serial line with bit errors.
    /// Reported loss then shrinks the datagrams, and does not lower the rate.
    pub is_noisy: bool,
    /// Whether other members may send this one [direct messages](crate::Endpoint::send_to), replies
    /// included. A link passes them on whatever this says.
    pub direct_messages: bool,
    pub(crate) role: Role,
}

impl Config {
    /// The default settings, for a member called `name` on a LAN.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            profile: Profile::default(),
            rate: None,
            round_trip: None,
            linger: None,
            max_datagram: DEFAULT_MAX_DATAGRAM,
            header_bytes: IPV4_AND_UDP_HEADER_BYTES,
            group: GroupTag::default(),
            sealing: None,
            codec: Options::default(),
            silent: false,
            expect_silent: false,
            homing_share: 0.05,
            queue_bytes: 1 << 20,
            history_bytes: 32 << 20,
            history_messages: 100_000,
            history_age: Duration::from_secs(7 * SECONDS_PER_DAY),
            identity: None,
            store_clock: None,
            is_noisy: false,
            direct_messages: false,
            role: Role::Member,
        }
    }

    /// Whether the endpoint is one of the two sides of a link.
    #[inline]
    pub(crate) fn is_link(&self) -> bool {
        self.role != Role::Member
    }

    /// The rate, round trip and linger in effect: each as set, or else the profile's.
    pub(crate) fn path(&self) -> PathSettings {
        let defaults = self.profile.path();
        PathSettings {
            rate: self.rate.unwrap_or(defaults.rate),
            round_trip: self.round_trip.unwrap_or(defaults.round_trip),
            linger: self.linger.unwrap_or(defaults.linger),
        }
    }

    /// Fails with the first setting that is out of range.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let invalid = |setting, allowed| Err(Error::InvalidSetting { setting, allowed });
        let path = self.path();

        if path.rate < MIN_RATE {
            return invalid("rate", "at least 300 bit/s");
        }
        if !ROUND_TRIPS.contains(&path.round_trip) {
            return invalid("round_trip", "from 1ms to 60s");
        }
        if path.linger > MAX_LINGER {
            return invalid("linger", "at most 60s");
        }
        if !DATAGRAM_BYTES.contains(&self.max_datagram) {
            return invalid("max_datagram", "from 400 to 65000 bytes");
        }
        if self.header_bytes > MAX_HEADER_BYTES {
            return invalid("header_bytes", "at most 200");
        }
        if self.codec.max_templates > Options::MAX_TEMPLATES {
            return invalid("max_templates", "at most 256");
        }
        if self.codec.max_codebook_bytes > Options::MAX_CODEBOOK_BYTES {
            return invalid("max_codebook_bytes", "at most 1048576");
        }
        if !HOMING_SHARES.contains(&self.homing_share) {
            return invalid("homing_share", "from 0 to 0.5");
        }
        if self.history_age > MAX_HISTORY_AGE {
            return invalid("history_age", "at most ten years");
        }
        if self.queue_bytes == 0 {
            return invalid("queue_bytes", "at least 1");
        }
        Ok(())
    }
}

/// A kind of network, which gives the defaults for rate, round trip and linger.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// 100 Mbit/s, a round trip of at most 20 ms, and no linger.
    #[default]
    Lan,
    /// 256 kbit/s, a round trip of 700 ms, and 50 ms of linger.
    Satellite,
    /// 9,600 bit/s, a round trip of 1 s, and 500 ms of linger.
    Radio,
}

impl Profile {
    /// Every profile.
    pub const ALL: &[Self] = &[Self::Lan, Self::Satellite, Self::Radio];

    /// The profile's name on the command line and in a config file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lan => "lan",
            Self::Satellite => "satellite",
            Self::Radio => "radio",
        }
    }

    /// The profile's rate, in bits a second.
    pub fn rate(self) -> u64 {
        self.path().rate
    }

    fn path(self) -> PathSettings {
        match self {
            Self::Lan => PathSettings {
                rate: 100_000_000,
                round_trip: Duration::from_millis(20),
                linger: Duration::ZERO,
            },
            Self::Satellite => PathSettings {
                rate: 256_000,
                round_trip: Duration::from_millis(700),
                linger: Duration::from_millis(50),
            },
            Self::Radio => PathSettings {
                rate: 9600,
                round_trip: Duration::from_secs(1),
                linger: Duration::from_millis(500),
            },
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Profile {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match Self::ALL.iter().find(|profile| profile.name() == name) {
            Some(&profile) => Ok(profile),
            None => Err(format!(
                "there is no profile {name:?}; choose from lan, satellite, radio"
            )),
        }
    }
}

/// What an endpoint is used as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// An ordinary member, with an app.
    Member,
    /// The side of a link that is in the local group.
    Near,
    /// The side of a link that is on the line, where the only other members are links.
    Far,
}

/// The identity that a member with a store keeps across restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    /// The member's id, which is the same each time it starts.
    pub member: MemberId,
    /// How many times the member has been started before. Of two incarnations with one id, the
    /// one with the higher count replaces the other.
    pub earlier_runs: u64,
}

/// The clock that a member with a store continues from after a restart, in milliseconds.
///
/// It is not a wall clock. It starts at any value, never goes back, and leaves out any time
/// between incarnations that the system could not measure, such as while it was switched off. So
/// an age measured by this clock may be too small, but is never too great.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StoreClock {
    /// The clock's reading when the endpoint is created.
    pub now: i64,
    /// The reading since which the clock has left out no time.
    pub unbroken_since: i64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setting_overrides_only_its_own_default() {
        let mut config = Config::new(Name::default());
        config.profile = Profile::Radio;
        config.rate = Some(1200);

        assert_eq!(config.path().rate, 1200);
        assert_eq!(config.path().round_trip, Duration::from_secs(1));
    }

    #[test]
    fn a_setting_out_of_range_is_named() {
        let mut config = Config::new(Name::default());
        assert_eq!(config.check(), Ok(()));

        config.homing_share = f64::NAN;
        let error = config.check().unwrap_err();
        assert_eq!(error.to_string(), "homing_share must be from 0 to 0.5");
    }

    #[test]
    fn a_profile_is_parsed_from_its_name() {
        for &profile in Profile::ALL {
            assert_eq!(profile.name().parse(), Ok(profile));
        }
        assert!("wifi".parse::<Profile>().is_err());
    }
}
