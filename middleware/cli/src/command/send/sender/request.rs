//! Sends each message as a request and prints the reply, for `send --to NAME --request`.

use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;

use anyhow::{Result, bail};
use tersecast::{Channel, Error, Member, Message};

use super::{Sender, Transfer};
use crate::command::send::waiter::{EXPLAIN_WAIT_AFTER, Waiter};
use crate::output::MessageStyle;

/// Asks one member, one request at a time, so that the replies are in the order of the input.
pub struct Requester<'a> {
    channel: &'a Channel,
    recipient: Member,
    style: MessageStyle,
}

impl<'a> Requester<'a> {
    pub fn new(channel: &'a Channel, recipient: Member, style: MessageStyle) -> Self {
        Self {
            channel,
            recipient,
            style,
        }
    }

    fn ask(&self, request: &[u8], waiter: &mut Waiter<'_>) -> Result<Message, Error> {
        let timeout = waiter.deadline.left();
        let (in_progress, ended) = mpsc::channel::<()>();

        // Trying again with a short timeout would send the request again. So it is one call, and
        // another thread says what it is waiting for.
        thread::scope(|scope| {
            scope.spawn(move || {
                if ended.recv_timeout(EXPLAIN_WAIT_AFTER) == Err(RecvTimeoutError::Timeout) {
                    waiter.explain(&format!("{} to reply", self.recipient));
                }
            });
            let reply = self.channel.request(&self.recipient, request, timeout);
            drop(in_progress);
            reply
        })
    }
}

impl Sender for Requester<'_> {
    fn offer(&self, messages: &[&[u8]], waiter: &mut Waiter<'_>) -> Result<usize> {
        let reply = match self.ask(messages[0], waiter) {
            Ok(reply) => reply,
            Err(Error::Timeout) => bail!("timed out: no reply from {}", self.recipient),
            Err(error) => return Err(error.into()),
        };

        let mut stdout = io::stdout().lock();
        self.style.write_line(&mut stdout, &reply.payload)?;
        stdout.flush()?;
        Ok(1)
    }

    /// Each offer has waited for its reply, so nothing is left to wait for.
    fn flush(&self, _: &mut Waiter<'_>) -> Result<()> {
        Ok(())
    }

    fn transfer(&self) -> Option<Transfer> {
        None
    }
}
