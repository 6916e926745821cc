//! Turns the library's errors into the exceptions of `_errors.py`.

use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;

use crate::exit;

pyo3::import_exception!(tersecast._errors, ClosedError);
pyo3::import_exception!(tersecast._errors, Error);
pyo3::import_exception!(tersecast._errors, FailedError);
pyo3::import_exception!(tersecast._errors, FileError);
pyo3::import_exception!(tersecast._errors, InvalidError);
pyo3::import_exception!(tersecast._errors, QueueFullError);
pyo3::import_exception!(tersecast._errors, ResourceError);
pyo3::import_exception!(tersecast._errors, StoreError);
pyo3::import_exception!(tersecast._errors, TimedOutError);
pyo3::import_exception!(tersecast._errors, UnconfirmedError);
pyo3::import_exception!(tersecast._errors, UnreachableError);
pyo3::import_exception!(tersecast._errors, UnsupportedError);

/// Returns the exception for an error of the library's. It does not need the interpreter.
pub fn exception(error: tersecast::Error) -> PyErr {
    use tersecast::Error as Cause;

    let text = error.to_string();
    match error {
        Cause::Full => QueueFullError::new_err(text),
        Cause::Timeout => TimedOutError::new_err(text),
        Cause::Unconfirmed(names) => UnconfirmedError::new_err((text, names)),
        Cause::Closed => closed("node"),
        Cause::Failed(_) => FailedError::new_err(text),
        Cause::Invalid(_) | Cause::Json(_) => InvalidError::new_err(text),
        Cause::File { path, .. } => FileError::new_err((text, path)),
        Cause::Store { path, .. } => StoreError::new_err((text, path)),
        Cause::Metrics(..) | Cause::System(_) => ResourceError::new_err(text),
        Cause::Unreachable(_) => UnreachableError::new_err(text),
        Cause::Unsupported(_) => UnsupportedError::new_err(text),
        _ => Error::new_err(text),
    }
}

/// Returns the exception for a call on something that has been closed, such as a `"channel"`.
pub fn closed(what: &str) -> PyErr {
    // This ends a daemon thread quietly. Any other exception would have it print a traceback, and
    // the interpreter aborts if it exits while a daemon thread is writing.
    if exit::is_abandoning_this_thread() {
        return PySystemExit::new_err(());
    }
    ClosedError::new_err(format!("the {what} has been closed"))
}
