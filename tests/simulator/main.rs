//! Drives the real protocol in virtual time, over a network that misbehaves as a seed dictates.

mod check;
mod codebooks;
mod disk;
mod event;
mod flow;
mod gateways;
mod golden;
mod history;
mod links;
mod members;
mod models;
mod network;
mod protocol;
#[cfg(has_released)]
mod released;
mod run;
mod scale;
mod storms;
mod world;
