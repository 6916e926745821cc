//! The subcommands, one to a file.

mod chat;
mod decode;
mod demo;
mod encode;
mod listen;
mod measure;
mod send;
mod train;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Demo(demo::Demo),
    Send(send::Send),
    Listen(listen::Listen),
    Chat(chat::ChatCommand),
    Encode(encode::Encode),
    Decode(decode::Decode),
    Measure(measure::Measure),
    Train(train::Train),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Send(command) => command.run(),
            Self::Listen(command) => command.run(),
            Self::Chat(command) => command.run(),
            Self::Encode(command) => command.run(),
            Self::Decode(command) => command.run(),
            Self::Measure(command) => command.run(),
            Self::Train(command) => command.run(),
        }
    }
}
