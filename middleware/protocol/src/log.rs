//! Log lines that can be held back while the caller has a lock.
//!
//! A `tracing` subscriber is the app's code. It may block, or send the log to a channel. But the
//! protocol usually runs under the node's lock, where either would stall or deadlock the node. So
//! the macros here format a line's fields at once, and pass the line to `tracing` only when the
//! thread has no [`Hold`]. Until then only the subscriber's filter is asked.
//!
//! The macros take the subset of `tracing`'s syntax that this project uses: fields as `name`,
//! `?name`, `%name` or `name = value`, and then a message that is a literal.
//!
//! This module is public for the `tersecast` crate alone, and is not a stable API.

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::panic::{catch_unwind, resume_unwind};

/// A call of `tracing` that has been put off.
type Line = Box<dyn FnOnce()>;

thread_local! {
    static HOLDS: Cell<Holds> = const { Cell::new(Holds { count: 0, has_lines: false }) };
    /// This is apart from `HOLDS`, which is used for every message and so must have no destructor.
    static LINES: RefCell<Vec<Line>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
struct Holds {
    count: usize,
    has_lines: bool,
}

/// Holds back this thread's log lines. Create it before taking a lock, and drop it after releasing
/// that lock. Holds may be nested, and dropping the last one logs the lines.
#[derive(Debug)]
pub struct Hold {
    /// A hold belongs to the thread that made it.
    not_send: PhantomData<*const ()>,
}

impl Hold {
    /// Starts to hold back lines.
    #[inline]
    pub fn begin() -> Self {
        let mut holds = HOLDS.get();
        holds.count += 1;
        HOLDS.set(holds);
        Self {
            not_send: PhantomData,
        }
    }

    /// Whether this is the thread's only hold.
    #[inline]
    pub fn is_outermost(&self) -> bool {
        HOLDS.get().count == 1
    }

    /// Whether dropping this hold would log any lines.
    #[inline]
    pub fn has_lines(&self) -> bool {
        self.is_outermost() && HOLDS.get().has_lines
    }

    /// Logs the lines so far, if this is the only hold. Call it with the lock released.
    pub fn release(&mut self) {
        if self.has_lines() {
            let holds = HOLDS.get();
            // Restore the count even if the subscriber panics, since this hold is yet to be dropped.
            let outcome = catch_unwind(release_lines);
            HOLDS.set(Holds {
                has_lines: false,
                ..holds
            });
            if let Err(panic) = outcome {
                resume_unwind(panic);
            }
        }
    }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        let mut holds = HOLDS.get();
        holds.count -= 1;
        HOLDS.set(holds);

        if holds.count == 0 && holds.has_lines {
            release_lines();
        }
    }
}

#[cold]
fn release_lines() {
    HOLDS.set(Holds {
        count: 0,
        has_lines: false,
    });

    // Take the lines first, because a subscriber that calls the node may cause more.
    let lines = LINES.try_with(RefCell::take).unwrap_or_default();
    for line in lines {
        line();
    }
}

/// Calls `line`, which logs something: at once, or else when the thread's last [`Hold`] ends.
pub fn emit(line: impl FnOnce() + 'static) {
    let mut holds = HOLDS.get();
    if holds.count == 0 {
        line();
        return;
    }

    holds.has_lines = true;
    HOLDS.set(holds);
    // This fails only while the thread is exiting, and then the line is lost.
    let _ = LINES.try_with(|lines| lines.borrow_mut().push(Box::new(line)));
}

/// Turns each field into a value that the line can own, one field at a time, and then emits the
/// line. The brackets collect the fields that are done.
#[doc(hidden)]
#[macro_export]
macro_rules! log_fields {
    ($level:ident [$($done:tt)*] $message:literal $(,)?) => {
        $crate::log::emit(move || ::tracing::event!(::tracing::Level::$level, $($done)* $message))
    };
    ($level:ident [$($done:tt)*] $name:ident = ?$value:expr, $($rest:tt)+) => {{
        let text = format!("{:?}", $value);
        $crate::log_fields!($level [$($done)* $name = %text,] $($rest)+)
    }};
    ($level:ident [$($done:tt)*] $name:ident = %$value:expr, $($rest:tt)+) => {{
        let text = $value.to_string();
        $crate::log_fields!($level [$($done)* $name = %text,] $($rest)+)
    }};
    ($level:ident [$($done:tt)*] $name:ident = $value:expr, $($rest:tt)+) => {{
        let value = $value.to_owned();
        $crate::log_fields!($level [$($done)* $name = value,] $($rest)+)
    }};
    ($level:ident $done:tt ?$name:ident, $($rest:tt)+) => {
        $crate::log_fields!($level $done $name = ?$name, $($rest)+)
    };
    ($level:ident $done:tt %$name:ident, $($rest:tt)+) => {
        $crate::log_fields!($level $done $name = %$name, $($rest)+)
    };
    ($level:ident $done:tt $name:ident, $($rest:tt)+) => {
        $crate::log_fields!($level $done $name = $name, $($rest)+)
    };
}

/// Logs a decision. The fields are evaluated only if the line is wanted.
#[doc(hidden)]
#[macro_export]
macro_rules! log_debug {
    ($($line:tt)+) => {
        if ::tracing::enabled!(::tracing::Level::DEBUG) {
            $crate::log_fields!(DEBUG [] $($line)+)
        }
    };
}

/// Logs a frame. The fields are evaluated only if the line is wanted.
#[doc(hidden)]
#[macro_export]
macro_rules! log_trace {
    ($($line:tt)+) => {
        if ::tracing::enabled!(::tracing::Level::TRACE) {
            $crate::log_fields!(TRACE [] $($line)+)
        }
    };
}

pub use {log_debug as debug, log_trace as trace};

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn lines_wait_for_the_last_hold_and_keep_their_order() {
        let (log, logged) = mpsc::channel();
        let line = |text: &'static str| {
            let log = log.clone();
            emit(move || log.send(text).unwrap());
        };

        let outer = Hold::begin();
        line("first");
        let inner = Hold::begin();
        line("second");
        assert!(!inner.has_lines());
        drop(inner);
        assert!(outer.has_lines());
        assert!(logged.try_recv().is_err());

        drop(outer);
        line("third");
        assert!(logged.try_iter().eq(["first", "second", "third"]));
    }
}
