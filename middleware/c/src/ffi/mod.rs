//! The boundary with C. Every `unsafe` block of the crate is in [`input`] or [`process`].
//!
//! The exported functions take only types that are safe to use, and that have the layout of the C
//! type in the header:
//!
//! | in C | in Rust |
//! |---|---|
//! | a handle to use | `Option<&T>` |
//! | a handle to free | `Option<Box<T>>` |
//! | where to put a result | `Option<&mut MaybeUninit<T>>`, through [`output`] |
//! | text, a buffer or an array | the wrappers in [`input`] |

pub(crate) mod input;
pub(crate) mod output;
pub(crate) mod process;
