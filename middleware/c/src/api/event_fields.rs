//! The functions that read an event's fields. Each gives 0, false or NULL for a field that the
//! event does not have.

use std::ffi::{CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr;
use std::time::{SystemTime, UNIX_EPOCH};

use tersecast::{Event as Inner, Notice};

use super::event::Event;
use super::kinds::{Delivery, Departure, EventKind, NoticeKind};
use super::member::Member;
use crate::ffi::input::required;
use crate::ffi::output;
use crate::status::answer;

/// Returns what `field` finds in the event, or `absent` if that is nothing or the event is NULL.
fn read<'a, T: Copy>(
    event: Option<&'a Event>,
    absent: T,
    field: impl FnOnce(&'a Event) -> Option<T>,
) -> T {
    answer(absent, || {
        let event = required("event", event)?;
        Ok(field(event).unwrap_or(absent))
    })
}

/// Returns the event's kind, which says what other fields it has. For any field that it does not
/// have, the functions below return 0, false or NULL.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_kind(event: Option<&Event>) -> EventKind {
    let absent = EventKind::TERSECAST_EVENT_UNKNOWN;
    read(event, absent, |event| Some(event.kind))
}

/// Returns the name of the event's channel. From a subscription, it is "" for a notice about the
/// whole node.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_channel(event: Option<&Event>) -> *const c_char {
    read(event, ptr::null(), |event| {
        Some(event.terminated_channel.of(&event.channel))
    })
}

/// Returns the member that sent the message, or that the event is about.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_member(event: Option<&Event>) -> *const Member {
    read(event, ptr::null(), |event| {
        let member = match &event.event {
            Inner::Joined(member) | Inner::Left(member, _) | Inner::Removed(member, _) => member,
            Inner::Gap(gap) => &gap.from,
            _ => &event.message()?.from,
        };
        let member = event.member.get_or_init(|| Member::new(member.clone()));
        Some(ptr::from_ref(member))
    })
}

/// Returns the message's bytes, and sets `length` to their number unless that is NULL. They have no
/// NUL at the end, and no particular alignment. Even an empty message's pointer is not NULL.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_payload(
    event: Option<&Event>,
    length: Option<&mut MaybeUninit<usize>>,
) -> *const c_void {
    let payload = read(event, None, |event| Some(Some(&event.message()?.payload)));
    output::write(length, payload.map_or(0, |payload| payload.len()));
    match payload {
        None => ptr::null(),
        // An empty slice may point anywhere, and `memcpy` wants a real address even for no bytes.
        Some(payload) if payload.is_empty() => c"".as_ptr().cast(),
        Some(payload) => payload.as_ptr().cast(),
    }
}

/// Returns the message as a string, or NULL if it is not UTF-8 or has a NUL in it. For a notice, it
/// returns a sentence for the operator.
///
/// The text is whatever another member sent, so escape its control characters for a terminal.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_text(event: Option<&Event>) -> *const c_char {
    read(event, ptr::null(), |event| {
        let text = event.text.get_or_init(|| match &event.event {
            Inner::Notice(notice) => CString::new(notice.to_string().replace('\0', "\\0")).ok(),
            _ => CString::new(event.message()?.text()?).ok(),
        });
        Some(text.as_ref()?.as_ptr())
    })
}

/// Returns the key of a latest value or of a removal, as a string.
///
/// A member that is written in another language can put a NUL in a key. So this also sets `length`
/// to the key's full length, unless that is NULL.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_key(
    event: Option<&Event>,
    length: Option<&mut MaybeUninit<usize>>,
) -> *const c_char {
    let mut key_length = 0;
    let key = read(event, ptr::null(), |event| {
        let key = match &event.event {
            Inner::Removed(_, key) => key,
            _ => event.message()?.key.as_ref()?,
        };
        key_length = key.len();
        Some(event.terminated_key.of(key))
    });
    output::write(length, key_length);
    key
}

/// Returns the class of a message, or of the messages in a gap.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_delivery(event: Option<&Event>) -> Delivery {
    let absent = Delivery::TERSECAST_DELIVERY_NONE;
    read(event, absent, |event| match &event.event {
        Inner::Gap(gap) => Some(gap.delivery.into()),
        _ => Some(event.message()?.delivery.into()),
    })
}

/// Returns a message's place, from 0, among its sender's messages of that class in that channel.
/// For a gap, it is that of the first missing message.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_number(event: Option<&Event>) -> u64 {
    read(event, 0, |event| match &event.event {
        Inner::Gap(gap) => Some(gap.numbers.start),
        _ => Some(event.message()?.number),
    })
}

/// Returns how many messages a gap or a trimmed history lacks, or how many events a handle that
/// lagged has missed.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_count(event: Option<&Event>) -> u64 {
    read(event, 0, |event| match &event.event {
        Inner::Gap(gap) => Some(gap.count()),
        Inner::Lagged(count) | Inner::Notice(Notice::HistoryTrimmed { count }) => Some(*count),
        _ => None,
    })
}

/// Returns whether the message has a time of sending, as a reliable one to the channel does. Unless
/// `unix_ms` is NULL, it is set to that time by the sender's clock, in milliseconds since 1970.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_sent_at(
    event: Option<&Event>,
    unix_ms: Option<&mut MaybeUninit<i64>>,
) -> bool {
    let sent_at = read(event, None, |event| Some(event.message()?.sent_at));
    output::write(unix_ms, sent_at.map_or(0, to_unix_ms));
    sent_at.is_some()
}

/// Returns whether a reliable message comes outside its sender's order: it may be from before this
/// member joined, or later ones may have been delivered already.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_is_history(event: Option<&Event>) -> bool {
    read(event, false, |event| Some(event.message()?.is_history))
}

/// Returns why a member has gone.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_departure(event: Option<&Event>) -> Departure {
    let absent = Departure::TERSECAST_DEPARTURE_UNKNOWN;
    read(event, absent, |event| match event.event {
        Inner::Left(_, departure) => Some(departure.into()),
        _ => None,
    })
}

/// Returns what a notice is about.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_event_notice(event: Option<&Event>) -> NoticeKind {
    let absent = NoticeKind::TERSECAST_NOTICE_UNKNOWN;
    read(event, absent, |event| match &event.event {
        Inner::Notice(notice) => Some(notice.into()),
        _ => None,
    })
}

/// Converts a time that another member's clock gave, which may be anything.
fn to_unix_ms(time: SystemTime) -> i64 {
    match time.duration_since(UNIX_EPOCH) {
        Ok(after) => i64::try_from(after.as_millis()).unwrap_or(i64::MAX),
        Err(before) => i64::try_from(before.duration().as_millis()).map_or(i64::MIN, |ms| -ms),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_time_may_be_before_1970() {
        let offset = Duration::from_millis(1500);
        assert_eq!(to_unix_ms(UNIX_EPOCH + offset), 1500);
        assert_eq!(to_unix_ms(UNIX_EPOCH - offset), -1500);
    }

    #[test]
    fn a_key_with_a_nul_keeps_its_full_length() {
        let removal = Inner::Removed(member(), "a\0b".into());
        let event = Event::new(removal, "#bridge".into(), None);

        let mut length = MaybeUninit::new(0);
        assert!(!tersecast_event_key(Some(&event), Some(&mut length)).is_null());
        // SAFETY: It was initialised when it was made.
        assert_eq!(unsafe { length.assume_init() }, 3);
    }

    #[test]
    fn an_expiry_is_told_from_a_goodbye() {
        let left = Inner::Left(member(), tersecast::Departure::Expired);
        let event = Event::new(left, "#bridge".into(), None);

        let departure = tersecast_event_departure(Some(&event));
        assert_eq!(departure, Departure::TERSECAST_DEPARTURE_EXPIRED);
    }

    fn member() -> tersecast::Member {
        let group = tersecast::MemoryGroup::new();
        let node = tersecast::Node::builder().in_memory(&group).start();
        node.unwrap().member()
    }
}
