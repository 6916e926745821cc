//! The simulated multicast group.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::{Duration, Instant};

use fastrand::Rng;

#[derive(Debug, Clone, Default)]
pub struct Faults {
    /// Each receiver loses this share independently.
    pub loss: f64,
    /// The chance that a receiver starts losing everything, for eight datagrams on average.
    pub bursts: f64,
    /// The chance that any one byte is damaged, which loses its datagram.
    pub noise: f64,
    pub duplication: f64,
    pub delay: Duration,
    /// Up to this much more delay, which reorders.
    pub jitter: Duration,
    /// The bits a second that each sender's link carries. It queues four datagrams, and drops the rest.
    pub capacity: Option<u64>,
}

#[derive(Debug, Clone, Default)]
pub struct Port {
    /// Only ports on the same side hear each other.
    pub side: u8,
    /// It hears the others, but they do not hear it.
    pub is_mute: bool,
    /// It does not hear the others.
    pub is_deaf: bool,
    in_burst: bool,
    busy_until: Option<Instant>,
}

/// A datagram, and the port that gets it.
type Arrival = (usize, Rc<[u8]>);

pub struct Network {
    pub faults: Faults,
    pub ports: Vec<Port>,
    pub worst_jitter: Duration,
    in_flight: BTreeMap<Instant, VecDeque<Arrival>>,
    rng: Rng,
}

impl Network {
    pub fn new(rng: Rng) -> Self {
        Self {
            faults: Faults::default(),
            ports: Vec::new(),
            worst_jitter: Duration::ZERO,
            in_flight: BTreeMap::new(),

            rng,
        }
    }

    pub fn send(&mut self, mut now: Instant, from: usize, datagram: &[u8]) {
        if let Some(capacity) = self.faults.capacity {
            let airtime = |bytes: usize| Duration::from_secs_f64((bytes + 28) as f64 * 8.0 / capacity as f64);
            let starts = self.ports[from].busy_until.map_or(now, |busy| busy.max(now));
            if starts > now + airtime(1400) * 4 {
                return;
            }
            now = starts + airtime(datagram.len());
            self.ports[from].busy_until = Some(now);
        }
        self.worst_jitter = self.worst_jitter.max(self.faults.jitter);
        let (Self { faults, ports, in_flight, rng, .. }, datagram) = (self, Rc::<[u8]>::from(datagram));
        let sender = ports[from].clone();
        for (to, port) in ports
            .iter_mut()
            .enumerate()
            .filter(|(_, port)| port.side == sender.side && !sender.is_mute && !port.is_deaf)
        {
            port.in_burst =
                rng.f64() < if port.in_burst && faults.bursts > 0.0 { 7.0 / 8.0 } else { faults.bursts };
            if port.in_burst
                || 1.0 - rng.f64() > (1.0 - faults.loss) * (1.0 - faults.noise).powi(datagram.len() as i32)
            {
                continue;
            }
            for _ in 0..1 + u8::from(rng.f64() < faults.duplication) {
                let arrives =
                    now + Duration::from_micros(100) + faults.delay + faults.jitter.mul_f64(rng.f64());
                in_flight.entry(arrives).or_default().push_back((to, datagram.clone()));
            }
        }
    }

    pub fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.keys().next().copied()
    }

    pub fn receive(&mut self, now: Instant) -> VecDeque<Arrival> {
        self.in_flight
            .first_entry()
            .filter(|entry| *entry.key() <= now)
            .map(|entry| entry.remove())
            .unwrap_or_default()
    }

    pub fn heal(&mut self) {
        self.faults = Faults { delay: self.faults.delay, ..Faults::default() };
        self.ports.fill(Port::default());
    }
}
