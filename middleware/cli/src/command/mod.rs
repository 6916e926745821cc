//! The subcommands, one to a file.

mod bridge;
mod chat;
mod decode;
mod demo;
mod doctor;
mod encode;
mod irc;
mod keygen;
mod link;
mod listen;
mod manual;
mod measure;
mod record;
mod replay;
mod send;
mod spy;
mod train;
mod xml;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Demo(demo::Demo),
    Send(send::Send),
    Listen(listen::Listen),
    Chat(chat::ChatCommand),
    Link(link::LinkCommand),
    Bridge(bridge::Bridge),
    Irc(irc::Irc),
    Encode(encode::Encode),
    Decode(decode::Decode),
    Measure(measure::Measure),
    Train(train::Train),
    Xml(xml::Xml),
    Keygen(keygen::Keygen),
    Doctor(doctor::Doctor),
    Spy(spy::Spy),
    Record(record::Record),
    Replay(replay::Replay),
    Manual(manual::Manual),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Send(command) => command.run(),
            Self::Listen(command) => command.run(),
            Self::Chat(command) => command.run(),
            Self::Link(command) => command.run(),
            Self::Bridge(command) => command.run(),
            Self::Irc(command) => command.run(),
            Self::Manual(command) => command.run(),
            Self::Encode(command) => command.run(),
            Self::Decode(command) => command.run(),
            Self::Measure(command) => command.run(),
            Self::Keygen(command) => command.run(),
            Self::Doctor(command) => command.run(),
            Self::Spy(command) => command.run(),
            Self::Record(command) => command.run(),
            Self::Replay(command) => command.run(),
            Self::Train(command) => command.run(),
            Self::Xml(command) => command.run(),
        }
    }
}
