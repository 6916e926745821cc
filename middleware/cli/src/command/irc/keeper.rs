//! The server's own member. It stays in the rooms that clients have been in, so that there is history to come back
//! to, and it remembers how far each nick has read.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{self, Receiver, Sender};
use std::task::Poll;
use std::thread::{self, Thread};

use anyhow::Result;
use parking_lot::Mutex;
use tersecast::chat::{Chat, ChatEvent};
use tersecast::{Channel, Member, MemberId, Node};

use super::session::unparker;
use super::text::fold;
use crate::output::warn;

/// Every keeper is in this channel, by which clients know to leave it out.
const KEEPERS: &str = "&irc";
const MOST_ROOMS: usize = 256;
const MOST_BOOKMARKS: usize = 4096;

/// For each sender in a room, the number after the last message that has been read.
pub type Bookmark = BTreeMap<MemberId, u64>;

#[derive(Debug)]
pub struct Keeper {
    node: Node,
    keepers: Channel,
    visits: Sender<String>,
    work: Mutex<(Chat, Receiver<String>)>,
    thread: Thread,
    /// By nick and room, oldest first.
    bookmarks: Mutex<VecDeque<([String; 2], Bookmark)>>,
    /// The threads of the clients here, by nick.
    owners: Mutex<BTreeMap<String, Thread>>,
}

impl Keeper {
    /// The same thread must then [run](Self::run) it.
    pub fn start(node: &Node) -> Result<Self> {
        let (keepers, (visits, visited)) = (node.join(KEEPERS)?, mpsc::channel());
        let (work, bookmarks, owners) =
            (Mutex::new((Chat::start_invisible(node)?, visited)), Mutex::default(), Mutex::default());
        Ok(Self { node: node.clone(), keepers, visits, work, thread: thread::current(), bookmarks, owners })
    }

    /// Returns when the node has closed.
    pub fn run(&self) {
        let ((chat, visited), mut rooms, waker) = (&mut *self.work.lock(), VecDeque::new(), unparker());
        loop {
            for room in visited.try_iter() {
                rooms.retain(|known| *known != fold(&room));
                (rooms.len() >= MOST_ROOMS)
                    .then(|| rooms.pop_front().map(|oldest: String| chat.leave(&oldest)));
                chat.join(&room).map(|()| rooms.push_back(fold(&room))).unwrap_or_else(warn);
            }
            match chat.poll_recv(&mut std::task::Context::from_waker(&waker)) {
                Poll::Ready(Ok(ChatEvent::Notice(notice))) => warn(notice),
                Poll::Ready(Ok(_)) => {}
                Poll::Ready(Err(_)) => return self.owners.lock().values().for_each(Thread::unpark),
                Poll::Pending => thread::park(),
            }
        }
    }

    pub fn is_running(&self) -> bool {
        std::iter::repeat_with(|| self.keepers.try_recv())
            .find(|event| !matches!(event, Ok(Some(_))))
            .is_some_and(|end| end.is_ok())
    }

    pub fn visit(&self, room: &str) {
        let _closing = self.visits.send(room.into());
        self.thread.unpark();
    }

    /// This keeper and the others.
    pub fn all(&self) -> Vec<Member> {
        self.keepers.members().into_iter().chain([self.node.member()]).collect()
    }

    /// Takes a nick for this thread's client, unless a client here or a member of the chat has it.
    pub fn claim(&self, nick: &str) -> bool {
        let keepers = self.all();
        let is_taken = self
            .node
            .members_of("&chat")
            .iter()
            .any(|member| member.is_called(nick) && !keepers.contains(member));
        let mut owners = self.owners.lock();
        !is_taken
            && !owners.contains_key(&fold(nick))
            && owners.insert(fold(nick), thread::current()).is_none()
    }

    pub fn release(&self, nick: &str) {
        self.owners.lock().remove(&fold(nick));
    }

    pub fn bookmark(&self, nick: &str, room: &str) -> Option<Bookmark> {
        let key = [nick, room].map(fold);
        self.bookmarks.lock().iter().find(|(known, _)| *known == key).map(|(_, bookmark)| bookmark.clone())
    }

    pub fn set_bookmark(&self, nick: &str, room: &str, bookmark: Bookmark) {
        let (key, mut bookmarks) = ([nick, room].map(fold), self.bookmarks.lock());
        bookmarks.retain(|(known, _)| *known != key);
        (bookmarks.len() >= MOST_BOOKMARKS).then(|| bookmarks.pop_front());
        bookmarks.push_back((key, bookmark));
    }
}
