//! Drives the real protocol in virtual time, over a network that misbehaves as a seed dictates.

mod check;
mod codebooks;
mod flow;
mod members;
mod models;
mod network;
mod storms;
mod world;
