//! Tests of the library as an app uses it, over real multicast on loopback or in memory.
//!
//! Each test has a group of its own, so the tests can run in parallel. A variable such as
//! `_helm` keeps a node alive, since dropping a node closes it.

mod app_code;
mod channels;
mod chat;
mod closing;
mod direct;
mod failure;
mod metrics;
mod patterns;
mod settings;
mod store;
mod store_files;
mod support;
mod tasks;
mod values;
mod xml;
