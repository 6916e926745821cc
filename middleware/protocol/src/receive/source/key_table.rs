//! What a reader knows of one peer's keys: which of them the app has a value for, and how new.
//!
//! A key without a value is *vacant*. It is remembered only while an older value may still arrive,
//! which is until the lane has no hole before the key's newest message.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::limits;
use crate::receive::holes::Holes;
use crate::wire::KeyHash;

/// The most keys that have a value. It is above the writer's limit, because a reader may learn only
/// later which keys the writer has dropped.
const MAX_VALUES: usize = 2 * limits::KEYS;
/// The count of vacant keys from which the reader should close its holes before it takes more. It
/// leaves room for all the keys to become vacant at once, as when their writer expires.
const MANY_VACANT: usize = 2 * MAX_VALUES;
/// The most vacant keys. The margin is for the block that passes [`MANY_VACANT`], and a key list.
const MAX_VACANT: usize = MANY_VACANT + limits::BLOCK_MESSAGES + MAX_VALUES;

/// The number of each key's newest message.
///
/// # Invariants
///
/// - `vacant` has the number and the key of each entry without a value, and nothing else.
/// - At most [`MAX_VALUES`] entries have a value.
#[derive(Debug, Default)]
pub(super) struct KeyTable {
    newest: FxHashMap<Arc<str>, Newest>,
    vacant: BTreeSet<(u64, Arc<str>)>,
}

#[derive(Debug)]
struct Newest {
    /// A clone of the map's key, so that one lookup both updates the number and gives the key.
    key: Arc<str>,
    hash: KeyHash,
    number: u64,
    has_value: bool,
}

impl KeyTable {
    /// Whether [`set`](Self::set) may be called for `key`.
    #[inline]
    pub fn has_room_for(&self, key: &str) -> bool {
        self.value_count() < MAX_VALUES || self.newest.get(key).is_some_and(|entry| entry.has_value)
    }

    pub fn has_many_vacant(&self) -> bool {
        self.vacant.len() >= MANY_VACANT
    }

    /// Records a value. Returns its key if the app should get it, which is unless it is out of
    /// date.
    #[inline]
    pub fn set(&mut self, key: &str, number: u64) -> Option<Arc<str>> {
        let Some(entry) = self.newest.get_mut(key) else {
            return Some(self.insert(key, number, true));
        };
        if number < entry.number {
            return None;
        }
        if !entry.has_value {
            self.vacant.remove(&(entry.number, entry.key.clone()));
            entry.has_value = true;
        }
        entry.number = number;
        Some(entry.key.clone())
    }

    /// Records a removal. Returns its key if the app should get it, which is if it has an older
    /// value.
    pub fn remove(&mut self, key: &str, number: u64) -> Option<Arc<str>> {
        let Some(entry) = self.newest.get_mut(key) else {
            self.insert(key, number, false);
            return None;
        };
        if number < entry.number {
            return None;
        }
        let had_value = std::mem::replace(&mut entry.has_value, false);
        self.vacant.remove(&(entry.number, entry.key.clone()));
        self.vacant.insert((number, entry.key.clone()));
        entry.number = number;
        had_value.then(|| entry.key.clone())
    }

    fn insert(&mut self, key: &str, number: u64, has_value: bool) -> Arc<str> {
        let key: Arc<str> = key.into();
        let entry = Newest {
            key: key.clone(),
            hash: KeyHash::of(None, &key),
            number,
            has_value,
        };
        self.newest.insert(key.clone(), entry);
        if !has_value {
            self.vacant.insert((number, key.clone()));
        }
        debug_assert!(self.value_count() <= MAX_VALUES);
        key
    }

    /// The number and key of each value for whose hash and number `is_wanted` holds, oldest first.
    pub fn select(&self, is_wanted: impl Fn(KeyHash, u64) -> bool) -> Vec<(u64, Arc<str>)> {
        let mut selected = Vec::new();
        for entry in self.newest.values() {
            if entry.has_value && is_wanted(entry.hash, entry.number) {
                selected.push((entry.number, entry.key.clone()));
            }
        }
        // Sorting keeps the hash map's order from having any effect.
        selected.sort_unstable();
        selected
    }

    /// Makes every key vacant, because the app has dropped their values. The same values may then
    /// be set again.
    pub fn clear_values(&mut self) {
        for entry in self.newest.values_mut() {
            entry.has_value = false;
            self.vacant.insert((entry.number, entry.key.clone()));
        }
    }

    /// Forgets the vacant keys of which no older value can arrive, and the oldest of too many.
    #[inline]
    pub fn forget_vacant(&mut self, holes: &Holes) {
        while let Some((number, key)) = self.vacant.first()
            && (*number < holes.first_missing().number() || self.vacant.len() > MAX_VACANT)
        {
            self.newest.remove(key);
            self.vacant.pop_first();
        }
    }

    fn value_count(&self) -> usize {
        self.newest.len() - self.vacant.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Position;

    #[test]
    fn a_key_never_goes_back_to_an_older_value() {
        let mut keys = KeyTable::default();
        assert!(keys.set("x", 5).is_some());
        assert!(keys.set("x", 3).is_none());
        assert!(keys.remove("x", 4).is_none());
        assert!(keys.set("y", 2).is_some());
    }

    #[test]
    fn only_a_key_with_a_value_is_reported_as_removed() {
        let mut keys = KeyTable::default();
        keys.set("x", 0);
        keys.set("y", 1);
        assert!(keys.remove("x", 2).is_some());
        assert!(keys.remove("x", 3).is_none());
        assert!(keys.remove("unknown", 4).is_none());

        keys.clear_values();
        assert!(keys.remove("y", 5).is_none());
    }

    #[test]
    fn a_removed_key_is_remembered_until_the_holes_before_it_have_closed() {
        let mut keys = KeyTable::default();
        let mut holes = Holes::default();
        keys.remove("x", 1);
        holes.mark_done(Position::range_of(1..2));
        keys.forget_vacant(&holes);
        assert!(keys.set("x", 0).is_none());

        holes.mark_done(Position::range_of(0..1));
        keys.forget_vacant(&holes);
        assert!(keys.newest.is_empty());
    }

    #[test]
    fn values_and_vacant_keys_are_bounded_separately() {
        let mut keys = KeyTable::default();
        for number in 0..MAX_VALUES as u64 {
            keys.set(&format!("live {number}"), number);
        }
        for number in 0..2 * MAX_VACANT as u64 {
            keys.remove(&format!("removed {number}"), number);
            keys.forget_vacant(&Holes::default());
        }
        assert_eq!(keys.newest.len(), MAX_VALUES + MAX_VACANT);
        assert!(keys.has_room_for("live 0"));
        assert!(!keys.has_room_for("new"));
    }
}
