//! The events about members, keys, and what is missing.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyRange;

use super::base::Event;
use crate::member::Member;
use crate::reports;

/// A range of one member's messages is missing, and delivery goes on without them.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Gap(pub tersecast::Gap);

#[pymethods]
impl Gap {
    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("sender", "numbers")
    }

    /// The member that sent the messages.
    #[getter]
    fn sender(&self) -> Member {
        Member(self.0.from.clone())
    }

    /// The range of their numbers.
    #[getter]
    fn numbers<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let numbers = &self.0.numbers;
        py.get_type::<PyRange>().call1((numbers.start, numbers.end))
    }

    /// How many messages are missing.
    #[getter]
    fn count(&self) -> u64 {
        self.0.count()
    }

    /// The class that they were sent in. Latest values have no gaps.
    #[getter]
    fn delivery<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        reports::delivery(py, self.0.delivery)
    }
}

/// A member is in the channel. A handle also gets this for each member that was there before it.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Joined {
    pub member: tersecast::Member,
}

#[pymethods]
impl Joined {
    #[classattr]
    fn __match_args__() -> (&'static str,) {
        ("member",)
    }

    /// The member that has joined.
    #[getter]
    fn member(&self) -> Member {
        Member(self.member.clone())
    }
}

/// A member has gone from the channel. Its latest values no longer apply.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Left {
    pub member: tersecast::Member,
    pub reason: tersecast::Departure,
}

#[pymethods]
impl Left {
    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("member", "reason")
    }

    /// The member that has gone.
    #[getter]
    fn member(&self) -> Member {
        Member(self.member.clone())
    }

    /// Whether it said goodbye or fell silent.
    #[getter]
    fn reason<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        reports::departure(py, self.reason)
    }
}

/// A member has removed its latest value of a key, with `Channel.unpublish`.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Removed {
    pub sender: tersecast::Member,
    pub key: Arc<str>,
}

#[pymethods]
impl Removed {
    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("sender", "key")
    }

    /// The member whose value it was.
    #[getter]
    fn sender(&self) -> Member {
        Member(self.sender.clone())
    }

    /// The key that has no value any more.
    #[getter]
    fn key(&self) -> &str {
        &self.key
    }
}

/// The history that was asked for has arrived, as far as the members in reach hold it.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct CaughtUp;

/// This handle has missed events, because its queue was full.
///
/// That happens if it falls far behind another handle on the same channel, or has never been read.
#[pyclass(frozen, extends = Event, module = "tersecast")]
pub struct Lagged {
    /// How many events were missed.
    #[pyo3(get)]
    pub count: u64,
}

#[pymethods]
impl Lagged {
    #[classattr]
    fn __match_args__() -> (&'static str,) {
        ("count",)
    }
}
