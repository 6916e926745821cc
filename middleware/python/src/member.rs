//! A member of a group, as Python sees it.

use pyo3::prelude::*;
use pyo3::types::PyString;

/// One participant in a group.
///
/// Members can be compared, sorted, and used in sets and as keys. Two members may have the same
/// name, but their ids differ. `str(member)` is the name.
#[pyclass(frozen, eq, ord, hash, module = "tersecast")]
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Member(pub tersecast::Member);

#[pymethods]
impl Member {
    /// The name that the member has given itself.
    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    /// The member's random id, as 16 hexadecimal digits.
    #[getter]
    fn id(&self) -> String {
        self.0.id().to_string()
    }

    /// Whether the member is a link to another group.
    #[getter]
    fn is_link(&self) -> bool {
        self.0.is_link()
    }

    /// Returns whether the member has this name. Case does not matter.
    fn is_called(&self, name: &str) -> bool {
        self.0.is_called(name)
    }

    /// It cannot change, so it is its own copy.
    fn __copy__(member: Bound<'_, Self>) -> Bound<'_, Self> {
        member
    }

    /// It cannot change, so it is its own copy.
    #[pyo3(signature = (_memo, /))]
    fn __deepcopy__<'py>(member: Bound<'py, Self>, _memo: &Bound<'py, PyAny>) -> Bound<'py, Self> {
        member
    }

    fn __str__(&self) -> &str {
        self.name()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let name = PyString::new(py, self.name()).repr()?;
        Ok(format!("Member(name={name}, id='{}')", self.id()))
    }
}

pub fn members(members: Vec<tersecast::Member>) -> Vec<Member> {
    members.into_iter().map(Member).collect()
}
