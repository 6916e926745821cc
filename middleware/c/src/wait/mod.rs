//! The two things that let a `poll` loop wait for the node.
//!
//! A [`Flag`] is a descriptor that is readable while it is raised. A [`Task`] runs one of the
//! node's async calls to its end, and can raise a flag then.

mod flag;
mod task;

pub(crate) use flag::{Descriptor, Flag, NO_DESCRIPTOR};
pub(crate) use task::Task;
