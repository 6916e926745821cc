//! The commands by which a client changes itself: `NICK`, `AWAY` and `MODE`.

use std::mem;

use tersecast::chat::Chat;
use tracing::debug;

use super::{Session, start_node, unpark_on_events, wait_for_discovery};
use crate::command::irc::client::Disconnect;
use crate::command::irc::names::{is_channel_name, is_same_name, is_valid_nick};
use crate::command::irc::numeric;

impl Session<'_> {
    /// `NICK` after registration (RFC 2812, section 3.1.2).
    pub(super) fn handle_nick(&mut self, nick: &str) -> Result<(), Disconnect> {
        if nick == self.client.nick {
            return Ok(());
        }
        // Nicks are claimed without regard to case, so such a change keeps the old claim.
        let only_changes_case = is_valid_nick(nick) && is_same_name(nick, &self.client.nick);
        if !only_changes_case && !self.client.claim_nick(nick) {
            return Ok(());
        }

        // The confirmation has the old nick as its prefix.
        self.echo(format_args!("NICK :{nick}"));
        let old_nick = mem::replace(&mut self.client.nick, nick.to_owned());
        if !only_changes_case {
            self.client.server.member.release_nick(&old_nick);
        }

        debug!(
            ?old_nick,
            ?nick,
            "client changed its nick; replacing its member"
        );
        self.replace_member()
    }

    /// Starts a member under the client's new nick, since a member's name cannot change.
    fn replace_member(&mut self) -> Result<(), Disconnect> {
        // The old member goes first, so that the new one never takes it for somebody else.
        self.node.close();

        let node = start_node(self.client)?;
        let mut chat = if self.is_invisible {
            Chat::start_invisible(&node)?
        } else {
            Chat::start(&node)?
        };
        unpark_on_events(&mut chat);

        // The new member takes over the old one's status and channels.
        chat.set_status(&self.away_message)?;
        for channel in self.channels.values_mut() {
            chat.join(&channel.name)?;
            channel.rejoin_as(node.member().id());
        }
        self.chat = chat;
        self.node = node;

        // Without this, the client would be told that everyone had left.
        wait_for_discovery(&self.node)?;
        Ok(())
    }

    /// `AWAY` (RFC 2812, section 4.1). The message is the member's status in the chat.
    pub(super) fn handle_away(&mut self, message: &str) -> Result<(), Disconnect> {
        self.chat.set_status(message)?;
        self.away_message = message.to_owned();

        if message.is_empty() {
            self.client.reply(
                numeric::RPL_UNAWAY,
                ":You are no longer marked as being away",
            );
        } else {
            self.client
                .reply(numeric::RPL_NOWAWAY, ":You have been marked as being away");
        }
        Ok(())
    }

    /// `MODE`, for a channel or for the client itself (RFC 2812, section 3.1.5).
    pub(super) fn handle_mode(
        &mut self,
        target: &str,
        changes: Option<&str>,
    ) -> Result<(), Disconnect> {
        if is_channel_name(target) {
            self.handle_channel_mode(target, changes);
        } else if !is_same_name(target, &self.client.nick) {
            self.client.reply(
                numeric::ERR_USERSDONTMATCH,
                ":Can't change mode for other users",
            );
        } else if let Some(changes) = changes {
            self.change_user_modes(target, changes)?;
        } else {
            let modes = if self.is_invisible { "+i" } else { "+" };
            self.client.reply(numeric::RPL_UMODEIS, modes);
        }
        Ok(())
    }

    fn change_user_modes(&mut self, target: &str, changes: &str) -> Result<(), Disconnect> {
        let changes = UserModeChanges::parse(changes);

        if let Some(is_invisible) = changes.invisible {
            self.is_invisible = is_invisible;
            self.chat.set_invisible(is_invisible)?;
            let sign = if is_invisible { '+' } else { '-' };
            self.echo(format_args!("MODE {target} :{sign}i"));
        }
        if changes.has_unknown_mode {
            self.client
                .reply(numeric::ERR_UMODEUNKNOWNFLAG, ":Unknown MODE flag");
        }
        Ok(())
    }
}

/// What a string such as `+iw` asks for. The only user mode is `i`, for invisible.
#[derive(Debug, Default)]
struct UserModeChanges {
    /// The new value of `i`, if the string names it.
    invisible: Option<bool>,
    has_unknown_mode: bool,
}

impl UserModeChanges {
    /// A sign applies to all the modes up to the next sign. With none, modes are added.
    fn parse(text: &str) -> Self {
        let mut changes = Self::default();
        let mut is_adding = true;
        for character in text.chars() {
            match character {
                '+' => is_adding = true,
                '-' => is_adding = false,
                'i' => changes.invisible = Some(is_adding),
                _ => changes.has_unknown_mode = true,
            }
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_mention_of_a_mode_wins() {
        let invisible = |text| UserModeChanges::parse(text).invisible;

        assert_eq!(invisible("i"), Some(true));
        assert_eq!(invisible("+i-wi"), Some(false));
        assert_eq!(invisible("-i+i-"), Some(true));
        assert_eq!(invisible("+w"), None);
    }

    #[test]
    fn other_modes_are_noticed() {
        assert!(UserModeChanges::parse("+iw").has_unknown_mode);
        assert!(!UserModeChanges::parse("+i-").has_unknown_mode);
    }
}
