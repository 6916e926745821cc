//! Drives the real protocol in virtual time, over a network that misbehaves as a seed dictates.

mod check;
mod codebooks;
mod disk;
mod flow;
mod gateways;
mod golden;
mod history;
mod links;
mod members;
mod models;
mod network;
mod scale;
mod storms;
mod world;
