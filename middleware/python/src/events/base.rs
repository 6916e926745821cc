//! The base class of events, and the way in which they are shown.

use std::sync::Arc;

use pyo3::prelude::*;

/// Something that happened in a channel, or to the node. This is the base of the event classes.
///
/// Tell them apart with `match` or `isinstance`, and ignore those that you do not know.
#[pyclass(frozen, subclass, module = "tersecast")]
pub struct Event {
    pub channel: Arc<str>,
}

#[pymethods]
impl Event {
    /// The name of the channel. It is empty for a notice about the whole node that comes through a
    /// subscription, a link or a tap.
    #[getter]
    fn channel(&self) -> &str {
        &self.channel
    }

    /// It cannot change, so it is its own copy.
    fn __copy__(event: Bound<'_, Self>) -> Bound<'_, Self> {
        event
    }

    /// It cannot change, so it is its own copy.
    #[pyo3(signature = (_memo, /))]
    fn __deepcopy__<'py>(event: Bound<'py, Self>, _memo: &Bound<'py, PyAny>) -> Bound<'py, Self> {
        event
    }

    fn __repr__(event: &Bound<'_, Self>) -> PyResult<String> {
        let mut fields = Vec::new();
        if let Some(names) = event.getattr_opt("__match_args__")? {
            for name in names.extract::<Vec<String>>()? {
                fields.push(field(event, &name)?);
            }
        }
        describe(event, fields)
    }
}

/// Returns an attribute in the form `name=value`.
pub fn field(event: &Bound<'_, PyAny>, name: &str) -> PyResult<String> {
    Ok(format!("{name}={}", event.getattr(name)?.repr()?))
}

/// Returns an event's `repr`: its class, its channel, and then these fields.
pub fn describe(event: &Bound<'_, PyAny>, mut fields: Vec<String>) -> PyResult<String> {
    fields.insert(0, field(event, "channel")?);
    Ok(format!(
        "{}({})",
        event.get_type().name()?,
        fields.join(", ")
    ))
}
