//! Lists of members, of channels' names and of latest values. None changes once it is made.

use std::ffi::c_char;
use std::ptr;

use super::event::Event;
use super::member::Member;
use crate::ffi::input::required;
use crate::ffi::output::{self, Terminated};
use crate::status::{Error, Result, answer};

/// A list of members.
pub struct Members {
    items: Vec<Member>,
}

/// A list of channels' names.
pub struct Names {
    items: Vec<(String, Terminated)>,
}

/// A list of events.
pub struct Events {
    items: Vec<Event>,
}

impl Members {
    pub(super) fn new(members: Vec<tersecast::Member>) -> Self {
        let items = members.into_iter().map(Member::new).collect();
        Self { items }
    }
}

impl Names {
    pub(super) fn new(names: Vec<String>) -> Self {
        let with_copy = |name| (name, Terminated::default());
        let items = names.into_iter().map(with_copy).collect();
        Self { items }
    }
}

impl Events {
    pub(super) fn new(items: Vec<Event>) -> Self {
        Self { items }
    }
}

fn item<T>(items: &[T], index: usize) -> Result<&T> {
    items.get(index).ok_or_else(|| {
        let count = items.len();
        Error::invalid(format!("`index` is {index}, and the list has only {count}"))
    })
}

/// Returns how many members the list has.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_members_count(members: Option<&Members>) -> usize {
    answer(0, || Ok(required("members", members)?.items.len()))
}

/// Returns the member at `index`, or NULL if that is beyond the end.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_members_at(members: Option<&Members>, index: usize) -> *const Member {
    answer(ptr::null(), || {
        let members = required("members", members)?;
        Ok(ptr::from_ref(item(&members.items, index)?))
    })
}

/// Frees a list, with its members.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_members_free(members: Option<Box<Members>>) {
    output::free(members);
}

/// Returns how many names the list has.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_names_count(names: Option<&Names>) -> usize {
    answer(0, || Ok(required("names", names)?.items.len()))
}

/// Returns the name at `index`, or NULL if that is beyond the end.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_names_at(names: Option<&Names>, index: usize) -> *const c_char {
    answer(ptr::null(), || {
        let names = required("names", names)?;
        let (name, terminated) = item(&names.items, index)?;
        Ok(terminated.of(name))
    })
}

/// Frees a list, with its names.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_names_free(names: Option<Box<Names>>) {
    output::free(names);
}

/// Returns how many events the list has.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_events_count(events: Option<&Events>) -> usize {
    answer(0, || Ok(required("events", events)?.items.len()))
}

/// Returns the event at `index`, or NULL if that is beyond the end.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_events_at(events: Option<&Events>, index: usize) -> *const Event {
    answer(ptr::null(), || {
        let events = required("events", events)?;
        Ok(ptr::from_ref(item(&events.items, index)?))
    })
}

/// Frees a list, with its events.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_events_free(events: Option<Box<Events>>) {
    output::free(events);
}
