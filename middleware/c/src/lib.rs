//! The C library: a thin layer over the public API of `tersecast`.
//!
//! `include/tersecast.h` is generated from this crate. So the doc comments of what is exported are
//! written for a C programmer, and `cbindgen.toml` has the rules that hold for every function.
//!
//! Each module depends only on those below it.
//!
//! | module | job |
//! |---|---|
//! | `api` | The exported functions, with one file for each handle. It has no `unsafe` block. |
//! | `wait` | Descriptors to poll, and futures that run with no executor. |
//! | `ffi` | Arguments, results, signals and `fork`. Every `unsafe` block is here. |
//! | `status` | Status codes, the last error, and the catching of panics. |

// Enum variants are spelt as they are in C, so that a search finds both.
#![allow(non_camel_case_types)]

mod api;

mod wait;

mod ffi;

mod status;

#[cfg(test)]
mod header;
