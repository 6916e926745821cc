//! Everything that the chat shows, and how the events of [`Chat`] change it.

use std::collections::BTreeSet;
use std::time::SystemTime;

use anyhow::{Result, ensure};
use tersecast::chat::{Chat, ChatEvent, Topic};
use tersecast::{Error, Event, Member, Node, Notice, Request};
use tracing::debug;

use super::editor::LineEditor;
use super::tab::Tab;
use super::transcript::EntryKind;

/// The state of the chat.
///
/// # Invariants
///
/// From the first [`join`](Self::join) on, there is at least one tab, and `current` is the
/// index of a tab.
#[derive(Debug)]
pub struct State {
    pub node: Node,
    pub chat: Chat,
    pub editor: LineEditor,
    /// The interfaces that have been reported down and not up again.
    pub down_interfaces: BTreeSet<String>,
    pub should_quit: bool,
    /// One for each channel, in the order of joining.
    tabs: Vec<Tab>,
    current: usize,
}

impl State {
    /// A state with no tab. The caller must join a channel before anything else.
    pub fn new(node: Node, chat: Chat) -> Self {
        Self {
            node,
            chat,
            editor: LineEditor::default(),
            down_interfaces: BTreeSet::new(),
            should_quit: false,
            tabs: Vec::new(),
            current: 0,
        }
    }

    pub fn tabs(&self) -> &[Tab] {
        &self.tabs
    }

    pub fn current_index(&self) -> usize {
        self.current
    }

    /// The tab that is on the screen.
    pub fn tab(&self) -> &Tab {
        &self.tabs[self.current]
    }

    pub fn tab_mut(&mut self) -> &mut Tab {
        &mut self.tabs[self.current]
    }

    /// Shows the tab with this index. An index past the last tab wraps round.
    pub fn select_tab(&mut self, index: usize) {
        debug_assert!(!self.tabs.is_empty());
        self.current = index % self.tabs.len();
    }

    pub fn select_next_tab(&mut self) {
        self.select_tab(self.current + 1);
    }

    pub fn select_previous_tab(&mut self) {
        // Add the number of tabs first, so that stepping back from tab 0 cannot underflow.
        self.select_tab(self.current + self.tabs.len() - 1);
    }

    /// Joins a channel, unless it has been joined already, and shows its tab.
    pub fn join(&mut self, channel: &str) -> Result<(), Error> {
        self.chat.join(channel)?;

        if let Some(index) = self.index_of(channel) {
            self.select_tab(index);
        } else {
            debug!(?channel, "opened a tab");
            self.tabs.push(Tab::new(channel));
            self.select_tab(self.tabs.len() - 1);
        }
        Ok(())
    }

    /// Leaves the channel that is on the screen, and shows the next one.
    pub fn leave_current_channel(&mut self) -> Result<()> {
        ensure!(
            self.tabs.len() > 1,
            "this is your last channel; /quit ends the chat"
        );

        let tab = self.tabs.remove(self.current);
        debug!(channel = ?tab.channel, "closed a tab");
        self.chat.leave(&tab.channel);
        // The next tab has moved into this index, unless the last one was removed.
        self.select_tab(self.current);
        Ok(())
    }

    /// Adds a line to the tab that is on the screen.
    pub fn show(&mut self, kind: EntryKind, text: &str) {
        self.tab_mut().transcript.push(kind, text);
    }

    /// Applies an event. One that belongs to no channel goes to the tab on the screen.
    pub fn handle_event(&mut self, event: ChatEvent) {
        match event {
            // A program that is no chat member can reach this one only through a room.
            ChatEvent::Room {
                event: Event::Direct(message) | Event::Request(Request { message, .. }),
                ..
            } => self.handle_direct_message(message.from, &message.payload, message.sent_at),
            ChatEvent::Room { room, event } => {
                if let Some(index) = self.index_of(&room) {
                    self.tabs[index].handle_event(event);
                }
            }
            ChatEvent::Direct {
                from,
                text,
                sent_at,
            } => self.handle_direct_message(from, text.as_bytes(), sent_at),
            ChatEvent::Invited { from, room } => {
                self.show(
                    EntryKind::Info,
                    &format!("{from} invites you: /join {room}"),
                );
            }
            ChatEvent::Topic(topic) => self.handle_topic(&topic),
            ChatEvent::Presence { member, status } => {
                let text = match status {
                    Some(status) => format!("{member} is on the network {status}"),
                    None => format!("{member} is off the network"),
                };
                self.show(EntryKind::Info, &text);
            }
            ChatEvent::Notice(notice) => self.handle_notice(&notice),
            _ => {}
        }
    }

    fn handle_direct_message(&mut self, from: Member, text: &[u8], sent_at: Option<SystemTime>) {
        let time = sent_at.unwrap_or_else(SystemTime::now);
        let kind = EntryKind::Received {
            from,
            number: None,
            is_backfilled: false,
        };
        let text = [b"(to you) ", text].concat();
        self.tab_mut().transcript.insert(time, kind, &text);
    }

    fn handle_topic(&mut self, topic: &Topic) {
        let index = self.index_of(&topic.room).unwrap_or(self.current);
        let text = format!("{} set the topic: {}", topic.by, topic.text);
        self.tabs[index].transcript.push(EntryKind::Info, &text);
    }

    fn handle_notice(&mut self, notice: &Notice) {
        match notice {
            Notice::InterfaceDown { interface, .. } => {
                self.down_interfaces.insert(interface.clone());
            }
            Notice::InterfaceUp { interface } => {
                self.down_interfaces.remove(interface);
            }
            _ => {}
        }
        self.show(EntryKind::Warning, &notice.to_string());
    }

    /// The index of a channel's tab. Case does not count in a channel's name.
    fn index_of(&self, channel: &str) -> Option<usize> {
        let wanted = channel.to_uppercase();
        self.tabs
            .iter()
            .position(|tab| tab.channel.to_uppercase() == wanted)
    }
}
