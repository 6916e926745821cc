//! Checks and converts the arguments of calls. Each error names the argument.

use std::time::Duration;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDelta, PyMemoryView, PyString};
use tersecast::MemberId;

use crate::errors::InvalidError;
use crate::member::Member;

/// The longest time: a hundred years. Every system's clock can count that far ahead.
const MAX_SECONDS: f64 = 100.0 * 365.25 * 24.0 * 3600.0;

/// Any object, as the app gave it.
pub type Argument<'py> = Bound<'py, PyAny>;

/// Converts a time to seconds. `None` and infinity mean no limit, and give `None`.
#[pyfunction]
pub fn seconds(name: &str, value: &Argument<'_>) -> PyResult<Option<f64>> {
    const EXPECTED: &str = "a number of seconds or a timedelta";

    if value.is_none() {
        return Ok(None);
    }
    if value.is_instance_of::<PyBool>() {
        return Err(wrong_type(name, EXPECTED, value));
    }

    let seconds: f64 = match value.extract() {
        Ok(seconds) => seconds,
        // An integer may be too large for a float.
        Err(error) if !error.is_instance_of::<PyTypeError>(value.py()) => f64::MAX,
        Err(_) if value.is_instance_of::<PyDelta>() => {
            value.call_method0("total_seconds")?.extract()?
        }
        Err(_) => return Err(wrong_type(name, EXPECTED, value)),
    };

    if seconds == f64::INFINITY {
        return Ok(None);
    }
    if seconds.is_nan() || seconds < 0.0 {
        let problem = format!("{name} must be 0 seconds or more, not {seconds}");
        return Err(InvalidError::new_err(problem));
    }
    if seconds > MAX_SECONDS {
        let problem = format!("{name} must be from 0 seconds to 100 years");
        return Err(InvalidError::new_err(problem));
    }
    Ok(Some(seconds))
}

pub fn timeout(value: &Argument<'_>) -> PyResult<Option<Duration>> {
    Ok(seconds("timeout", value)?.map(Duration::from_secs_f64))
}

pub fn text<'a>(name: &str, value: &'a Argument<'_>) -> PyResult<&'a str> {
    match value.cast::<PyString>() {
        Ok(text) => text.to_str(),
        Err(_) => Err(wrong_type(name, "a str", value)),
    }
}

/// Converts an iterable of strings. A single string is a list of one, and not of its letters.
pub fn texts(name: &str, value: &Argument<'_>) -> PyResult<Vec<String>> {
    if value.is_instance_of::<PyString>() {
        return Ok(vec![text(name, value)?.to_owned()]);
    }
    let Ok(items) = value.try_iter() else {
        return Err(wrong_type(name, "a str or an iterable of str", value));
    };

    let item_name = format!("each item of {name}");
    let mut texts = Vec::new();
    for item in items {
        texts.push(text(&item_name, &item?)?.to_owned());
    }
    Ok(texts)
}

/// Converts a count or a message's number.
pub fn whole_number(name: &str, value: &Argument<'_>) -> PyResult<u64> {
    match value.extract() {
        Ok(number) => Ok(number),
        Err(error) if error.is_instance_of::<PyTypeError>(value.py()) => {
            Err(wrong_type(name, "an int", value))
        }
        Err(_) => Err(InvalidError::new_err(format!(
            "{name} must be from 0 to {}",
            u64::MAX
        ))),
    }
}

/// Converts a member, or a member's id.
pub fn recipient(value: &Argument<'_>) -> PyResult<MemberId> {
    if let Ok(member) = value.cast::<Member>() {
        return Ok(member.get().0.id());
    }
    match value.cast::<PyString>() {
        Ok(id) => id.to_str()?.parse().map_err(|cause| {
            InvalidError::new_err(format!(
                "{cause}. To send by name, pick the Member from the channel's readers()"
            ))
        }),
        Err(_) => Err(wrong_type("to", "a Member or its id", value)),
    }
}

/// The bytes of a message. They cannot change, so they may be read without the interpreter.
pub enum Payload<'py> {
    Bytes(Bound<'py, PyBytes>),
    Text(Bound<'py, PyString>),
}

impl<'py> Payload<'py> {
    pub fn new(name: &str, value: &Argument<'py>) -> PyResult<Self> {
        if let Ok(bytes) = value.cast::<PyBytes>() {
            return Ok(Self::Bytes(bytes.clone()));
        }
        if let Ok(text) = value.cast::<PyString>() {
            return Ok(Self::Text(text.clone()));
        }

        // Another thread could change any other buffer, and it need not be contiguous. So copy it.
        match PyMemoryView::from(value) {
            Ok(view) => Ok(Self::Bytes(view.call_method0("tobytes")?.cast_into()?)),
            Err(error) if error.is_instance_of::<PyTypeError>(value.py()) => {
                Err(wrong_type(name, "a str or a bytes-like object", value))
            }
            Err(error) => Err(error),
        }
    }

    /// Returns the bytes. It fails for text that cannot be written in UTF-8.
    pub fn bytes(&self) -> PyResult<&[u8]> {
        match self {
            Self::Bytes(bytes) => Ok(bytes.as_bytes()),
            Self::Text(text) => Ok(text.to_str()?.as_bytes()),
        }
    }

    /// Returns a copy of an argument's bytes, for a call that outlives the argument.
    pub fn copy(value: &Argument<'py>) -> PyResult<Vec<u8>> {
        Ok(Self::new("payload", value)?.bytes()?.to_vec())
    }
}

/// Returns the error for an argument of the wrong type. It does not quote the value, which could be
/// a payload or a key.
pub fn wrong_type(name: &str, expected: &str, value: &Argument<'_>) -> PyErr {
    match value.get_type().name() {
        Ok(actual) => PyTypeError::new_err(format!("{name} must be {expected}, not {actual}")),
        Err(error) => error,
    }
}
