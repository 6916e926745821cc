//! Turns the events of the common channel and the rooms into [`ChatEvent`]s.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tersecast_protocol::Name;

use super::event::ChatEvent;
use super::notes::{Addressed, Note, Presence, Topic};
use super::{Chat, OtherMember, PRESENCE_KEY};
use crate::runtime::block_on;
use crate::{Channel, Error, Event, Json, Member, Message, Notice, Result};

impl Chat {
    /// Waits for the next event, and meanwhile keeps the topics and presence up to date.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::recv_timeout`].
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<ChatEvent> {
        block_on(timeout, |waker| {
            self.poll_recv(&mut Context::from_waker(waker))
        })
    }

    /// Returns the next event if one is waiting, or `None`.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::try_recv`].
    pub fn try_recv(&mut self) -> Result<Option<ChatEvent>> {
        // The outbox is no channel, and reaches the app's callback only through this waker.
        let ready = self.ready.clone();
        let waker = ready.as_ref().unwrap_or(Waker::noop());
        match self.poll_recv(&mut Context::from_waker(waker)) {
            Poll::Ready(outcome) => outcome.map(Some),
            Poll::Pending => Ok(None),
        }
    }

    /// Has `callback` called whenever there may be events to [take](Self::try_recv), as
    /// [`Channel::on_ready`] does. That covers the rooms that are joined later too.
    ///
    /// Some calls on the chat, such as [`watch`](Self::watch) and [`tell`](Self::tell), run the
    /// callback on the caller's thread. So it should do no more than wake whoever reads the chat.
    pub fn on_ready(&mut self, callback: impl Fn() + Send + Sync + 'static) {
        self.ready = Some(Waker::from(Arc::new(Callback(callback))));
        self.forward_readiness(&self.common);
        for channel in self.rooms.values() {
            self.forward_readiness(channel);
        }
        self.report_ready();
    }

    /// Has a channel's events call the app's callback, if it has set one.
    pub(super) fn forward_readiness(&self, channel: &Channel) {
        if let Some(ready) = self.ready.clone() {
            channel.on_ready(move || ready.wake_by_ref());
        }
    }

    /// Calls the app's callback if events are pending, which no channel knows of.
    pub(super) fn report_ready(&self) {
        if let Some(ready) = &self.ready
            && !self.pending.is_empty()
        {
            ready.wake_by_ref();
        }
    }

    /// Returns the next event if there is one. Otherwise the context's waker is woken when there
    /// may be.
    ///
    /// This is for an async task, or for a thread that has other things to wait for as well.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::recv`].
    pub fn poll_recv(&mut self, context: &mut Context<'_>) -> Poll<Result<ChatEvent>> {
        self.settle_direct_messages(context)?;

        loop {
            if let Some(event) = self.pending.pop_front() {
                return Poll::Ready(Ok(event));
            }

            // The common channel goes first, because it says which members are invisible.
            if let Poll::Ready(event) = poll_channel(&self.common, context) {
                self.handle_common_event(event?)?;
                continue;
            }

            // Return `Pending` only after a pass in which every channel was empty, since only an
            // empty channel keeps the waker.
            let any_room_had_event = self.poll_rooms(context)?;
            if !any_room_had_event {
                return Poll::Pending;
            }
        }
    }

    fn settle_direct_messages(&mut self, context: &mut Context<'_>) -> Result<()> {
        match self.outbox.poll(&self.common, context) {
            // A full queue is tried again at the next call. That the node has stopped is for the
            // channels to say, after their last events.
            Err(Error::Full | Error::Closed | Error::Failed(_)) => Ok(()),
            outcome => outcome,
        }
    }

    /// Takes at most one event from each room, so that a busy room cannot starve the others.
    /// Returns whether there was any, even if the app is not to see it.
    fn poll_rooms(&mut self, context: &mut Context<'_>) -> Result<bool> {
        let mut had_event = false;
        for channel in self.rooms.values() {
            let Poll::Ready(event) = poll_channel(channel, context) else {
                continue;
            };
            let event = event?;
            had_event = true;

            if self.is_shown_in_room(&event) {
                let room = channel.name().into();
                self.pending.push_back(ChatEvent::Room { room, event });
            }
        }
        Ok(had_event)
    }

    fn is_shown_in_room(&self, event: &Event) -> bool {
        match event {
            Event::Joined(member) | Event::Left(member, _) => self.is_visible(member),
            // Every other notice also comes on the common channel, and is shown once from there.
            Event::Notice(notice) => matches!(
                notice,
                Notice::MissingModel { .. }
                    | Notice::OtherSchema { .. }
                    | Notice::HistoryTrimmed { .. }
            ),
            _ => true,
        }
    }

    fn handle_common_event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Message(message) => self.handle_note(&message, None)?,
            Event::Direct(message) => self.handle_note(&message, Some(message.number))?,
            // A removed topic is only one member's copy, so the topic itself stands.
            Event::Removed(member, key) if &*key == PRESENCE_KEY => {
                self.update_presence(member, None);
            }
            Event::Left(member, _) => self.update_presence(member, None),
            Event::Notice(notice) => self.pending.push_back(ChatEvent::Notice(notice)),
            _ => {}
        }
        Ok(())
    }

    /// Handles a note. `direct_number` is present if it came as a direct message.
    fn handle_note(&mut self, message: &Message, direct_number: Option<u64>) -> Result<()> {
        // A note that we cannot parse may be from a newer version, so it is not an error.
        let Ok(Json(note)) = Json::parse(message) else {
            return Ok(());
        };
        let from = message.from.clone();

        match note {
            Note::Presence(presence) => self.update_presence(from, Some(presence)),
            Note::Topic(topic) => {
                // Everyone in a room republishes its topic, so most of these are repeats.
                if self.is_newer_topic(&topic) {
                    self.adopt_topic(topic)?;
                }
            }
            Note::Tell(direct) => {
                if self.accept(&direct, &from, direct_number) {
                    self.pending.push_back(ChatEvent::Direct {
                        from,
                        text: direct.text,
                        sent_at: message.sent_at,
                    });
                }
            }
            Note::Invite(invitation) => {
                if Name::new(&invitation.text).is_ok()
                    && self.accept(&invitation, &from, direct_number)
                {
                    let room = invitation.text;
                    self.pending.push_back(ChatEvent::Invited { from, room });
                }
            }
        }
        Ok(())
    }

    /// Returns whether to show a note for one member: if it is for this one, and is no repeat.
    fn accept(&mut self, note: &Addressed, from: &Member, direct_number: Option<u64>) -> bool {
        // Every chat member receives a note that is sent to the common channel.
        if !note.is_for(&self.node.member()) {
            return false;
        }
        match direct_number.or(note.copy_of) {
            Some(number) => self.shown.insert(from.id(), number),
            None => true,
        }
    }

    /// Returns whether `topic` names a valid room, and should replace that room's current topic.
    fn is_newer_topic(&self, topic: &Topic) -> bool {
        let Ok(room) = Name::new(&topic.room) else {
            return false;
        };
        self.topics.get(&room).is_none_or(|current| topic > current)
    }

    /// Records a member's new presence, or with `None` that it has gone, and reports the change.
    fn update_presence(&mut self, member: Member, presence: Option<Presence>) {
        // An invisible member has no status, just like one that is absent.
        let old_status = self.status(&member).map(str::to_owned);
        let new_status = presence
            .as_ref()
            .and_then(Presence::visible_status)
            .map(str::to_owned);

        // Its `Joined` events were held back while it was not known to be visible.
        if old_status.is_none() && new_status.is_some() {
            self.report_joined_in_shared_rooms(&member);
        }

        let is_watched = self
            .watched
            .iter()
            .any(|name| member.is_called(name.as_str()));
        if is_watched && new_status != old_status {
            self.pending.push_back(ChatEvent::Presence {
                member: member.clone(),
                status: new_status,
            });
        }

        // An invisible member is recorded too, so that it can be told from one whose presence has
        // yet to arrive.
        if let Some(presence) = presence {
            self.others
                .insert(member.id(), OtherMember { member, presence });
        } else {
            self.others.remove(&member.id());
        }
    }

    fn report_joined_in_shared_rooms(&mut self, member: &Member) {
        for room in self.rooms.values() {
            if room.members().contains(member) {
                self.pending.push_back(ChatEvent::Room {
                    room: room.name().into(),
                    event: Event::Joined(member.clone()),
                });
            }
        }
    }
}

/// The app's callback, in the form of a waker.
struct Callback<F>(F);

impl<F: Fn()> Wake for Callback<F> {
    fn wake(self: Arc<Self>) {
        (self.0)();
    }
}

/// Polls a channel for one event. The channel keeps the waker when the future is dropped.
fn poll_channel(channel: &Channel, context: &mut Context<'_>) -> Poll<Result<Event>> {
    pin!(channel.recv_async()).poll(context)
}
