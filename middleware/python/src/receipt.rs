//! The native side of `Receipt`.

use std::time::Duration;

use pyo3::prelude::*;

use crate::arguments::{self, Argument};
use crate::call::Call;
use crate::errors::exception;
use crate::fork::ProcessBound;
use crate::reports::Progress;
use crate::shutdown::Lifetime;

/// The library's receipt.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Receipt {
    receipt: ProcessBound<tersecast::Receipt>,
    /// The message's number.
    #[pyo3(get)]
    number: u64,
    _lifetime: Option<Lifetime>,
}

impl Receipt {
    pub fn new(receipt: tersecast::Receipt, lifetime: Option<Lifetime>) -> Self {
        Self {
            number: receipt.number(),
            receipt: ProcessBound::new(receipt),
            _lifetime: lifetime,
        }
    }
}

#[pymethods]
impl Receipt {
    fn progress(&self) -> PyResult<Progress> {
        Ok(Progress(self.receipt.get()?.progress()))
    }

    fn wait(&self) -> PyResult<Call> {
        let awaited = self.receipt.get()?.clone();
        let overdue = awaited.clone();

        // The library's own timeout is what names the members that have not confirmed.
        Ok(Call::new(
            async move { reported(awaited.wait_async().await) },
            move || reported(overdue.wait(Duration::ZERO)),
        ))
    }

    fn wait_for(&self, names: &Argument<'_>) -> PyResult<Call> {
        let names = arguments::texts("names", names)?;
        let overdue_names = names.clone();
        let awaited = self.receipt.get()?.clone();
        let overdue = awaited.clone();

        Ok(Call::new(
            async move { reported(awaited.wait_for_async(&borrowed(&names)).await) },
            move || reported(overdue.wait_for(&borrowed(&overdue_names), Duration::ZERO)),
        ))
    }
}

fn reported(result: tersecast::Result<tersecast::Progress>) -> PyResult<Progress> {
    result.map(Progress).map_err(exception)
}

fn borrowed(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}
