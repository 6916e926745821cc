//! The handle on a running member of a group.

use std::mem::MaybeUninit;
use std::time::Duration;

use super::channel::Channel;
use super::lists::{Members, Names};
use super::member::Member;
use super::subscription::Subscription;
use crate::ffi::input::{Text, required, timeout};
use crate::ffi::output::Out;
use crate::ffi::process::{self, Process, Threaded, live};
use crate::status::{Error, Result, Status, call};
use crate::wait::Task;

/// A flag for a join or a subscription: also fetch the earlier reliable messages that any member
/// still holds. They come in any order, until a TERSECAST_EVENT_CAUGHT_UP.
pub const TERSECAST_JOIN_HISTORY: u32 = 1;

/// A flag for a join: get no messages. Other members then do not wait for this one to confirm any.
pub const TERSECAST_JOIN_SEND_ONLY: u32 = 2;

/// A running member of a group.
pub struct Node {
    node: tersecast::Node,
    process: Process,
}

impl Node {
    pub(super) fn start(builder: tersecast::Builder) -> Result<Self> {
        let node = process::starting_threads(|| builder.start())?;
        let process = Process::current();
        Ok(Self { node, process })
    }
}

impl Threaded for Node {
    fn process(&self) -> Process {
        self.process
    }
}

/// Starts a member of a group.
///
/// `settings` is the text of a TOML config file, such as `name = "helm"`, or NULL for the defaults.
/// Nothing leaves the host until the settings name an `interface`. For a key as bytes, a group in
/// memory or a value that comes from a user, see `tersecast_builder_new`.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_start(
    settings: Text,
    node: Option<&mut MaybeUninit<*mut Node>>,
) -> Status {
    call(|| {
        let out = Out::required("node", node)?;
        let settings = settings.optional("settings")?.unwrap_or_default();

        let builder = tersecast::Node::builder().config_text(settings)?;
        out.give(Node::start(builder)?);
        Ok(())
    })
}

/// Waits up to `timeout_ms` for what has been sent to be confirmed, says goodbye, and stops the
/// node. The goodbye takes a few round trips, even with a timeout of 0.
///
/// The node has stopped whatever the outcome, unless an argument was wrong. It must still be freed.
/// TERSECAST_ERROR_UNCONFIRMED or TERSECAST_ERROR_TIMEOUT means that some messages may not have
/// arrived, and TERSECAST_ERROR_CLOSED that another call has closed the node.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_close(node: Option<&Node>, timeout_ms: i64) -> Status {
    call(|| {
        let node = &live("node", node)?.node;
        Ok(node.close_timeout(timeout(timeout_ms)?)?)
    })
}

/// Starts a `tersecast_node_close` on another thread. It never blocks, and neither does freeing the
/// node afterwards.
///
/// Receiving gives TERSECAST_ERROR_CLOSED once the close has finished. A program that exits before
/// that cuts it short.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_begin_close(node: Option<&Node>, timeout_ms: i64) -> Status {
    call(|| {
        let node = &live("node", node)?.node;
        let timeout = timeout(timeout_ms)?;

        // The close goes on without its future, which matters only if the thread cannot start.
        let closing = process::starting_threads(|| node.close_async(timeout));
        match Task::start(closing).wait(Duration::ZERO) {
            Some(Err(error)) if error.status == Status::TERSECAST_ERROR_SYSTEM => Err(error),
            _ => Ok(()),
        }
    })
}

/// Frees a node. If it is still running, this first closes it with a timeout of two seconds.
///
/// Its channels and other handles stay valid, and must be freed too.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_free(node: Option<Box<Node>>) {
    process::free(node);
}

/// Joins a channel. Each call gives a handle with its own queue of events.
///
/// `name` has 1 to 64 bytes and no control characters, and its case does not matter. `flags` is 0,
/// TERSECAST_JOIN_HISTORY or TERSECAST_JOIN_SEND_ONLY.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_join(
    node: Option<&Node>,
    name: Text,
    flags: u32,
    channel: Option<&mut MaybeUninit<*mut Channel>>,
) -> Status {
    call(|| {
        let out = Out::required("channel", channel)?;
        let node = &live("node", node)?.node;
        let name = name.required("name")?;

        let channel = match flags {
            0 => node.join(name)?,
            TERSECAST_JOIN_HISTORY => node.join_with_history(name)?,
            TERSECAST_JOIN_SEND_ONLY => node.join_to_send(name)?,
            _ => {
                let allowed = "0, TERSECAST_JOIN_HISTORY or TERSECAST_JOIN_SEND_ONLY";
                return Err(wrong_flags(flags, allowed));
            }
        };
        out.give(Channel::new(channel));
        Ok(())
    })
}

/// Follows every channel whose name matches `pattern`, whether it exists yet or not.
///
/// In a pattern, a star stands for any run of characters. `flags` is 0 or TERSECAST_JOIN_HISTORY.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_subscribe(
    node: Option<&Node>,
    pattern: Text,
    flags: u32,
    subscription: Option<&mut MaybeUninit<*mut Subscription>>,
) -> Status {
    call(|| {
        let out = Out::required("subscription", subscription)?;
        let node = &live("node", node)?.node;
        let pattern = pattern.required("pattern")?;

        let subscription = match flags {
            0 => node.subscribe(pattern)?,
            TERSECAST_JOIN_HISTORY => node.subscribe_with_history(pattern)?,
            _ => return Err(wrong_flags(flags, "0 or TERSECAST_JOIN_HISTORY")),
        };
        out.give(Subscription::new(subscription));
        Ok(())
    })
}

fn wrong_flags(flags: u32, allowed: &str) -> Error {
    Error::invalid(format!("`flags` is {flags:#x}, and must be {allowed}"))
}

/// Waits until a node that has just started has had time to hear from the rest of its group. Its
/// lists of members and channels may be incomplete before that.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_wait_for_discovery(
    node: Option<&Node>,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let node = &live("node", node)?.node;
        Ok(node.wait_for_discovery(timeout(timeout_ms)?)?)
    })
}

/// Lists the channels that this or any other live member has joined, in order: those that match
/// `pattern`, or all if that is NULL.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_channels(
    node: Option<&Node>,
    pattern: Text,
    names: Option<&mut MaybeUninit<*mut Names>>,
) -> Status {
    call(|| {
        let out = Out::required("names", names)?;
        let node = &live("node", node)?.node;

        let names = match pattern.optional("pattern")? {
            Some(pattern) => node.channels_matching(pattern)?,
            None => node.channels(),
        };
        out.give(Names::new(names));
        Ok(())
    })
}

/// Gives this member, as the others see it. Free it with `tersecast_member_free`.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_member(
    node: Option<&Node>,
    member: Option<&mut MaybeUninit<*mut Member>>,
) -> Status {
    call(|| {
        let out = Out::required("member", member)?;
        let node = &live("node", node)?.node;
        out.give(Member::new(node.member()));
        Ok(())
    })
}

/// Lists the other live members of `channel`, or of the whole group if that is NULL. This node need
/// not have joined the channel.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_members(
    node: Option<&Node>,
    channel: Text,
    members: Option<&mut MaybeUninit<*mut Members>>,
) -> Status {
    call(|| {
        let out = Out::required("members", members)?;
        let node = &live("node", node)?.node;

        let members = match channel.optional("channel")? {
            Some(channel) => node.members_of(channel),
            None => node.members(),
        };
        out.give(Members::new(members));
        Ok(())
    })
}

/// Stops or resumes transmitting. A silent node still receives, and what it sends stays queued.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_set_silent(node: Option<&Node>, is_silent: bool) -> Status {
    call(|| {
        live("node", node)?.node.set_silent(is_silent);
        Ok(())
    })
}

/// Tells whether the node is silent.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_node_is_silent(
    node: Option<&Node>,
    is_silent: Option<&mut MaybeUninit<bool>>,
) -> Status {
    call(|| {
        let is_silent = required("is_silent", is_silent)?.write(false);
        *is_silent = live("node", node)?.node.is_silent();
        Ok(())
    })
}
