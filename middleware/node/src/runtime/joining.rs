//! Joins channels: for a new handle, and for the subscriptions that match one.
//!
//! Without a store, a join is one step under the state lock. With a store, what it has for the
//! channel must be read first, with the state unlocked. A handle's join does that on the app's
//! thread. A subscription's join is left to the saver, since the thread that finds the channel may
//! be the driver.

use std::time::Instant;

use tersecast_protocol::{Change, Name, Pattern, Purpose};

use super::saving::save_changes;
use super::shared::Shared;
use super::state::State;
use crate::dispatch::{EventReceiver, HandleParts, JoinMode};
use crate::error::{Error, Result};
use crate::store::Store;

/// What the store has for a channel, or why it could not be read.
type Saved = Result<Vec<Change>>;

impl Shared {
    /// Joins a channel for a new handle.
    pub fn join(&self, name: &Name, mode: JoinMode) -> Result<HandleParts> {
        let purpose = mode.purpose();
        let join = |state: &mut State, now, saved: Saved| state.join(now, name, mode, saved?);

        // The store's lock may be held for a long write, so try without it first.
        if let Some(joined) = join_without_reading(self, name, purpose, join) {
            return joined;
        }
        let mut store = self.lock_store().ok_or(Error::Closed)?;
        join_with_store(&mut store, self, name, purpose, join)
    }

    /// Adds a subscription, and returns its queue.
    pub fn subscribe(&self, pattern: &Pattern, mode: JoinMode) -> Result<EventReceiver> {
        let mut since = None;
        let mut with_untaken = Vec::new();
        if let Some(mut store) = self.lock_store() {
            // An earlier subscription may have left changes that are not on disk yet.
            save_changes(&mut store, self)?;
            since = Some(store.first_subscribed(pattern)?);
            with_untaken = store.channels_with_untaken(pattern)?;
        }

        self.update(|state, now| {
            state.check_open()?;
            let endpoint = &mut state.endpoint;
            match since {
                Some(since) => endpoint.resume_pattern(now, pattern.clone(), since),
                None => endpoint.add_pattern(now, pattern.clone()),
            }

            // The endpoint offers only the channels that are in use, and these may not be.
            state.wanted_channels.extend(with_untaken);
            let dispatcher = &mut state.dispatcher;
            Ok(dispatcher.add_subscription(pattern.clone(), mode, endpoint, now))
        })
    }
}

/// Joins the channels that subscriptions are waiting for. The saver calls this.
pub(super) fn follow_wanted_channels(store: &mut Store, shared: &Shared) {
    while let Some(name) = shared.update(|state, _| state.wanted_channels.pop_first()) {
        let follow = |state: &mut State, now, saved| state.follow(now, &name, saved);
        join_with_store(store, shared, &name, Purpose::Read, follow);
    }
}

/// Calls `join` with what the store has for a channel. The store stays locked, so that it cannot
/// change between the read and the join.
fn join_with_store<T>(
    store: &mut Store,
    shared: &Shared,
    name: &Name,
    purpose: Purpose,
    join: impl Fn(&mut State, Instant, Saved) -> T,
) -> T {
    // Another thread may have joined while this one waited for the store.
    if let Some(joined) = join_without_reading(shared, name, purpose, &join) {
        return joined;
    }

    // An earlier handle on this channel may have left changes that are not on disk yet.
    let saved = save_changes(store, shared).and_then(|()| store.read_channel(name));
    shared.update(|state, now| join(state, now, saved))
}

/// Calls `join`, unless the endpoint needs what the store has for the channel.
///
/// The check and the join are under one lock. Otherwise the node could finish leaving the channel
/// between them, and would then take it up again as if it had never been there.
fn join_without_reading<T>(
    shared: &Shared,
    name: &Name,
    purpose: Purpose,
    join: impl Fn(&mut State, Instant, Saved) -> T,
) -> Option<T> {
    shared.update(|state, now| {
        // A node that is closing refuses the join, whatever its store has.
        if shared.has_store() && !state.is_closing && state.endpoint.needs_saved(name, purpose) {
            return None;
        }
        Some(join(state, now, Ok(Vec::new())))
    })
}
