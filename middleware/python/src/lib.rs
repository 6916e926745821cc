//! `tersecast._native`: the part of the Python package that calls the Rust library.
//!
//! The classes that an app uses are written in Python, in `../python/tersecast`, and wrap those
//! here. Only events and members reach the app directly, because they are made for every message.
//! `_native.pyi` has this module's types.
//!
//! # Rules
//!
//! 1. **No thread of a node's takes the interpreter.** They wake Python through a [`bell`] or a
//!    condition variable, and leave log lines in a queue. So a Python thread may wait for one of a
//!    node's locks while it holds the interpreter.
//! 2. **Whatever may take long releases the interpreter**, and takes it back often enough to run
//!    signal handlers. See [`waiting`].
//! 3. **No Python code runs under a lock of ours**, since it could call back. Even creating an
//!    object can start the garbage collector.
//! 4. **A forked child never touches what it has inherited**, not even to drop it. See [`fork`].

#![cfg(feature = "extension")]
#![warn(
    clippy::unwrap_used,
    clippy::panic,
    clippy::print_stdout,
    clippy::print_stderr
)]

// Each module depends only on those in the groups below its own.

mod chat;

mod link;
mod node;
mod tap;

mod channel;
mod settings;

mod reader;

mod receipt;

mod events;
mod handle;
mod reports;

mod fetcher;
mod shutdown;

mod call;

mod arguments;
mod bell;
mod waiting;

mod errors;
mod logging;
mod member;

mod exit;
mod fork;

use pyo3::prelude::*;

/// The native part of tersecast. Use it only through the package.
#[pymodule]
mod _native {
    use tersecast::limits;

    #[pymodule_export]
    use crate::{
        arguments::seconds,
        bell::WakeQueue,
        call::Call,
        channel::Channel,
        chat::Chat,
        events::{
            BaseMessage, CaughtUp, Direct, Event, Gap, Joined, Lagged, Left, Message, Notice,
            Removed, Request, sort_messages,
        },
        fork::{after_fork_in_child, after_fork_in_parent, before_fork},
        link::Link,
        logging::{interrupt_log_reader, set_log_level, take_log_lines},
        member::Member,
        node::Node,
        reader::Reader,
        receipt::Receipt,
        settings::{Builder, MemoryGroup, generate_key},
        shutdown::close_all,
        tap::Tap,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MESSAGE_BYTES: usize = limits::MESSAGE_BYTES;
    #[pymodule_export]
    const NAME_BYTES: usize = limits::NAME_BYTES;
    #[pymodule_export]
    const KEY_BYTES: usize = limits::KEY_BYTES;
    #[pymodule_export]
    const KEYS: usize = limits::KEYS;
    #[pymodule_export]
    const CHANNELS: usize = limits::CHANNELS;
    #[pymodule_export]
    const MEMBERS: usize = limits::MEMBERS;

    #[pymodule_init]
    fn init() {
        crate::fork::record_process();
        crate::logging::install();
    }
}
