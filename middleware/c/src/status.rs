//! How a call ends: its status code, and the message that names the cause.
//!
//! The body of every exported function runs inside [`call`] or [`answer`], so that neither an
//! error nor a panic gets to C in any other form.

use std::any::Any;
use std::cell::Cell;
use std::ffi::c_char;
use std::panic::{self, AssertUnwindSafe};

/// The room for a message and its NUL. Only a list of dozens of members' names is longer.
const MESSAGE_BYTES: usize = 2048;

/// What ends a message that has been cut short.
const ELLIPSIS: &str = "...";

thread_local! {
    // An array needs no destructor. So it is still there for a call from an `atexit` handler or
    // from the destructor of a static object, and a pointer to it never dangles.
    static LAST_ERROR: Cell<[u8; MESSAGE_BYTES]> = const { Cell::new([0; MESSAGE_BYTES]) };
}

/// How a call ended. After a failure, `tersecast_last_error` names the cause.
#[repr(i32)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// The call succeeded.
    TERSECAST_OK = 0,
    /// An argument or a setting is not allowed.
    TERSECAST_ERROR_INVALID = 1,
    /// What the call was waiting for did not happen within the timeout.
    TERSECAST_ERROR_TIMEOUT = 2,
    /// The send queue had no room within the timeout. The message has not been sent.
    TERSECAST_ERROR_FULL = 3,
    /// Some members did not confirm a message in time. The last error has their names.
    TERSECAST_ERROR_UNCONFIRMED = 4,
    /// The recipient is not reading the channel, or has gone.
    TERSECAST_ERROR_UNREACHABLE = 5,
    /// The recipient, or a link on the way to it, runs a release that is too old for this call.
    TERSECAST_ERROR_UNSUPPORTED = 6,
    /// The node has been closed or freed.
    TERSECAST_ERROR_CLOSED = 7,
    /// A config, key, model or schema file cannot be used.
    TERSECAST_ERROR_FILE = 8,
    /// The store cannot be opened, read or written.
    TERSECAST_ERROR_STORE = 9,
    /// The operating system refused a thread, a descriptor, an address or random bytes.
    TERSECAST_ERROR_SYSTEM = 10,
    /// The library has met a fault of its own, in this call or on one of the node's threads.
    TERSECAST_ERROR_FAILED = 11,
}

/// A failure, as C will see it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Error {
    pub status: Status,
    pub message: String,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn new(status: Status, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { status, message }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Status::TERSECAST_ERROR_INVALID, message)
    }

    /// The error for an argument that must not be NULL.
    pub fn null(argument: &str) -> Self {
        Self::invalid(format!("`{argument}` is NULL"))
    }

    fn from_panic(payload: &(dyn Any + Send)) -> Self {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let literal = payload.downcast_ref::<&str>().copied();
        let cause = formatted.or(literal).unwrap_or("no cause was given");
        let message = format!("the library has panicked: {cause}");
        Self::new(Status::TERSECAST_ERROR_FAILED, message)
    }
}

impl From<tersecast::Error> for Error {
    fn from(error: tersecast::Error) -> Self {
        use tersecast::Error as Cause;

        let status = match error {
            Cause::Invalid(_) | Cause::Json(_) => Status::TERSECAST_ERROR_INVALID,
            Cause::Timeout => Status::TERSECAST_ERROR_TIMEOUT,
            Cause::Full => Status::TERSECAST_ERROR_FULL,
            Cause::Unconfirmed(_) => Status::TERSECAST_ERROR_UNCONFIRMED,
            Cause::Unreachable(_) => Status::TERSECAST_ERROR_UNREACHABLE,
            Cause::Unsupported(_) => Status::TERSECAST_ERROR_UNSUPPORTED,
            Cause::Closed => Status::TERSECAST_ERROR_CLOSED,
            Cause::File { .. } => Status::TERSECAST_ERROR_FILE,
            Cause::Store { .. } => Status::TERSECAST_ERROR_STORE,
            Cause::Metrics(..) | Cause::System(_) => Status::TERSECAST_ERROR_SYSTEM,
            _ => Status::TERSECAST_ERROR_FAILED,
        };
        Self::new(status, error.to_string())
    }
}

/// Runs the body of a function that returns a status.
pub(crate) fn call(body: impl FnOnce() -> Result<()>) -> Status {
    match guard(body) {
        Ok(()) => Status::TERSECAST_OK,
        Err(status) => status,
    }
}

/// Runs the body of a function that returns a value, which is `fallback` if the body fails.
pub(crate) fn answer<T>(fallback: T, body: impl FnOnce() -> Result<T>) -> T {
    guard(body).unwrap_or(fallback)
}

/// Runs `body`, and makes its error or its panic the thread's last error.
fn guard<T>(body: impl FnOnce() -> Result<T>) -> std::result::Result<T, Status> {
    // What a panic leaves behind may be inconsistent, but is still safe to use and to free.
    let error = match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error,
        Err(payload) => Error::from_panic(payload.as_ref()),
    };
    LAST_ERROR.set(to_c_string(&error.message));
    Err(error.status)
}

/// Returns a pointer to the message of this thread's last failure.
pub(crate) fn last_error() -> *const c_char {
    LAST_ERROR.with(|message| message.as_ptr().cast_const().cast())
}

/// Returns as much of `message` as fits, as valid UTF-8 with a NUL at the end and none before.
fn to_c_string(message: &str) -> [u8; MESSAGE_BYTES] {
    let mut message = message.replace('\0', "\\0");
    if message.len() >= MESSAGE_BYTES {
        message.truncate(message.floor_char_boundary(MESSAGE_BYTES - 1 - ELLIPSIS.len()));
        message.push_str(ELLIPSIS);
    }

    let mut bytes = [0; MESSAGE_BYTES];
    bytes[..message.len()].copy_from_slice(message.as_bytes());
    bytes
}

#[cfg(test)]
mod tests {
    use std::ffi::CStr;
    use std::thread;

    use super::*;

    fn last_message() -> String {
        let bytes = LAST_ERROR.get();
        let message = CStr::from_bytes_until_nul(&bytes).unwrap();
        message.to_str().unwrap().to_owned()
    }

    #[test]
    fn a_panic_is_a_status_with_its_cause() {
        assert_eq!(call(|| panic!("plain")), Status::TERSECAST_ERROR_FAILED);
        assert_eq!(last_message(), "the library has panicked: plain");

        let number = 7;
        assert_eq!(answer(-1, || panic!("number {number}")), -1);
        assert_eq!(last_message(), "the library has panicked: number 7");
    }

    #[test]
    fn the_message_outlasts_a_success_and_belongs_to_one_thread() {
        call(|| Err(Error::null("node")));
        assert_eq!(call(|| Ok(())), Status::TERSECAST_OK);

        assert_eq!(last_message(), "`node` is NULL");
        assert_eq!(thread::spawn(last_message).join().unwrap(), "");
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        for padding in ["", "a", "aa"] {
            let message = format!("{padding}{}", "€".repeat(MESSAGE_BYTES));
            call(|| Err(Error::invalid(message)));
            assert!(last_message().ends_with("€..."));
        }
    }

    #[test]
    fn a_nul_does_not_end_the_message_early() {
        call(|| Err(Error::invalid("a\0b")));
        assert_eq!(last_message(), "a\\0b");
    }

    #[test]
    fn the_errors_that_a_test_in_c_cannot_cause_have_their_codes() {
        let old = Error::from(tersecast::Error::Unsupported("helm is too old".into()));
        assert_eq!(old.status, Status::TERSECAST_ERROR_UNSUPPORTED);
        assert_eq!(old.message, "helm is too old");

        let failed = Error::from(tersecast::Error::Failed("a panic".into()));
        assert_eq!(failed.status, Status::TERSECAST_ERROR_FAILED);
    }
}
