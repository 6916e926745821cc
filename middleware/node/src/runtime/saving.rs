//! The writes to the store. Each is called with the store's lock held, and takes the state lock
//! only for its short steps, so the node keeps running during the disk I/O.

use std::time::Instant;

use bytes::Bytes;
use tersecast_protocol::{ChannelId, Name, Record};

use super::shared::Shared;
use super::state::State;
use crate::error::{Error, Result};
use crate::store::Store;

/// Brings the store up to date with the endpoint, which can then confirm what has been written.
pub(super) fn save_changes(store: &mut Store, shared: &Shared) -> Result<()> {
    // Changes from a failed write go first. Until they are on disk, no more are taken.
    write_backlog(store, shared)?;

    let changes = shared.update(|state, _| state.take_changes());
    store.queue_changes(changes);
    write_backlog(store, shared)?;

    // Every write saves the clock too, so this matters only to an idle store.
    store.save_clock_if_due()
}

fn write_backlog(store: &mut Store, shared: &Shared) -> Result<()> {
    if store.has_backlog() {
        store.write_backlog()?;
        // The changes are on disk, so the endpoint may confirm their messages.
        shared.update(|state, now| state.endpoint.mark_saved(now));
    }
    Ok(())
}

/// Writes reliable messages to the store, and only then queues them. Returns the number of the
/// first, or fails with [`Error::Full`] at once if the send queue has no room.
///
/// The order matters. If a message left first and the machine then crashed, the restarted node
/// would use its number again. So the endpoint first *stages* the messages, which numbers them and
/// yields their records but sends nothing. The store's lock keeps other threads from staging the
/// same numbers meanwhile.
pub(crate) fn save_and_send(
    store: &mut Store,
    shared: &Shared,
    channel: ChannelId,
    name: &Name,
    payloads: &[Bytes],
) -> Result<u64> {
    let records = shared.update(|state, now| state.stage(now, channel, payloads))?;
    commit_staged(store, shared, channel, name, records)
}

/// Saves and sends one batch of each channel's [async sends](super::async_sends), where there is
/// room, and tells their tasks the outcome.
pub(super) fn save_async_sends(store: &mut Store, shared: &Shared) {
    let channels = shared.lock().async_sends.channels();
    for channel in channels {
        let take_batch = |state: &mut State, now: Instant| {
            if !state.has_room_to_stage(now, channel) {
                return None;
            }
            let batch = state
                .async_sends
                .begin_batch(channel, shared.queue_bytes())?;
            let records = state.stage(now, channel, &batch.payloads);
            Some((batch, records))
        };
        let Some((batch, records)) = shared.update(take_batch) else {
            continue;
        };

        let first_number =
            records.and_then(|records| commit_staged(store, shared, channel, &batch.name, records));

        let mut state = shared.lock();
        state.async_sends.finish_batch(batch, first_number);
        shared.notify_waiters(state);
    }
}

fn commit_staged(
    store: &mut Store,
    shared: &Shared,
    channel: ChannelId,
    name: &Name,
    records: Vec<Record>,
) -> Result<u64> {
    store.write_records(name, &records)?;
    shared
        .update(|state, now| state.endpoint.send_staged(now, channel, records))
        .map_err(Error::from_protocol)
}
