//! The event that reports trouble. One class covers every kind of the library's notices.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use tersecast::Notice as Kind;

use super::base::Event;
use crate::member::Member;

/// A report of trouble with the network, the store or the settings, or of the end of it.
///
/// `str(notice)` is a sentence for whoever runs the node. Notices are also logged.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Notice(pub Kind);

#[pymethods]
impl Notice {
    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("kind", "text")
    }

    /// What the notice is about, as a fixed name.
    ///
    /// It is one of interface_down, interface_up, alone, missing_model, other_schema,
    /// incomplete_schema, not_saving, copied_store, history_trimmed, undecodable, failed,
    /// exposed_key, dropping, dropping_from_line, not_following and other.
    #[getter]
    fn kind(&self) -> &'static str {
        match self.0 {
            Kind::InterfaceDown { .. } => "interface_down",
            Kind::InterfaceUp { .. } => "interface_up",
            Kind::Alone { .. } => "alone",
            Kind::MissingModel { .. } => "missing_model",
            Kind::OtherSchema { .. } => "other_schema",
            Kind::IncompleteSchema { .. } => "incomplete_schema",
            Kind::NotSaving { .. } => "not_saving",
            Kind::CopiedStore => "copied_store",
            Kind::HistoryTrimmed { .. } => "history_trimmed",
            Kind::Undecodable => "undecodable",
            Kind::Failed { .. } => "failed",
            Kind::ExposedKey { .. } => "exposed_key",
            Kind::Dropping { .. } => "dropping",
            Kind::DroppingFromLine { .. } => "dropping_from_line",
            Kind::NotFollowing { .. } => "not_following",
            _ => "other",
        }
    }

    /// The notice as a sentence.
    #[getter]
    fn text(&self) -> String {
        self.0.to_string()
    }

    /// The facts in the sentence, by name, such as "interface", "member" and "cause".
    #[getter]
    fn details<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let details = PyDict::new(py);
        match &self.0 {
            Kind::InterfaceDown { interface, cause } => {
                details.set_item("interface", interface)?;
                details.set_item("cause", cause)?;
            }
            Kind::InterfaceUp { interface } => details.set_item("interface", interface)?,
            Kind::Alone { interfaces } => details.set_item("interfaces", interfaces)?,
            Kind::MissingModel { from, model } => {
                details.set_item("member", Member(from.clone()))?;
                details.set_item("model", model.to_string())?;
            }
            Kind::OtherSchema {
                member,
                fingerprint,
            } => {
                details.set_item("member", Member(member.clone()))?;
                details.set_item("fingerprint", fingerprint)?;
            }
            Kind::IncompleteSchema { cause }
            | Kind::NotSaving { cause }
            | Kind::Failed { cause } => details.set_item("cause", cause)?,
            Kind::HistoryTrimmed { count } => details.set_item("count", count)?,
            Kind::ExposedKey { path } => details.set_item("path", path)?,
            Kind::Dropping { from, reason } => {
                details.set_item("address", from.to_string())?;
                details.set_item("reason", reason.label())?;
            }
            Kind::DroppingFromLine { reason } => details.set_item("reason", reason.label())?,
            Kind::NotFollowing { channel, cause } => {
                details.set_item("channel", channel)?;
                details.set_item("cause", cause)?;
            }
            _ => {}
        }
        Ok(details)
    }

    fn __str__(&self) -> String {
        self.text()
    }
}
