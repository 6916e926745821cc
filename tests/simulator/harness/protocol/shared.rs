//! The parts of an adapter that are the same for every version of the protocol.
//!
//! The versions' types have the same names but are distinct, and have no trait in common. So the
//! code that uses them can be written once only as macros. Each macro takes the name of the crate
//! that it is for, as `$api`. Every other name in it is resolved where the macro is used.

/// The channels that an endpoint has joined, oldest first, to translate between names and ids. A
/// channel that is joined again gets a new entry.
pub struct Channels<Id> {
    joined: Vec<(&'static str, Id)>,
}

impl<Id: Copy + PartialEq> Channels<Id> {
    pub fn new() -> Self {
        Self { joined: Vec::new() }
    }

    pub fn add(&mut self, name: &'static str, id: Id) {
        self.joined.push((name, id));
    }

    /// The id that a channel got when it was last joined.
    pub fn id(&self, name: &str) -> Id {
        let entry = self.joined.iter().rfind(|(joined, _)| *joined == name);
        let (_, id) = entry.expect("the test should join a channel before using it");
        *id
    }

    /// The name of a channel, unless a test has joined it on the endpoint directly.
    pub fn name(&self, id: Id) -> Option<&'static str> {
        let (name, _) = self.joined.iter().find(|(_, joined)| *joined == id)?;
        Some(name)
    }
}

/// Defines `import_error` and `import_event`, which convert from the types of `$api`.
///
/// The module must define `import_member`, `is_earlier_history` and `is_removal`.
macro_rules! define_imports {
    ($api:ident) => {
        fn import_error(error: $api::Error) -> Error {
            match error {
                $api::Error::Full => Error::Full,
                $api::Error::Closed => Error::Closed,
                $api::Error::TooLarge(bytes) => Error::TooLarge(bytes),
                other => panic!("no test expects this error: {other}"),
            }
        }

        fn import_event(event: $api::Event) -> Event {
            let is_earlier = is_earlier_history(&event);
            match event {
                $api::Event::Message(message) => {
                    let direct_kind = direct_kind(&message);
                    let message = Message {
                        is_removal: is_removal(&message),
                        from: import_member(&message.from),
                        delivery: Delivery::ALL[message.delivery as usize],
                        number: message.number,
                        payload: message.payload,
                        key: message.key,
                        sent_at: message.sent_at,
                        is_history: message.is_history,
                        is_earlier,
                    };
                    match direct_kind {
                        Some(kind) => Event::Direct(kind, message),
                        None => Event::Message(message),
                    }
                }
                $api::Event::Gap(gap) => Event::Gap(Gap {
                    from: import_member(&gap.from),
                    delivery: Delivery::ALL[gap.delivery as usize],
                    numbers: gap.numbers,
                    is_earlier,
                }),
                $api::Event::Joined(member) => Event::Joined(import_member(&member)),
                $api::Event::Left(member, departure) => {
                    let departure = match departure {
                        $api::Departure::Goodbye => Departure::Goodbye,
                        _ => Departure::Expired,
                    };
                    Event::Left(import_member(&member), departure)
                }
                $api::Event::CaughtUp => Event::CaughtUp,
                $api::Event::MissingModel(_, model) => Event::MissingModel(model),
                $api::Event::OtherSchema(..) => Event::OtherSchema,
            }
        }
    };
}

/// Expands to the methods of `Protocol` that every version implements alike.
///
/// The type must have the fields `endpoint` and `channels`. The module must use `define_imports!`,
/// and define `import_record`.
macro_rules! shared_methods {
    ($api:ident) => {
        fn leave(&mut self, now: Instant, channel: &str) {
            self.endpoint.leave(now, self.channels.id(channel));
        }

        fn fetch_history(&mut self, now: Instant, channel: &str) {
            self.endpoint.fetch_history(now, self.channels.id(channel));
        }

        fn send(
            &mut self,
            now: Instant,
            channel: &str,
            how: Outgoing,
            payload: &[u8],
        ) -> Result<u64, Error> {
            let how = match how {
                Outgoing::BestEffort => $api::Outgoing::BestEffort,
                Outgoing::Latest(key) => $api::Outgoing::Latest(key),
                Outgoing::Reliable => $api::Outgoing::Reliable,
            };
            let id = self.channels.id(channel);
            self.endpoint
                .send(now, id, how, payload)
                .map_err(import_error)
        }

        fn save_and_send(
            &mut self,
            now: Instant,
            channel: &str,
            payload: &[u8],
            save: &mut dyn FnMut(Vec<Record>),
        ) -> Result<u64, Error> {
            let id = self.channels.id(channel);
            let records = self
                .endpoint
                .stage(now, id, &[payload])
                .map_err(import_error)?;
            save(records.iter().cloned().map(import_record).collect());
            self.endpoint
                .send_staged(now, id, records)
                .map_err(import_error)
        }

        fn set_paused(&mut self, now: Instant, channel: &str, is_paused: bool) {
            self.endpoint
                .set_paused(now, self.channels.id(channel), is_paused);
        }

        fn set_silent(&mut self, now: Instant, is_silent: bool) {
            self.endpoint.set_silent(now, is_silent);
        }

        fn close(&mut self, now: Instant) {
            self.endpoint.close(now);
        }

        fn set_clock(&mut self, now: Instant, wall: SystemTime) {
            self.endpoint.set_clock(now, wall);
        }

        fn handle_datagram(&mut self, now: Instant, datagram: &[u8]) {
            // The endpoint counts each error, and the checkers look at the counts.
            let _ = self.endpoint.handle_datagram(now, datagram);
        }

        fn handle_timeout(&mut self, now: Instant) {
            self.endpoint.handle_timeout(now);
        }

        fn poll_timeout(&self) -> Option<Instant> {
            self.endpoint.poll_timeout()
        }

        fn poll_transmit(&mut self, now: Instant, datagram: &mut Vec<u8>) -> bool {
            self.endpoint.poll_transmit(now, datagram)
        }

        fn poll_event(&mut self) -> Option<(&'static str, Event)> {
            // A channel with no name here has no simulated app, so its events are skipped.
            while let Some((id, event)) = self.endpoint.poll_event() {
                if let Some(channel) = self.channels.name(id) {
                    return Some((channel, import_event(event)));
                }
            }
            None
        }

        fn id(&self) -> MemberId {
            MemberId(self.endpoint.member().id().0)
        }

        fn is_in(&self, channel: &str) -> bool {
            self.endpoint
                .channels()
                .any(|id| self.channels.name(id) == Some(channel))
        }

        fn is_silent(&self) -> bool {
            self.endpoint.is_silent()
        }

        fn is_closed(&self) -> bool {
            self.endpoint.is_closed()
        }

        fn is_settled(&self, now: Instant, channel: &str) -> bool {
            self.endpoint.is_settled(now, self.channels.id(channel))
        }

        fn members_of(&self, channel: &str) -> Vec<MemberId> {
            let name = $api::Name::new(channel).unwrap();
            let members = self.endpoint.members_of(&name);
            members.map(|member| MemberId(member.id().0)).collect()
        }

        fn confirmed_by(&self, channel: &str, number: u64) -> Vec<MemberId> {
            let progress = self.endpoint.progress(self.channels.id(channel), number);
            let members = progress.unwrap_or_default().confirmed;
            members
                .iter()
                .map(|member| MemberId(member.id().0))
                .collect()
        }

        fn held_messages(&self, channel: &str) -> Vec<(MemberId, u64)> {
            let history = self.endpoint.history(self.channels.id(channel));
            history
                .iter()
                .map(|message| (MemberId(message.from.id().0), message.number))
                .collect()
        }

        fn queued_count(&self) -> u64 {
            self.endpoint
                .stats()
                .traffic($api::Delivery::Reliable)
                .queued
        }

        fn malformed_count(&self) -> u64 {
            self.endpoint.stats().drops($api::Discard::Malformed)
        }
    };
}

pub(super) use {define_imports, shared_methods};
