//! Chat as people expect it: rooms with topics, direct messages, invitations and presence.
//!
//! A room is an ordinary [`Channel`] whose reliable messages are plain text, so any other program
//! can take part. Everything else travels as JSON in one common channel, `&chat`, which every
//! [`Chat`] joins. Anyone in the group can hear all of that, so direct messages and invisibility
//! are a courtesy and not a secret.
//!
//! ```no_run
//! use std::time::Duration;
//! use tersecast::Node;
//! use tersecast::chat::{Chat, ChatEvent};
//!
//! let node = Node::builder().name("helm").start()?;
//! let mut chat = Chat::start(&node)?;
//! chat.join("#bridge")?;
//! chat.set_status("on watch until 04:00")?;
//! chat.say("#bridge", "Coming to 270")?;
//! while let Ok(event) = chat.recv_timeout(Duration::MAX) {
//!     if let ChatEvent::Invited { room, .. } = event {
//!         chat.join(&room)?;
//!     }
//! }
//! # Ok::<(), tersecast::Error>(())
//! ```

// This module reaches the node only through its public methods. Beyond those it uses two helpers
// that have no state: the protocol's `Name`, and the runtime's `block_on`.
//
// This file has the calls that act, and `receive` handles what arrives. `notes` defines the JSON
// in the common channel, `direct` gets a note to one member, and `event` is what the app is told.

mod direct;
mod event;
mod notes;
mod receive;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::task::Waker;

use tersecast_protocol::Name;

use self::direct::{Outbox, Shown};
pub use self::event::ChatEvent;
pub use self::notes::Topic;
use self::notes::{Addressed, Note, Presence};
use crate::{Channel, Error, Json, Member, MemberId, Node, Receipt, Result};

/// The channel that carries everything except what is said in rooms.
const COMMON_CHANNEL: &str = "&chat";

/// The key of the latest value that is a member's presence.
const PRESENCE_KEY: &str = "presence";

/// With this many topics known, the first topic of a room that this member is not in is ignored.
/// Other members choose the rooms' names, so the number has to be bounded.
const MAX_TOPICS: usize = 4096;

/// One member's view of a chat.
///
/// It learns of topics and presence only while [`recv_timeout`](Self::recv_timeout),
/// [`try_recv`](Self::try_recv) or [`poll_recv`](Self::poll_recv) is being called. Every call that
/// returns a `Result` fails with [`Error::Closed`] or [`Error::Failed`] if it needs the node and
/// that has stopped.
#[derive(Debug)]
pub struct Chat {
    node: Node,
    common: Channel,
    /// The rooms that this member is in.
    rooms: BTreeMap<Name, Channel>,
    own_presence: Presence,
    /// The other chat members that have published their presence.
    others: BTreeMap<MemberId, OtherMember>,
    /// The newest known topic of each room.
    topics: BTreeMap<Name, Topic>,
    /// The names of the members whose presence is reported.
    watched: BTreeSet<Name>,
    /// The events that the app has yet to receive.
    pending: VecDeque<ChatEvent>,
    outbox: Outbox,
    shown: Shown,
    /// Calls the app's [callback](Self::on_ready), if it has set one.
    ready: Option<Waker>,
}

#[derive(Debug)]
struct OtherMember {
    member: Member,
    presence: Presence,
}

impl Chat {
    /// Starts chatting as the node's member, visibly and with an empty status.
    ///
    /// # Errors
    ///
    /// The same as for [`Node::join`].
    pub fn start(node: &Node) -> Result<Self> {
        Self::start_with(node, Presence::default())
    }

    /// Like [`start`](Self::start), but [invisible](Self::set_invisible) from the beginning.
    ///
    /// # Errors
    ///
    /// The same as for [`Node::join`].
    pub fn start_invisible(node: &Node) -> Result<Self> {
        let presence = Presence {
            status: String::new(),
            invisible: true,
        };
        Self::start_with(node, presence)
    }

    fn start_with(node: &Node, own_presence: Presence) -> Result<Self> {
        let chat = Self {
            node: node.clone(),
            common: node.join(COMMON_CHANNEL)?,
            rooms: BTreeMap::new(),
            own_presence,
            others: BTreeMap::new(),
            topics: BTreeMap::new(),
            watched: BTreeSet::new(),
            pending: VecDeque::new(),
            outbox: Outbox::default(),
            shown: Shown::default(),
            ready: None,
        };
        chat.publish_presence()?;
        Ok(chat)
    }

    /// Enters a room, and fetches what was said there earlier. Does nothing if this member is in
    /// the room already.
    ///
    /// # Errors
    ///
    /// The same as for [`Node::join`].
    pub fn join(&mut self, room: &str) -> Result<()> {
        let name = parse_name(room)?;
        if self.rooms.contains_key(&name) {
            return Ok(());
        }

        let channel = self.node.join_with_history(room)?;
        self.forward_readiness(&channel);
        self.rooms.insert(name.clone(), channel);
        // The topic may have arrived before the join. Adopting it again shows it to the app, and
        // has this member republish it.
        if let Some(topic) = self.topics.get(&name) {
            self.adopt_topic(topic.clone())?;
        }
        Ok(())
    }

    /// Leaves a room. Does nothing if this member is not in it.
    pub fn leave(&mut self, room: &str) {
        if let Ok(name) = Name::new(room)
            && let Some(channel) = self.rooms.remove(&name)
        {
            // Only those in a room keep its topic alive. This fails only if the node has stopped,
            // and all its values have then gone.
            let _ = self.common.unpublish(&topic_key(&channel));
        }
    }

    /// Returns the channel of a room that this member is in.
    fn joined_room(&self, room: &str) -> Result<&Channel> {
        let channel = self.rooms.get(&parse_name(room)?);
        channel.ok_or_else(|| Error::Invalid(format!("{room} has not been joined")))
    }

    /// Says something in a room.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if this member is not in the room, and otherwise the same as for
    /// [`Channel::try_send`]. So a full queue is an error rather than a reason to block.
    pub fn say(&self, room: &str, text: &str) -> Result<Receipt> {
        self.joined_room(room)?.try_send(text)
    }

    /// Sends a direct message. It reaches `to` alone, and stays out of history.
    ///
    /// If `to` is away or runs the first release, the message goes to the common channel instead,
    /// where it is kept for when `to` is back. Every chat member then confirms it, although only
    /// `to` shows it. So look for `to` in the receipt.
    ///
    /// The same happens if `to` goes away before it has confirmed, as long as this chat is still
    /// being read. The receipt then lists `to` as missed, and `to` shows the message once.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::try_send`].
    pub fn tell(&self, to: &Member, text: &str) -> Result<Receipt> {
        let note = Note::Tell(Addressed::new(to, text));
        self.outbox.send(&self.common, to.id(), note)
    }

    /// Invites a member to a room. The invitation travels as [`tell`](Self::tell) describes.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if `room` is not a valid name, and otherwise the same as for
    /// [`Channel::try_send`].
    pub fn invite(&self, to: &Member, room: &str) -> Result<Receipt> {
        let room = parse_name(room)?;
        let note = Note::Invite(Addressed::new(to, room.as_str()));
        self.outbox.send(&self.common, to.id(), note)
    }

    /// Sets a room's topic. It lasts for as long as anyone is in the room.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if this member is not in the room.
    pub fn set_topic(&mut self, room: &str, text: &str) -> Result<()> {
        self.joined_room(room)?;

        // The higher edition makes every member prefer this topic to the one that it replaces.
        let last_edition = self.topic(room).map_or(0, |topic| topic.edition);
        self.adopt_topic(Topic {
            edition: last_edition.saturating_add(1),
            room: room.into(),
            text: text.into(),
            by: self.node.member().name().into(),
        })
    }

    /// Returns a room's topic, whether or not this member is in the room.
    pub fn topic(&self, room: &str) -> Option<&Topic> {
        let name = Name::new(room).ok()?;
        self.topics.get(&name)
    }

    /// Makes `topic` the current topic of its room.
    fn adopt_topic(&mut self, topic: Topic) -> Result<()> {
        let room = parse_name(&topic.room)?;
        if let Some(channel) = self.rooms.get(&room) {
            // A latest value goes when its member does. So everyone in a room republishes the
            // topic, which then outlives whoever set it.
            let note = Note::Topic(topic.clone());
            self.common.publish(&topic_key(channel), Json(note))?;
            self.pending.push_back(ChatEvent::Topic(topic.clone()));
            self.report_ready();
        } else if self.topics.len() >= MAX_TOPICS && !self.topics.contains_key(&room) {
            // Only a further room would make the table grow.
            return Ok(());
        }

        self.topics.insert(room, topic);
        Ok(())
    }

    /// Sets the text that others see beside this member's name, such as "away".
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::publish`].
    pub fn set_status(&mut self, status: &str) -> Result<()> {
        self.own_presence.status = status.into();
        self.publish_presence()
    }

    /// Sets whether this member is left out of the others' lists and watches. An invisible member
    /// can still speak, and still receives direct messages.
    ///
    /// # Errors
    ///
    /// The same as for [`Channel::publish`].
    pub fn set_invisible(&mut self, invisible: bool) -> Result<()> {
        self.own_presence.invisible = invisible;
        self.publish_presence()
    }

    fn publish_presence(&self) -> Result<()> {
        let note = Note::Presence(self.own_presence.clone());
        self.common.publish(PRESENCE_KEY, Json(note))
    }

    /// Returns a member's status, or `None` if it is invisible or is not a chat member.
    pub fn status(&self, member: &Member) -> Option<&str> {
        self.others.get(&member.id())?.presence.visible_status()
    }

    fn is_visible(&self, member: &Member) -> bool {
        match self.others.get(&member.id()) {
            Some(other) => !other.presence.invisible,
            // A chat member is hidden until its presence arrives, in case that says "invisible".
            // Any other program is always visible.
            None => !self.common.members().contains(member),
        }
    }

    /// Returns the other visible members of a room, whether or not this member is in it.
    ///
    /// Two members may have the same name; their ids differ.
    pub fn who(&self, room: &str) -> Vec<Member> {
        let mut members = self.node.members_of(room);
        members.retain(|member| self.is_visible(member));
        members
    }

    /// Returns every other visible chat member.
    pub fn everyone(&self) -> Vec<Member> {
        self.who(COMMON_CHANNEL)
    }

    /// Returns every other chat member that a direct message can reach, visible or not.
    pub fn reachable(&self) -> Vec<Member> {
        self.common.members()
    }

    /// Starts to report the [presence](ChatEvent::Presence) of members with this name. Those that
    /// are present and visible are reported straight away.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if `name` could not be a member's name.
    pub fn watch(&mut self, name: &str) -> Result<()> {
        self.watched.insert(parse_name(name)?);

        // Later events report only changes, so start with those that are here already.
        for other in self.others.values() {
            if other.member.is_called(name)
                && let Some(status) = other.presence.visible_status()
            {
                self.pending.push_back(ChatEvent::Presence {
                    member: other.member.clone(),
                    status: Some(status.into()),
                });
            }
        }
        self.report_ready();
        Ok(())
    }
}

/// Returns the key under which this member publishes a room's topic.
///
/// Keys differ by case and rooms do not. So this has the spelling with which the room was joined,
/// whatever spelling its topics have.
fn topic_key(room: &Channel) -> String {
    format!("topic {}", room.name())
}

/// Checks the name of a room or a member. The result compares without regard to case.
fn parse_name(name: &str) -> Result<Name> {
    Name::new(name).map_err(|error| Error::Invalid(error.to_string()))
}
