//! Finds whom `send` is to send to: the readers of a channel, the channels that match a pattern,
//! or one recipient.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tersecast::{Channel, Error, Member, Node};

use super::waiter::{Waiter, describe_error, list_names};
use crate::network::blame_caller;
use crate::output::{count_of, warn};
use crate::selector::MemberSelector;

/// Waits until a channel has `count` readers.
pub fn wait_for_readers(channel: &Channel, count: usize, waiter: &mut Waiter<'_>) -> Result<()> {
    let wanted = count_of(count as u64, "member");
    let name = channel.name();

    let result = waiter.retry(
        |timeout| channel.wait_for_readers(count, timeout),
        || {
            let present = channel.readers().len();
            Some(format!("{wanted} to read {name}; {present} so far"))
        },
    );
    result.map_err(|error| {
        let cause = describe_error(&error);
        let present = channel.readers().len();
        anyhow!("{cause} with {present} of {wanted} reading {name}")
    })
}

/// Joins the channels that match a pattern, once they have `readers` readers between them.
/// Returns at least one channel.
pub fn join_matching(
    node: &Node,
    pattern: &str,
    readers: usize,
    waiter: &mut Waiter<'_>,
) -> Result<Vec<Channel>> {
    // Refuse a bad pattern before any waiting.
    node.channels_matching(pattern).map_err(blame_caller)?;

    let discovery = waiter.retry(
        |timeout| node.wait_for_discovery(timeout),
        || Some("the members to say which channels they use".into()),
    );
    if let Err(error) = discovery {
        let cause = describe_error(&error);
        bail!("{cause} while looking for channels that match {pattern}");
    }

    // A channel is joined as soon as it is known, since only then do its readers show.
    let channels = RefCell::new(Vec::new());
    let wanted = count_of(readers as u64, "member");
    let present = || count_readers(&channels.borrow());
    let result = waiter.poll(
        || {
            join_further_matches(node, pattern, &mut channels.borrow_mut())?;
            Ok((present() >= readers).then_some(()))
        },
        || {
            if channels.borrow().is_empty() {
                return Some(format!("a member to join a channel that matches {pattern}"));
            }
            Some(format!("{wanted} to read {pattern}; {} so far", present()))
        },
    );

    if channels.borrow().is_empty() {
        warn_of_unusable_interfaces(node);
    }
    if let Err(error) = result {
        let cause = describe_error(&error);
        bail!("{cause} with {} of {wanted} reading {pattern}", present());
    }
    if channels.borrow().is_empty() {
        bail!("no channel that a member has joined matches {pattern}; see --wait-for");
    }
    Ok(channels.into_inner())
}

fn join_further_matches(
    node: &Node,
    pattern: &str,
    channels: &mut Vec<Channel>,
) -> Result<(), Error> {
    // The node lists a channel that it has joined under its own spelling of the name.
    for name in node.channels_matching(pattern)? {
        if !channels.iter().any(|channel| channel.name() == name) {
            channels.push(node.join_to_send(&name)?);
        }
    }
    Ok(())
}

/// Counts the members that read any of the channels.
fn count_readers(channels: &[Channel]) -> usize {
    let readers: BTreeSet<Member> = channels.iter().flat_map(Channel::readers).collect();
    readers.len()
}

/// Notices come only through a channel. This says what they would have, if there is none.
fn warn_of_unusable_interfaces(node: &Node) {
    for interface in node.interfaces() {
        if let Some(trouble) = interface.trouble {
            warn(format_args!("cannot use {}: {trouble}", interface.name));
        }
    }
}

/// Waits until the member that the user has named reads the channel, and returns it.
pub fn find_recipient(
    node: &Node,
    channel: &Channel,
    selector: &MemberSelector,
    waiter: &mut Waiter<'_>,
) -> Result<Member> {
    let name = channel.name();
    let result = waiter.poll(
        || Ok(find_candidates(node, channel, selector)),
        || Some(format!("{selector} to read {name}")),
    );

    let candidates = match result {
        Ok(candidates) => candidates,
        Err(error) => {
            let cause = describe_error(&error);
            let readers = channel.readers();
            if readers.is_empty() {
                bail!("{cause} waiting for {selector}: nobody reads {name}");
            }
            let readers = list_names(&readers);
            bail!("{cause} waiting for {selector}: {name} is read by {readers}");
        }
    };

    if let [recipient] = candidates.as_slice() {
        return Ok(recipient.clone());
    }
    let ids: Vec<String> = candidates
        .iter()
        .map(|member| member.id().to_string())
        .collect();
    bail!(
        "{} readers of {name} are called {selector}; give --to one of their ids: {}",
        ids.len(),
        ids.join(", ")
    )
}

/// Returns the readers that the selector could mean, or `None` if there is none yet.
fn find_candidates(
    node: &Node,
    channel: &Channel,
    selector: &MemberSelector,
) -> Option<Vec<Member>> {
    // The first to answer may have a namesake, so a name counts only once all have had time to.
    let has_heard_all = node.wait_for_discovery(Duration::ZERO).is_ok();

    let mut readers = channel.readers();
    if let Some(member) = readers.iter().find(|member| selector.is_id_of(member)) {
        return Some(vec![member.clone()]);
    }
    readers.retain(|member| selector.matches(member));
    (has_heard_all && !readers.is_empty()).then_some(readers)
}
