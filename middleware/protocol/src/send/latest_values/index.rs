//! Finds the message that holds each key's value, or its removal.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::limits::BOOKKEEPING_BYTES;
use crate::names::SubscriptionId;
use crate::wire::{KeyHash, KeyList};

/// A key, and its author if this member is a link that forwards it.
#[derive(Debug, Clone, Copy)]
pub(in crate::send) struct Key<'a> {
    pub remote_member: Option<SubscriptionId>,
    pub text: &'a str,
}

impl<'a> Key<'a> {
    /// One of this member's own keys.
    pub fn own(text: &'a str) -> Self {
        Self {
            remote_member: None,
            text,
        }
    }

    /// The key's name in the index.
    #[inline]
    pub(super) fn name(self) -> Cow<'a, str> {
        match self.remote_member {
            Some(author) => Cow::Owned(format!("{}{}", remote_prefix(author), self.text)),
            None => Cow::Borrowed(self.text),
        }
    }
}

/// The prefix of the names of a remote member's keys. It contains a line feed, which no key does,
/// so different members' keys cannot collide.
fn remote_prefix(SubscriptionId(id): SubscriptionId) -> String {
    format!("{id}\n")
}

/// What is known of one key.
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    /// The key's newest message.
    pub number: u64,
    /// Whether that message is a removal.
    is_removed: bool,
    hash: KeyHash,
}

/// The keys of one latest lane. A removed key stays for as long as its removal is held.
///
/// # Invariants
///
/// - `removed` has the number and the name of each entry that is removed, and nothing else.
/// - `removed_bytes` is the [`removal_cost`] of all of those.
/// - `hashes` counts each entry once.
#[derive(Debug, Default)]
pub(super) struct KeyIndex {
    entries: FxHashMap<Box<str>, Entry>,
    removed: BTreeMap<u64, Box<str>>,
    removed_bytes: usize,
    /// How many keys have each hash.
    hashes: BTreeMap<KeyHash, u32>,
}

impl KeyIndex {
    /// How many keys have a value.
    pub fn live_count(&self) -> usize {
        self.entries.len() - self.removed.len()
    }

    pub fn removed_count(&self) -> usize {
        self.removed.len()
    }

    /// At least what the removals count for in the outbox.
    pub fn removed_bytes(&self) -> usize {
        self.removed_bytes
    }

    /// The number of the oldest removal.
    pub fn oldest_removal(&self) -> Option<u64> {
        self.removed.keys().next().copied()
    }

    pub fn get(&self, name: &str) -> Option<Entry> {
        self.entries.get(name).copied()
    }

    /// The number of a key's value, unless it has none.
    #[inline]
    pub fn value_number_mut(&mut self, name: &str) -> Option<&mut u64> {
        let entry = self.entries.get_mut(name)?;
        (!entry.is_removed).then_some(&mut entry.number)
    }

    /// Makes message `number` the value of a key that has none.
    pub fn insert(&mut self, key: Key<'_>, number: u64) {
        let name = key.name();
        self.forget(&name);

        let hash = KeyHash::of(key.remote_member, key.text);
        let entry = Entry {
            number,
            is_removed: false,
            hash,
        };
        self.entries.insert(name.into(), entry);
        *self.hashes.entry(hash).or_default() += 1;
    }

    /// Makes message `number` the removal of a key that has a value.
    pub fn mark_removed(&mut self, name: &str, number: u64) {
        let Some(entry) = self.entries.get_mut(name) else {
            return;
        };
        debug_assert!(!entry.is_removed);
        entry.number = number;
        entry.is_removed = true;
        self.removed.insert(number, name.into());
        self.removed_bytes += removal_cost(name);
    }

    /// Drops a key without trace, and returns the number of its message.
    pub fn forget(&mut self, name: &str) -> Option<u64> {
        let entry = self.entries.remove(name)?;
        if entry.is_removed {
            self.removed.remove(&entry.number);
            self.removed_bytes -= removal_cost(name);
        }
        match self.hashes.get_mut(&entry.hash) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                self.hashes.remove(&entry.hash);
            }
        }
        debug_assert_eq!(self.entries.is_empty(), self.hashes.is_empty());
        debug_assert_eq!(self.removed.is_empty(), self.removed_bytes == 0);
        Some(entry.number)
    }

    /// Drops the key whose removal is message `number`.
    pub fn forget_removal(&mut self, number: u64) {
        if let Some(name) = self.removed.remove(&number) {
            self.forget(&name);
        }
    }

    /// The names of a remote member's keys.
    pub fn names_of(&self, remote_member: SubscriptionId) -> Vec<Box<str>> {
        let prefix = remote_prefix(remote_member);
        let names = self.entries.keys().filter(|name| name.starts_with(&prefix));
        let mut names: Vec<_> = names.cloned().collect();
        // Sorting keeps the hash map's order from having any effect.
        names.sort_unstable();
        names
    }

    /// How many hashes it takes to list every key.
    pub fn hash_count(&self) -> usize {
        self.hashes.len()
    }

    /// Lists at most `max_count` keys, from the hash `first` on. `as_of` is the lane's next number.
    ///
    /// Removed keys are listed too. Readers get their removals in the ordinary way, and one that is
    /// still queued may yet be overwritten with a value.
    pub fn list(&self, first: KeyHash, max_count: usize, as_of: u64) -> KeyList {
        let mut remaining = self.hashes.range(first..).map(|(&hash, _)| hash);
        let hashes: Vec<KeyHash> = remaining.by_ref().take(max_count).collect();
        let last = match hashes.last() {
            Some(&last) if remaining.next().is_some() => last,
            _ => KeyHash::MAX,
        };
        KeyList {
            as_of,
            first,
            last,
            hashes,
            poll: None,
        }
    }
}

/// The most that a key's removal counts for in the outbox: the key, a line feed and bookkeeping.
fn removal_cost(name: &str) -> usize {
    name.len() + 1 + BOOKKEEPING_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn consecutive_lists_rule_out_exactly_the_keys_that_are_not_there() {
        let mut index = KeyIndex::default();
        for number in 0..10 {
            index.insert(Key::own(&number.to_string()), number);
        }
        index.mark_removed("3", 10);
        index.mark_removed("4", 11);
        index.forget_removal(10);

        let mut lists = Vec::new();
        let mut next = Some(KeyHash::MIN);
        while let Some(first) = next {
            let list = index.list(first, 4, 12);
            next = list.last.next();
            lists.push(list);
        }

        let is_ruled_out = |number: &u64| {
            let hash = KeyHash::of(None, &number.to_string());
            lists.iter().any(|list| list.rules_out(hash, *number))
        };
        assert_eq!(lists.len(), 3);
        assert!((0..10).filter(is_ruled_out).eq([3]));
    }
}
