//! The [`World`], which is all that a test needs to drive a simulation.
//!
//! Its methods are grouped by what a test does with them:
//!
//! - [`lifecycle`] starts, stops, suspends and restarts members.
//! - [`links`] starts links between the sides of the network.
//! - [`apps`] acts for a member's app: it joins, sends, and falls behind.
//! - [`event_loop`] lets virtual time pass.
//! - [`queries`] says what a member has received and counted.

mod apps;
mod direct;
mod event_loop;
mod lifecycle;
mod links;
mod queries;

use std::ops::{Index, IndexMut};
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use tersecast_protocol::{Config, Name};

pub use self::lifecycle::Machine;
pub use self::links::{LinkPlace, serial_line};
use super::digest::Digest;
use super::event::Gap;
use super::handle::Handle;
use super::incarnation::Incarnation;
use super::network::Network;
use super::units::seconds;

/// The channel that every member joins when it starts. A method that takes no channel uses this.
pub const ROOM: &str = "#room";

/// The true time at which every world begins, since 1970. It is a day in January 2027.
const START_DATE: Duration = seconds(1_800_000_000);

/// A function that is called with the reader and the channel as each reliable gap is reported.
pub type GapObserver = Box<dyn Fn(&World, Handle, &str, &Gap)>;

/// A group of members on a simulated network, with a record of all that they sent and received.
///
/// Indexing it with a [`Handle`] gives that member's [`Incarnation`].
///
/// # Invariants
///
/// - Time never goes back.
/// - Each incarnation has a port on both networks, under its own handle.
pub struct World {
    /// The generator for members' seeds, ids and nonces. Tests may draw from it too.
    pub rng: Rng,
    /// The multicast group.
    pub network: Network,
    /// The lines between links. Each side of this network is one line.
    pub lines: Network,

    /// The settings that each new member starts from.
    pub config: Config,
    /// Whether new members seal their datagrams with the group key.
    pub is_sealed: bool,
    /// The promises that the checkers are not to expect of this world.
    pub exemptions: Exemptions,
    /// For a checker that has to see the world at the moment of each gap.
    pub gap_observer: Option<GapObserver>,

    seed: u64,
    began_at: Instant,
    now: Instant,
    incarnations: Vec<Incarnation>,
    /// The datagrams that were sent to the group, while a test is recording them.
    recording: Option<Vec<Vec<u8>>>,
    digest: Option<Digest>,
    most_work_at_once: u64,
}

/// Known limits of the protocol that a test exceeds on purpose.
#[derive(Debug, Default)]
pub struct Exemptions {
    /// Readers that run the first release may miss messages. They are known to when there are many
    /// senders, or when histories are very short.
    pub released_readers_may_miss: bool,
    /// Links keep so little history that they may drop a message before it has crossed. A reader
    /// can then count only on the holders on its own side.
    pub links_may_trim: bool,
}

impl World {
    /// A world with no members, a perfect network and the default settings.
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let network = Network::new(rng.fork());
        let lines = Network::new(Rng::with_seed(!seed));
        // An `Instant` can only come from the real clock. Nothing depends on its value.
        let now = Instant::now();

        Self {
            rng,
            network,
            lines,
            config: Config::new(Name::new("member").unwrap()),
            is_sealed: false,
            exemptions: Exemptions::default(),
            gap_observer: None,
            seed,
            began_at: now,
            now,
            incarnations: Vec::new(),
            recording: None,
            most_work_at_once: 0,
            digest: Digest::from_environment(),
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The virtual time since the world began.
    pub fn elapsed(&self) -> Duration {
        self.elapsed_at(self.now)
    }

    /// How old the world was at `moment`.
    pub fn elapsed_at(&self, moment: Instant) -> Duration {
        moment - self.began_at
    }

    /// What a correct wall clock shows.
    pub fn true_wall(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + START_DATE + self.elapsed()
    }

    /// Every incarnation, in the order of starting. Links and those that have ended are included.
    pub fn incarnations(&self) -> &[Incarnation] {
        &self.incarnations
    }

    /// A payload that no codec can compress.
    pub fn random_bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.rng.fill(&mut bytes);
        bytes
    }

    /// Starts to keep every datagram that is sent to the group.
    pub fn start_recording(&mut self) {
        self.recording = Some(Vec::new());
    }

    /// Returns the datagrams that were sent since the recording started, and starts it afresh.
    pub fn take_recording(&mut self) -> Vec<Vec<u8>> {
        let recording = self.recording.as_mut();
        std::mem::take(recording.expect("the test should call `start_recording` first"))
    }

    /// Calls `action` with an incarnation and the time. The incarnation is polled in the next step,
    /// since the action may have given it something to send.
    fn act<T>(&mut self, member: Handle, action: impl FnOnce(&mut Incarnation, Instant) -> T) -> T {
        let now = self.now;
        let incarnation = &mut self[member];
        incarnation.next_poll = Some(now);
        action(incarnation, now)
    }

    /// The handle that the next incarnation will have.
    fn next_handle(&self) -> Handle {
        Handle::new(self.incarnations.len())
    }

    /// Adds an incarnation, with its ports.
    fn add(&mut self, incarnation: Incarnation) -> Handle {
        let handle = incarnation.handle;
        debug_assert_eq!(handle, self.next_handle());

        self.network.add_port();
        self.lines.add_port();
        // Only a link listens on a line.
        self.lines.port_mut(handle).is_closed = incarnation.link.is_none();
        self.incarnations.push(incarnation);
        handle
    }
}

impl Index<Handle> for World {
    type Output = Incarnation;

    fn index(&self, member: Handle) -> &Incarnation {
        &self.incarnations[member.index()]
    }
}

impl IndexMut<Handle> for World {
    fn index_mut(&mut self, member: Handle) -> &mut Incarnation {
        &mut self.incarnations[member.index()]
    }
}

impl Drop for World {
    /// Writes the world's digest, and says how to replay it if the test is failing.
    fn drop(&mut self) {
        if let Some(digest) = &self.digest {
            digest.write(self.seed);
        }
        if std::thread::panicking() {
            let elapsed = self.elapsed();
            eprintln!(
                "seed {} failed after {elapsed:?} of virtual time",
                self.seed
            );
        }
    }
}
