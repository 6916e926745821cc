//! The server's own member of the group, which IRC clients do not see.
//!
//! A client's node lasts only as long as its connection. The server's node stays in the
//! channels that clients have joined, so that a holder of their history is there when a
//! client comes back. It comes in two halves:
//!
//! - [`ServerMember`] is shared by the clients' threads. It also keeps the [`Bookmarks`], and
//!   the nicks that are in use.
//! - [`HistoryHolder`] runs on the main thread, and does the joining and reading.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use tersecast::chat::{Chat, ChatEvent};
use tersecast::{Channel, Event, Member, Node, Request};
use tracing::debug;

use super::bookmarks::{Bookmark, Bookmarks};
use super::names::fold_case;
use crate::network::ok_if_closed;
use crate::output::{StatusReporter, warn};

/// The member of every IRC server joins this channel, by which all servers know to hide it.
const SERVERS_CHANNEL: &str = "&irc";

/// The channel that every member with a [`Chat`] is in.
const CHAT_CHANNEL: &str = "&chat";

/// How often changed bookmarks are saved. A server that is killed forgets about this much
/// reading, and sends those messages again.
const SAVE_INTERVAL: Duration = Duration::from_secs(2);

/// The half of the server's member that the clients' threads use.
#[derive(Debug)]
pub struct ServerMember {
    node: Node,
    servers_channel: Channel,
    /// The channels that clients have joined, on their way to the [`HistoryHolder`].
    joined_channels: Sender<String>,
    holder_thread: Thread,
    bookmarks: Mutex<Bookmarks>,
    /// The thread of each registered client, by its case-folded nick.
    client_threads: Mutex<BTreeMap<String, Thread>>,
}

impl ServerMember {
    /// Loads the bookmarks, if the node has a store, and joins the channels that they list.
    ///
    /// The calling thread must be the one that runs the holder.
    pub fn start(node: &Node) -> Result<(Self, HistoryHolder)> {
        let bookmarks = match node.store_folder() {
            Some(folder) => Bookmarks::load(folder)?,
            None => Bookmarks::default(),
        };

        let servers_channel = node.join(SERVERS_CHANNEL)?;
        let mut chat = Chat::start_invisible(node)?;
        for channel in bookmarks.channels() {
            chat.join(channel)?;
        }

        let (sender, receiver) = mpsc::channel();
        let member = Self {
            node: node.clone(),
            servers_channel,
            joined_channels: sender,
            holder_thread: thread::current(),
            bookmarks: Mutex::new(bookmarks),
            client_threads: Mutex::default(),
        };
        let holder = HistoryHolder {
            chat,
            joined_channels: receiver,
        };
        Ok((member, holder))
    }

    /// Whether the node is still open.
    pub fn is_running(&self) -> bool {
        // A closed node shows as an error after the last event. The events are of no interest.
        loop {
            match self.servers_channel.try_recv() {
                Ok(Some(_)) => {}
                Ok(None) => return true,
                Err(_) => return false,
            }
        }
    }

    /// Has the server join a channel, or renew its stay there, to hold its history.
    pub fn hold_history_of(&self, channel: &str) {
        // This fails only if the server is stopping.
        let _ = self.joined_channels.send(channel.to_owned());
        self.holder_thread.unpark();
    }

    /// Removes the members of IRC servers, this one included, from a list.
    pub fn without_servers(&self, mut members: Vec<Member>) -> Vec<Member> {
        // A channel's list has only the other members, so add our own.
        let mut servers = self.servers_channel.members();
        servers.push(self.node.member());
        members.retain(|member| !servers.contains(member));
        members
    }

    /// Reserves a nick for the calling thread's client, and returns whether it was free.
    ///
    /// It is not free if a client of this server, or a chat member anywhere, has it.
    pub fn claim_nick(&self, nick: &str) -> bool {
        let chat_members = self.without_servers(self.node.members_of(CHAT_CHANNEL));
        if chat_members.iter().any(|member| member.is_called(nick)) {
            return false;
        }

        // The group learns of a client's member only after a moment. This table settles a
        // race between two clients of this server.
        match self.client_threads.lock().entry(fold_case(nick)) {
            Entry::Occupied(_) => false,
            Entry::Vacant(entry) => {
                entry.insert(thread::current());
                true
            }
        }
    }

    pub fn release_nick(&self, nick: &str) {
        self.client_threads.lock().remove(&fold_case(nick));
    }

    /// How far a nick has read in a channel, if it has been there before.
    pub fn bookmark(&self, nick: &str, channel: &str) -> Option<Bookmark> {
        self.bookmarks.lock().get(nick, channel).cloned()
    }

    pub fn set_bookmark(&self, nick: &str, channel: &str, bookmark: Bookmark) {
        self.bookmarks.lock().set(nick, channel, bookmark);
    }

    /// Saves the bookmarks, if there is a store and they have changed.
    pub fn save_bookmarks(&self) -> Result<()> {
        match self.node.store_folder() {
            Some(folder) => self.bookmarks.lock().save_if_changed(folder),
            None => Ok(()),
        }
    }

    fn wake_clients(&self) {
        for thread in self.client_threads.lock().values() {
            thread.unpark();
        }
    }
}

/// The half of the server's member that stays in channels and reads them.
#[derive(Debug)]
pub struct HistoryHolder {
    chat: Chat,
    joined_channels: Receiver<String>,
}

impl HistoryHolder {
    /// Follows the clients into channels and saves the bookmarks, until the node stops.
    pub fn run_until_closed(&mut self, member: &ServerMember) -> Result<()> {
        let thread = thread::current();
        self.chat.on_ready(move || thread.unpark());
        let mut save_errors = StatusReporter::default();
        let mut misdirected = StatusReporter::default();
        let mut next_save = Instant::now();

        let error = loop {
            // A client's thread unparks this one after it has sent a channel's name.
            while let Ok(channel) = self.joined_channels.try_recv() {
                self.join(&channel, member);
            }

            // After a failure, the changes stay unsaved, and so are tried again.
            if Instant::now() >= next_save {
                if let Err(error) = member.save_bookmarks() {
                    save_errors.report(format_args!("{error:#}"));
                }
                next_save = Instant::now() + SAVE_INTERVAL;
            }

            // The node keeps the history by itself. The events are read only so that they do
            // not pile up and slow the senders.
            match self.chat.try_recv() {
                Ok(Some(ChatEvent::Notice(notice))) => warn(notice),
                Ok(Some(ChatEvent::Room {
                    event: Event::Direct(message) | Event::Request(Request { message, .. }),
                    ..
                })) => misdirected.report(format_args!(
                    "dropping what {} sent to the server itself, and not to a nick",
                    message.from
                )),
                Ok(Some(_)) => {}
                Ok(None) => thread::park_timeout(SAVE_INTERVAL),
                Err(error) => break error,
            }
        };

        // Each client's thread then finds that the server has stopped.
        member.wake_clients();
        ok_if_closed(error)
    }

    fn join(&mut self, channel: &str, member: &ServerMember) {
        let evicted = member.bookmarks.lock().touch_channel(channel);
        if let Some(evicted) = evicted {
            debug!(channel = ?evicted, "leaving the channel that was joined longest ago");
            self.chat.leave(&evicted);
        }

        if let Err(error) = self.chat.join(channel) {
            warn(error);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_node_ends_the_server_with_the_cause() {
        let settings = Node::builder().group(tersecast_tests::private_group());
        let node = settings.clone().start().unwrap();
        let (member, mut holder) = ServerMember::start(&node).unwrap();

        // The callback runs at once or at another member's arrival, and its panic fails the node.
        let channel = node.join("#room").unwrap();
        channel.on_ready(|| panic!("the callback panicked"));
        let other_node = settings.start().unwrap();
        let _other_channel = other_node.join("#room").unwrap();

        let error = holder.run_until_closed(&member).unwrap_err();
        assert_eq!(
            error.to_string(),
            "the node has failed: the callback panicked"
        );
    }
}
