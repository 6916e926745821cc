//! Passes the group's messages, topics, invitations and trouble on to the client.
//!
//! Here, a channel's *key* is its case-folded name, under which the session keeps it.

use std::time::SystemTime;

use tersecast::chat::{ChatEvent, Topic};
use tersecast::{Delivery, Event, Member, Message, Request};
use tracing::debug;

use super::Session;
use crate::command::irc::names::{fold_case, is_channel_name, to_nick};
use crate::command::irc::text::{MAX_LINE_BYTES, prepend_label, sanitize, split_message};
use crate::output::{count_of, describe_gap, describe_lag};

/// How many messages of history a nick is sent on its first visit to a channel.
const FIRST_VISIT_MESSAGES: usize = 100;

impl Session<'_> {
    /// Turns an event of the client's chat into lines for the client.
    pub(super) fn relay_event(&mut self, event: ChatEvent) {
        let own_nick = self.client.nick.clone();
        match event {
            ChatEvent::Room { room, event } => self.relay_channel_event(&fold_case(&room), event),
            ChatEvent::Direct {
                from,
                text,
                sent_at,
            } => self.send_privmsg(&from, &own_nick, &text, sent_at),
            ChatEvent::Invited { from, room } if is_channel_name(&room) => {
                let prefix = self.nicks.prefix_of(&from);
                self.client
                    .send(format_args!(":{prefix} INVITE {own_nick} {room}"));
            }
            ChatEvent::Topic(topic) => self.relay_topic(topic),
            ChatEvent::Notice(notice) => self.send_notice(&own_nick, &notice.to_string()),
            _ => {}
        }
    }

    fn relay_topic(&mut self, topic: Topic) {
        let Some(channel) = self.channels.get_mut(&fold_case(&topic.room)) else {
            return;
        };
        // The client has this already if it set the topic, or was sent it on joining.
        if channel.topic == topic.text {
            return;
        }

        // A topic records only the name of whoever set it, so the prefix is a bare nick.
        let setter = to_nick(&topic.by);
        let text = sanitize(&topic.text);
        self.client
            .send(format_args!(":{setter} TOPIC {} :{text}", channel.name));
        channel.topic = topic.text;
    }

    /// Relays an event of one channel. Best-effort messages and latest values are not chat.
    fn relay_channel_event(&mut self, key: &str, event: Event) {
        match event {
            Event::Message(message) if message.delivery == Delivery::Reliable => {
                self.receive_message(key, message);
            }
            // A program that is no chat member can reach the client only through a channel.
            Event::Direct(message) | Event::Request(Request { message, .. }) => {
                let own_nick = self.client.nick.clone();
                let text = String::from_utf8_lossy(&message.payload);
                self.send_privmsg(&message.from, &own_nick, &text, message.sent_at);
            }
            Event::CaughtUp => self.release_backlog(key),
            Event::Gap(gap) if gap.delivery == Delivery::Reliable => {
                self.send_channel_notice(key, &describe_gap(&gap));
            }
            Event::Lagged(missed) => self.send_channel_notice(key, &describe_lag(missed)),
            Event::Notice(notice) => self.send_channel_notice(key, &notice.to_string()),
            _ => {}
        }
    }

    fn send_channel_notice(&mut self, key: &str, text: &str) {
        if let Some(channel) = self.channels.get(key) {
            let name = channel.name.clone();
            self.send_notice(&name, text);
        }
    }

    /// Drops a message that the nick has read, and holds back or sends any other.
    fn receive_message(&mut self, key: &str, message: Message) {
        let Some(channel) = self.channels.get_mut(key) else {
            return;
        };
        if channel.was_read_before_join(message.from.id(), message.number) {
            return;
        }

        // Until the history is complete, live messages wait too, so that all can be sorted.
        let Some(backlog) = &mut channel.backlog else {
            self.send_channel_message(key, &message);
            return;
        };
        backlog.push(message);
        if backlog.is_full() {
            self.release_backlog(key);
        }
    }

    /// Sends a channel's backlog in order, if it still has one.
    pub(super) fn release_backlog(&mut self, key: &str) {
        let Some(channel) = self.channels.get_mut(key) else {
            return;
        };
        let Some(backlog) = channel.backlog.take() else {
            return;
        };
        let messages = backlog.into_sorted();

        // A nick that comes back gets all that it missed, but a newcomer only the latest.
        let mut to_skip = 0;
        if channel.is_first_visit() {
            let history_count = messages.iter().filter(|message| message.is_history).count();
            to_skip = history_count.saturating_sub(FIRST_VISIT_MESSAGES);
        }
        debug!(
            nick = ?self.client.nick,
            channel = ?channel.name,
            messages = messages.len(),
            skipped = to_skip,
            "sending the backlog"
        );
        if to_skip > 0 {
            let skipped = count_of(to_skip as u64, "earlier message");
            self.send_channel_notice(key, &format!("a first visit leaves out {skipped}"));
        }

        for message in &messages {
            if message.is_history && to_skip > 0 {
                // Marking it as read keeps it from being sent on the next visit.
                self.mark_read(key, message);
                to_skip -= 1;
            } else {
                self.send_channel_message(key, message);
            }
        }
    }

    fn mark_read(&mut self, key: &str, message: &Message) {
        if let Some(channel) = self.channels.get_mut(key) {
            channel
                .bookmark
                .advance(message.from.id(), message.number + 1);
            self.has_read_since_ping = true;
        }
    }

    fn send_channel_message(&mut self, key: &str, message: &Message) {
        let Some(channel) = self.channels.get(key) else {
            return;
        };
        let name = channel.name.clone();
        self.mark_read(key, message);

        // Without `server-time`, a client would show history as if it had just been said.
        let mut text = String::from_utf8_lossy(&message.payload).into_owned();
        if message.is_history
            && !self.client.connection.has_server_time
            && let Some(sent_at) = message.sent_at
        {
            let time = humantime::format_rfc3339_seconds(sent_at);
            prepend_label(&mut text, &format!("[{time}] "));
        }
        self.send_privmsg(&message.from, &name, &text, message.sent_at);
    }

    /// Sends a text as one `PRIVMSG`, or as several if it is long or has line breaks.
    fn send_privmsg(&mut self, from: &Member, target: &str, text: &str, time: Option<SystemTime>) {
        // Names have at most 64 bytes, so the head leaves most of the line for the text.
        let head = format!(":{} PRIVMSG {target} :", self.nicks.prefix_of(from));
        for part in split_message(text, MAX_LINE_BYTES - head.len()) {
            self.client
                .connection
                .send_with_time(time, format_args!("{head}{part}"));
        }
    }
}
