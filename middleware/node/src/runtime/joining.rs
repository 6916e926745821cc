//! Joins channels: for a new handle, and for the subscriptions that match one.
//!
//! Without a store, a join is one step under the state lock. With a store, what it has for the
//! channel must be read first, with the state unlocked. A handle's join does that on the app's
//! thread. A subscription's join is left to the saver, since the thread that finds the channel may
//! be the driver.

use tersecast_protocol::{Change, Name, Pattern, Purpose};

use super::saving::save_changes;
use super::shared::Shared;
use super::state::State;
use crate::dispatch::{EventReceiver, HandleParts, JoinMode};
use crate::error::Result;
use crate::store::Store;

impl Shared {
    /// Joins a channel for a new handle.
    pub fn join(&self, name: &Name, mode: JoinMode) -> Result<HandleParts> {
        let purpose = mode.purpose();
        let join = |state: &mut State, now, saved| state.join(now, name, mode, saved);

        // The store's lock may be held for a long write, and reading the store is slow. So leave
        // the store alone if the endpoint has the channel's state already.
        let joined = self.update(|state, now| {
            state.check_health()?;
            if self.has_store() && state.endpoint.needs_saved(name, purpose) {
                return Ok(None);
            }
            join(state, now, Vec::new()).map(Some)
        })?;
        if let Some(joined) = joined {
            return Ok(joined);
        }

        // The store stays locked, so that it cannot change between the read and the join.
        let mut store = self.lock_store();
        let saved = match &mut store {
            Some(store) => read_saved(store, self, name, purpose)?,
            None => Vec::new(),
        };
        self.update(|state, now| join(state, now, saved))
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
        let saved = read_saved(store, shared, &name, Purpose::Read);
        shared.update(|state, now| state.follow(now, &name, saved));
    }
}

/// Returns what the store has for a channel, or nothing if the endpoint has no use for that.
fn read_saved(
    store: &mut Store,
    shared: &Shared,
    name: &Name,
    purpose: Purpose,
) -> Result<Vec<Change>> {
    // Another thread may have joined while this one waited for the store.
    if !shared.lock().endpoint.needs_saved(name, purpose) {
        return Ok(Vec::new());
    }

    // An earlier handle on this channel may have left changes that are not on disk yet.
    save_changes(store, shared)?;
    store.read_channel(name)
}
