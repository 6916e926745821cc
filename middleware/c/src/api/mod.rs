//! The exported functions. The header has them in the order of these modules.
//!
//! Each handle wraps its counterpart in `tersecast`, and adds only what C needs: text with a NUL at
//! its end, and a descriptor to poll. Every function first clears its results, then checks its
//! arguments, and then makes its call.

mod library;

mod node;

mod builder;

mod memory_group;

mod channel;

mod send;

mod direct;

mod request;

mod subscription;

mod event;

mod event_fields;

mod receipt;

mod progress;

mod member;

mod lists;

// These export no function.
mod inbox;
mod kinds;
