//! The library's builder, which `_settings.py` fills in, and the values that it takes.

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

use crate::arguments::{self, Argument, Payload};
use crate::errors::{InvalidError, exception};
use crate::fork::ProcessBound;
use crate::waiting::released;

/// The size of a group key that is given as bytes.
const GROUP_KEY_BYTES: usize = 32;

/// Settings. Each method returns a copy with one more.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Builder(pub tersecast::Builder);

#[pymethods]
impl Builder {
    #[new]
    fn new() -> Self {
        Self(tersecast::Node::builder())
    }

    fn set(&self, key: &str, values: Vec<OsString>) -> PyResult<Self> {
        match self.0.clone().set(key, values) {
            Ok(builder) => Ok(Self(builder)),
            Err(error) => Err(InvalidError::new_err(format!("{key}: {error}"))),
        }
    }

    fn config_file(&self, py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let builder = released(py, || self.0.clone().config_file(path));
        builder.map(Self).map_err(exception)
    }

    fn config_text(&self, text: &str) -> PyResult<Self> {
        let builder = self.0.clone().config_text(text);
        builder.map(Self).map_err(exception)
    }

    fn key(&self, key: &Argument<'_>) -> PyResult<Self> {
        let key = Payload::new("key", key)?;
        let bytes = key.bytes()?;

        // The library sees only bytes, and would take a password or half a key for a whole one.
        if matches!(key, Payload::Text(_)) && bytes.len() == GROUP_KEY_BYTES {
            return Err(InvalidError::new_err(
                "key: a str must be the 64 hexadecimal digits from generate_key()",
            ));
        }
        Ok(Self(self.0.clone().key(bytes)))
    }

    fn in_memory(&self, group: &MemoryGroup) -> PyResult<Self> {
        Ok(Self(self.0.clone().in_memory(group.0.get()?)))
    }

    fn simulate_loss(&self, share: f64) -> Self {
        Self(self.0.clone().simulate_loss(share))
    }
}

/// A network in memory, which can lose datagrams and be partitioned.
///
/// Use it to test an app with no sockets, and with no interference from other tests. Nodes join it
/// with `Node(in_memory=group)`, and run the whole protocol in real time.
#[pyclass(frozen, module = "tersecast")]
pub struct MemoryGroup(ProcessBound<tersecast::MemoryGroup>);

#[pymethods]
impl MemoryGroup {
    #[new]
    fn new() -> Self {
        Self(ProcessBound::new(tersecast::MemoryGroup::new()))
    }

    /// Sets the share of datagrams that each member loses, from 0 to 1.
    fn set_loss(&self, share: f64) -> PyResult<()> {
        self.0.get()?.set_loss(share).map_err(exception)
    }

    /// Cuts the members with these names off from all the others, in both directions.
    ///
    /// They still hear each other. Each call makes one more side, and applies to members that start
    /// later too.
    fn partition(&self, names: &Argument<'_>) -> PyResult<()> {
        let names = arguments::texts("names", names)?;
        self.0.get()?.partition(names).map_err(exception)
    }

    /// Ends every partition. The loss stays as it is.
    fn heal(&self) -> PyResult<()> {
        self.0.get()?.heal();
        Ok(())
    }
}

/// Returns a random group key as 64 hexadecimal digits, for `Node(key=...)` or a key file.
#[pyfunction]
pub fn generate_key() -> PyResult<String> {
    tersecast::generate_key().map_err(exception)
}
