//! The events that carry a payload.

use std::collections::{BTreeMap, VecDeque};
use std::time::UNIX_EPOCH;

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::base::{Event, describe, field};
use crate::arguments::{Argument, wrong_type};
use crate::member::Member;
use crate::reports;

/// How much of a payload a `repr` shows. It is about a line.
const SHOWN_BYTES: usize = 80;

/// What `Message`, `Direct` and `Request` have in common: a sender and a payload.
#[pyclass(frozen, subclass, extends = Event, module = "tersecast")]
pub struct BaseMessage(pub tersecast::Message);

#[pymethods]
impl BaseMessage {
    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("sender", "payload")
    }

    /// The member that sent the message.
    #[getter]
    fn sender(&self) -> Member {
        Member(self.0.from.clone())
    }

    /// The bytes that were sent.
    #[getter]
    fn payload(&self) -> &[u8] {
        &self.0.payload
    }

    /// The payload as text, or None if it is not UTF-8.
    #[getter]
    fn text(&self) -> Option<&str> {
        self.0.text()
    }

    /// The class that the message was sent in.
    #[getter]
    fn delivery<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        reports::delivery(py, self.0.delivery)
    }

    /// The message's place among its sender's messages of this class in this channel, from 0.
    #[getter]
    fn number(&self) -> u64 {
        self.0.number
    }

    /// The key of a latest value, and None for any other message.
    #[getter]
    fn key(&self) -> Option<&str> {
        self.0.key.as_deref()
    }

    /// When a reliable message was sent, by its sender's `time.time()`, and otherwise None.
    #[getter]
    fn sent_at(&self) -> Option<f64> {
        // This is not a `datetime`, which a sender with a wrong clock could make overflow.
        Some(match self.0.sent_at?.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_secs_f64(),
            Err(before) => -before.duration().as_secs_f64(),
        })
    }

    /// Whether the message comes out of its sender's order, as history. See `sort_messages`.
    #[getter]
    fn is_history(&self) -> bool {
        self.0.is_history
    }

    fn __repr__(event: &Bound<'_, Self>) -> PyResult<String> {
        let Self(message) = event.get();
        let mut fields = vec![field(event, "sender")?];

        let length = message.payload.len();
        let shown = PyBytes::new(event.py(), &message.payload[..length.min(SHOWN_BYTES)]).repr()?;
        if length > SHOWN_BYTES {
            fields.push(format!("payload={shown}... ({length} bytes)"));
        } else {
            fields.push(format!("payload={shown}"));
        }

        fields.push(format!("delivery='{}'", message.delivery));
        fields.push(field(event, "number")?);
        if message.key.is_some() {
            fields.push(field(event, "key")?);
        }
        if message.is_history {
            fields.push(field(event, "is_history")?);
        }
        describe(event, fields)
    }
}

/// A message that another member has sent to the whole channel. A node does not get its own.
#[pyclass(frozen, extends = BaseMessage, module = "tersecast")]
pub struct Message;

/// A message for this member alone, from `Channel.send_to` or `Channel.reply`.
#[pyclass(frozen, extends = BaseMessage, module = "tersecast")]
pub struct Direct;

/// A message for this member alone, whose sender is waiting for a `Channel.reply`.
#[pyclass(frozen, extends = BaseMessage, module = "tersecast")]
pub struct Request(pub tersecast::Request);

/// Returns a list of one channel's reliable messages, in the order in which they were sent.
///
/// Use it on history, which comes in any order. It does not rely on the senders' clocks.
#[pyfunction]
pub fn sort_messages<'py>(messages: &Argument<'py>) -> PyResult<Vec<Bound<'py, Message>>> {
    let mut records = Vec::new();
    let mut objects: BTreeMap<_, VecDeque<_>> = BTreeMap::new();
    for item in messages.try_iter()? {
        let item = item?;
        let Ok(object) = item.cast::<Message>() else {
            return Err(wrong_type("each item of messages", "a Message", &item));
        };

        let BaseMessage(record) = object.as_super().get();
        let same = objects.entry((record.from.id(), record.number));
        same.or_default().push_back(object.clone());
        records.push(record.clone());
    }

    // The library sorts its own records. Find the app's object for each.
    tersecast::Message::sort(&mut records);
    let mut sorted = Vec::new();
    for record in records {
        if let Some(same) = objects.get_mut(&(record.from.id(), record.number)) {
            sorted.extend(same.pop_front());
        }
    }
    Ok(sorted)
}
