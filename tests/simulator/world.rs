//! Endpoints on a simulated network, with a record of all that they sent and were told.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;
use tersecast_protocol::{
    ChannelId, Config, Delivery, Endpoint, Error, Event, Filter, Key, Link, MemberId, Message, Name,
    Outgoing, Progress, Sealing, Stats,
};

use crate::disk::Disk;
use crate::network::{Network, Port};

pub const ROOM: &str = "#room";

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[derive(Debug)]
pub struct Sent {
    pub key: Option<String>,
    pub payload: Vec<u8>,
    pub at: Instant,
    pub wall: SystemTime,
}

/// One member's stay in one channel.
#[derive(Debug)]
pub struct Stay {
    pub id: ChannelId,
    pub joined: Instant,
    /// By class and number. A latest value that is replaced before it leaves passes its number on.
    pub sent: [BTreeMap<u64, Sent>; 3],
    pub events: Vec<Event>,
}

pub struct Run {
    pub endpoint: Endpoint,
    pub config: Config,
    pub is_running: bool,
    pub stays: BTreeMap<&'static str, Stay>,
    pub disk: Option<Disk>,
    /// The rest of it, if it is a link.
    pub link: Option<Link>,
    /// How far its wall clock is ahead.
    skew: Duration,
    due: Option<Instant>,
}

impl Run {
    pub fn id(&self) -> MemberId {
        self.endpoint.member().id()
    }
}

pub struct World {
    pub seed: u64,
    pub rng: Rng,
    pub now: Instant,
    pub network: Network,
    /// What joins the links. Every run has a port, but only a link's is used.
    pub lines: Network,
    pub runs: Vec<Run>,
    /// The settings that each new member starts from.
    pub config: Config,
    pub is_sealed: bool,
    /// Every datagram, while this is set.
    pub tap: Option<Vec<Vec<u8>>>,
    began: Instant,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let (mut rng, now) = (Rng::with_seed(seed), Instant::now());
        let (network, config) = (Network::new(rng.fork()), Config::new(Name::new("member").unwrap()));
        let lines = Network::new(Rng::with_seed(!seed));
        Self {
            seed,
            rng,
            now,
            network,
            lines,
            runs: Vec::new(),
            config,
            is_sealed: false,
            tap: None,
            began: now,
        }
    }

    /// A world whose members have all found each other in [`ROOM`].
    pub fn with_members(seed: u64, count: usize, adjust: impl FnOnce(&mut Config)) -> Self {
        let mut world = Self::new(seed);
        adjust(&mut world.config);
        (0..count).for_each(|_| _ = world.start(|_| {}));
        world.run_until(seconds(120), |world| (0..count).all(|run| world.members(run) == count - 1));
        world
    }

    pub fn wall(&self, at: Instant) -> SystemTime {
        SystemTime::UNIX_EPOCH + seconds(1_800_000_000) + (at - self.began)
    }

    /// Starts a member in [`ROOM`].
    pub fn start(&mut self, adjust: impl FnOnce(&mut Config)) -> usize {
        self.start_on(None, adjust)
    }

    pub fn start_with_store(&mut self) -> usize {
        let disk = Disk::new(MemberId(self.rng.u64(..)));
        self.start_on(Some(disk), |_| {})
    }

    /// Starts a member again from what it had stored when it stopped.
    pub fn restart(&mut self, run: usize) -> usize {
        let disk = self.runs[run].disk.take();
        self.start_on(disk, |_| {})
    }

    /// Stores what has changed since the last time, as a node does every so often.
    pub fn save(&mut self, run: usize) {
        self.run_for(Duration::ZERO);
        let Run { endpoint, disk: Some(disk), .. } = &mut self.runs[run] else { return };
        endpoint
            .take_records()
            .into_iter()
            .for_each(|(channel, records)| disk.write(channel.as_str(), records));
    }

    pub fn step_clock(&mut self, run: usize, skew: Duration) {
        let (now, wall) = (self.now, self.wall(self.now) + skew);
        self.runs[run].skew = skew;
        self.endpoint(run).set_clock(now, wall);
    }

    pub fn fetch_history(&mut self, run: usize) {
        let (now, room) = (self.now, self.room(run));
        self.endpoint(run).fetch_history(now, room);
    }

    fn start_on(&mut self, mut disk: Option<Disk>, adjust: impl FnOnce(&mut Config)) -> usize {
        let (mut config, run) = (self.config.clone(), self.runs.len());
        config.name = Name::new(&format!("member-{run}")).unwrap();
        config.identity = disk.as_mut().map(Disk::begin_run);
        if self.is_sealed {
            config.sealing = Some(Sealing {
                key: Key::new([7; 32]),
                others: Vec::new(),
                first_nonce: [(); 12].map(|()| self.rng.u8(..)),
            });
        }
        adjust(&mut config);
        let endpoint =
            Endpoint::new(config.clone(), self.rng.u64(..), self.now, self.wall(self.now)).unwrap();
        self.add(endpoint, config, disk, None);
        self.join(run, ROOM);
        run
    }

    /// Starts a link from one side of the network to one line. `adjust` is for its settings on the line.
    pub fn start_link(
        &mut self,
        side: u8,
        line: u8,
        filter: Filter,
        adjust: impl FnOnce(&mut Config),
    ) -> usize {
        let (near, mut far, run) = (self.config.clone(), self.config.clone(), self.runs.len());
        adjust(&mut far);
        let (endpoint, link) =
            Link::new([near.clone(), far], filter, self.rng.u64(..), self.now, self.wall(self.now)).unwrap();
        self.add(endpoint, near, None, Some(link));
        (self.network.ports[run].side, self.lines.ports[run].side) = (side, line);
        run
    }

    fn add(&mut self, endpoint: Endpoint, config: Config, disk: Option<Disk>, link: Option<Link>) {
        self.network.ports.push(Port::default());
        self.lines.ports.push(Port::default());
        self.lines.ports[self.runs.len()].is_deaf = link.is_none();
        let (stays, skew, due) = (BTreeMap::new(), Duration::ZERO, Some(self.now));
        self.runs.push(Run { endpoint, config, is_running: true, stays, disk, link, skew, due });
    }

    /// Gives the endpoint for a call, after which it is polled.
    pub fn endpoint(&mut self, run: usize) -> &mut Endpoint {
        self.runs[run].due = Some(self.now);
        &mut self.runs[run].endpoint
    }

    pub fn join(&mut self, run: usize, channel: &'static str) {
        let now = self.now;
        let saved = self.runs[run].disk.as_ref().map(|disk| disk.read(channel)).unwrap_or_default();
        let id = self.endpoint(run).rejoin(now, Name::new(channel).unwrap(), saved).unwrap();
        self.runs[run]
            .stays
            .insert(channel, Stay { id, joined: now, sent: Default::default(), events: Vec::new() });
    }

    pub fn room(&self, run: usize) -> ChannelId {
        self.runs[run].stays[ROOM].id
    }

    pub fn kill(&mut self, run: usize) {
        self.runs[run].is_running = false;
    }

    pub fn close(&mut self, run: usize) {
        let now = self.now;
        self.endpoint(run).close(now);
        self.run_until(seconds(60), |world| world.runs[run].endpoint.is_closed());
        self.kill(run);
    }

    pub fn set_paused(&mut self, run: usize, is_paused: bool) {
        let (now, room) = (self.now, self.room(run));
        self.endpoint(run).set_paused(now, room, is_paused);
    }

    pub fn try_send(
        &mut self,
        run: usize,
        channel: &str,
        how: Outgoing,
        payload: &[u8],
    ) -> Result<u64, Error> {
        let (at, id) = (self.now, self.runs[run].stays[channel].id);
        let wall = self.wall(at) + self.runs[run].skew;
        self.endpoint(run);
        let number = match &mut self.runs[run] {
            Run { endpoint, disk: Some(disk), .. } if how == Outgoing::Reliable => {
                let records = endpoint.stage(at, id, &[payload])?;
                disk.write(channel, records.clone());
                endpoint.send_staged(at, id, records)?
            }
            Run { endpoint, .. } => endpoint.send(at, id, how, payload)?,
        };
        let key = if let Outgoing::Latest(key) = how { Some(key.to_owned()) } else { None };
        let stay = self.runs[run].stays.get_mut(channel).unwrap();
        stay.sent[how.delivery() as usize].insert(number, Sent { key, payload: payload.to_vec(), at, wall });
        Ok(number)
    }

    /// Sends to [`ROOM`], waiting while the queue is full as an app would.
    pub fn send(&mut self, run: usize, how: Outgoing, payload: &[u8]) -> u64 {
        for _ in 0..600_000 {
            match self.try_send(run, ROOM, how, payload) {
                Err(Error::Full) => self.run_for(millis(1)),
                result => return result.unwrap(),
            }
        }
        panic!("the queue stayed full for ten minutes");
    }

    pub fn send_paced(
        &mut self,
        run: usize,
        how: Outgoing,
        every: Duration,
        messages: impl Iterator<Item = Vec<u8>>,
    ) {
        for message in messages {
            self.send(run, how, &message);
            self.run_for(every);
        }
    }

    pub fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.step(end) {}
    }

    /// Gives how long it took.
    #[track_caller]
    pub fn run_until(&mut self, limit: Duration, mut holds: impl FnMut(&Self) -> bool) -> Duration {
        let began = self.now;
        while !holds(self) {
            assert!(self.step(began + limit), "not within {limit:?}");
        }
        self.now - began
    }

    #[track_caller]
    pub fn settle(&mut self, run: usize, limit: Duration) -> Duration {
        self.run_until(limit, |world| world.runs[run].endpoint.is_settled(world.now, world.room(run)))
    }

    fn step(&mut self, end: Instant) -> bool {
        let timers = self.runs.iter().filter(|run| run.is_running).filter_map(|run| run.due);
        let next = timers
            .chain(self.network.next_arrival())
            .chain(self.lines.next_arrival())
            .min()
            .filter(|next| *next <= end);
        self.now = self.now.max(next.unwrap_or(end));
        for (to, datagram) in self.network.receive(self.now) {
            let now = self.now;
            if self.runs[to].is_running {
                let _counted = self.endpoint(to).handle_datagram(now, &datagram);
            }
        }
        for (to, datagram) in self.lines.receive(self.now) {
            if let Run { link: Some(link), is_running: true, due, .. } = &mut self.runs[to] {
                let _counted = link.far.handle_datagram(self.now, &datagram);
                *due = Some(self.now);
            }
        }
        (0..self.runs.len()).for_each(|run| self.poll(run));
        next.is_some()
    }

    fn poll(&mut self, index: usize) {
        let (run, now, mut datagram) = (&mut self.runs[index], self.now, Vec::new());
        if !run.is_running || run.due.is_none_or(|due| due > now) {
            return;
        }
        for attempt in 0.. {
            assert!(attempt < 10, "member {index} keeps asking to be called at once");
            run.endpoint.handle_timeout(now);
            if let Some(link) = &mut run.link {
                link.far.handle_timeout(now);
                link.exchange(&mut run.endpoint, now, |trouble| panic!("{trouble:?}"));
                while link.far.poll_transmit(now, &mut datagram) {
                    self.lines.send(now, index, &datagram);
                }
            }
            while run.endpoint.poll_transmit(now, &mut datagram) {
                assert!(!run.endpoint.is_silent(), "a silent member transmitted");
                assert!(datagram.len() <= run.config.max_datagram);
                self.tap.iter_mut().for_each(|tap| tap.push(datagram.clone()));
                self.network.send(now, index, &datagram);
            }
            let far = run.link.iter().flat_map(|link| [link.poll_timeout(), link.far.poll_timeout()]);
            run.due = far.chain([run.endpoint.poll_timeout()]).flatten().min();
            if run.due.is_none_or(|due| due > now) {
                break;
            }
        }
        while let Some((id, event)) = run.endpoint.poll_event() {
            if let Some(stay) = run.stays.values_mut().find(|stay| stay.id == id) {
                stay.events.push(event);
            }
        }
    }

    pub fn events(&self, run: usize) -> &[Event] {
        &self.runs[run].stays[ROOM].events
    }

    pub fn messages(&self, run: usize) -> impl DoubleEndedIterator<Item = &Message> {
        self.events(run)
            .iter()
            .filter_map(|event| if let Event::Message(message) = event { Some(message) } else { None })
    }

    pub fn received(&self, run: usize) -> u64 {
        let stats = self.stats(run);
        Delivery::ALL.iter().map(|&class| stats.traffic(class).received).sum()
    }

    pub fn members(&self, run: usize) -> usize {
        self.runs[run].endpoint.members_of(&Name::new(ROOM).unwrap()).count()
    }

    pub fn progress(&self, run: usize, number: u64) -> Progress {
        self.runs[run].endpoint.progress(self.room(run), number).unwrap()
    }

    pub fn stats(&self, run: usize) -> Stats {
        self.runs[run].endpoint.stats()
    }

    /// The counts of a link on its line.
    pub fn far_stats(&self, run: usize) -> Stats {
        self.runs[run].link.as_ref().unwrap().far.stats()
    }

    /// The IP bytes that everyone has sent.
    pub fn bytes_sent(&self) -> u64 {
        (0..self.runs.len()).map(|run| self.stats(run).bytes_sent).sum()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {} failed after {:?} of virtual time", self.seed, self.now - self.began);
        }
    }
}
