//! Hands each channel's events to its local readers.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use tersecast_protocol::{ChannelId, Delivery, Endpoint, Member, MemberId, Message};

use crate::event::{Event, Notice};
use crate::queue::{self, Inlet, Outlet};

/// The most notices that wait for a first reader.
const UNHEARD: usize = 16;

/// One channel, as the app sees it.
#[derive(Debug, Default)]
struct Room {
    readers: Vec<Inlet>,
    /// The handles and receipts that keep the node in the channel.
    holders: usize,
    /// Who is there, with their latest values, for readers that come later.
    members: BTreeMap<MemberId, (Member, HashMap<Arc<str>, Message>)>,
    is_paused: bool,
}

impl Room {
    #[inline]
    fn note(&mut self, event: &Event) {
        match event {
            Event::Message(message) if message.delivery == Delivery::Latest => {
                if let Some(((_, values), key)) =
                    self.members.get_mut(&message.from.id()).zip(message.key.clone())
                {
                    if values.len() >= 2 * tersecast_protocol::limits::KEYS {
                        // Its member has dropped these keys, which is not announced.
                        let mut numbers: Vec<u64> = values.values().map(|value| value.number).collect();
                        let median = *numbers.select_nth_unstable(values.len() / 2).1;
                        values.retain(|_, value| value.number >= median);
                    }
                    values.insert(key, message.clone());
                }
            }
            Event::Joined(member) => drop(self.members.insert(member.id(), (member.clone(), HashMap::new()))),
            Event::Left(member, _) => drop(self.members.remove(&member.id())),
            _ => {}
        }
    }

    /// Empties `events`, and gives how many were missed by readers.
    fn publish(&mut self, events: &mut Vec<Event>) -> u64 {
        events.iter().for_each(|event| self.note(event));
        let keeps_up =
            self.readers.len() > 1 && self.readers.iter().any(|reader| reader.is_behind() == Some(false));
        let Some((last, others)) = self.readers.split_last_mut() else {
            events.clear();
            return 0;
        };
        let missed: u64 = others.iter_mut().map(|reader| reader.push(events.iter().cloned(), keeps_up)).sum();
        missed + last.push(events.drain(..), keeps_up)
    }

    /// The channel waits only when everyone who reads it is behind.
    fn should_pause(&self) -> bool {
        self.readers.iter().filter_map(Inlet::is_behind).reduce(|all, this| all && this).unwrap_or(false)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Rooms {
    rooms: BTreeMap<ChannelId, Room>,
    /// For notices alone.
    lobby: Room,
    batch: Vec<Event>,
    /// The troubles that last, for readers that come later.
    standing: Vec<Notice>,
    /// What was noticed while there was no reader, as between a node's start and its first join.
    unheard: Vec<Notice>,
    /// Events that readers have missed.
    pub missed: u64,
}

impl Rooms {
    /// Adds a reader and a holder. The reader starts with the present state of the channel.
    pub fn enter(&mut self, id: ChannelId, history: Vec<Message>) -> Outlet {
        let (room, (mut inlet, outlet)) = (self.rooms.entry(id).or_default(), queue::new());
        let present = room.members.values().flat_map(|(member, values)| {
            [Event::Joined(member.clone())].into_iter().chain(values.values().cloned().map(Event::Message))
        });
        let events =
            self.standing.iter().cloned().chain(self.unheard.drain(..)).map(Event::Notice).chain(present);
        inlet.push(Vec::from_iter(events.chain(history.into_iter().map(Event::Message))).into_iter(), false);
        room.readers.push(inlet);
        room.holders += 1;
        outlet
    }

    /// Adds a reader of notices alone.
    pub fn enter_lobby(&mut self) -> Outlet {
        let (mut inlet, outlet) = queue::new();
        let notices = Vec::from_iter(self.standing.iter().cloned().chain(self.unheard.drain(..)));
        inlet.push(notices.into_iter().map(Event::Notice), false);
        self.lobby.readers.push(inlet);
        outlet
    }

    pub fn remove_reader(&mut self, id: ChannelId, outlet: &Outlet) {
        self.rooms.entry(id).and_modify(|room| room.readers.retain(|inlet| !inlet.feeds(outlet)));
    }

    /// Says whether that was the last.
    pub fn remove_holder(&mut self, id: ChannelId) -> bool {
        self.rooms.get_mut(&id).is_some_and(|room| {
            room.holders -= 1;
            room.holders == 0
        })
    }

    /// Forgets the channels that the endpoint has finished leaving.
    pub fn tidy(&mut self, endpoint: &Endpoint) {
        self.rooms.retain(|id, room| room.holders > 0 || endpoint.channels().any(|channel| channel == *id));
    }

    /// Ends every reader's events, once it has read what is queued.
    pub fn close(&mut self) {
        self.lobby.readers.clear();
        self.rooms.clear();
    }

    /// Hands on the endpoint's events.
    pub fn dispatch(&mut self, endpoint: &mut Endpoint, now: Instant) {
        let mut next = endpoint.poll_event();
        while let Some(&(id, _)) = next.as_ref() {
            while let Some((_, event)) = next.take_if(|(channel, _)| *channel == id) {
                self.batch.push(Event::from_protocol(event));
                next = endpoint.poll_event();
            }
            let mut room = self.rooms.get_mut(&id);
            self.missed += room.as_mut().map_or(0, |room| room.publish(&mut self.batch));
            self.batch.clear();
            if let Some(room) = room.filter(|room| !room.is_paused && room.should_pause()) {
                room.is_paused = true;
                endpoint.set_paused(now, id, true);
            }
        }
    }

    /// Lets a channel flow again if a reader has made room, or the one that was behind has gone.
    pub fn review(&mut self, id: ChannelId, endpoint: &mut Endpoint, now: Instant) {
        if let Some(room) = self.rooms.get_mut(&id) {
            room.readers
                .iter_mut()
                .filter(|reader| reader.is_behind() == Some(false))
                .for_each(Inlet::report_missed);
            room.is_paused = room.should_pause();
            endpoint.set_paused(now, id, room.is_paused);
        }
    }

    pub fn notify(&mut self, notice: Notice) {
        if let Notice::InterfaceDown { interface, .. } | Notice::InterfaceUp { interface } = &notice {
            self.standing.retain(
                |old| !matches!(old, Notice::InterfaceDown { interface: down, .. } if down == interface),
            );
            self.standing.extend(matches!(notice, Notice::InterfaceDown { .. }).then(|| notice.clone()));
        }
        let lasts = matches!(notice, Notice::ExposedKey { .. } | Notice::IncompleteSchema { .. });
        self.standing.extend(lasts.then(|| notice.clone()));
        // These are not repeated for a minute.
        if matches!(notice, Notice::Dropping { .. } | Notice::DroppingFromLine { .. })
            && self.rooms.values().chain([&self.lobby]).all(|room| room.readers.is_empty())
            && self.unheard.len() < UNHEARD
        {
            self.unheard.push(notice.clone());
        }
        for room in self.rooms.values_mut().chain([&mut self.lobby]) {
            self.missed += room.publish(&mut vec![Event::Notice(notice.clone())]);
        }
    }

    /// The events that readers have yet to read.
    pub fn unread(&self) -> usize {
        self.rooms.values().flat_map(|room| &room.readers).map(Inlet::len).sum()
    }
}
