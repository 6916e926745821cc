//! The `tersecast` program.
//!
//! Each subcommand is a module under [`command`], built on the public API of the
//! `tersecast` and `tersecast-codec` crates. The other modules are what the subcommands
//! share:
//!
//! - [`network`] has the options of every command that joins a group, and starts the node.
//! - [`coding`] runs the codecs without a network.
//! - [`input`], [`output`], [`notation`] and [`atomic_file`] read and write messages.
//! - [`recording`] is the file format of `record` and `replay`.
//! - [`selector`] picks out the member that an option names.
//! - [`logging`], [`metrics`] and [`progress`] show what the program is doing.
//!
//! Results go to standard output, and everything else goes to standard error. The exit
//! status is 0 for success, 1 for a failure and 2 for a [`Misuse`].

mod atomic_file;
mod coding;
mod command;
mod input;
mod logging;
mod metrics;
mod network;
mod notation;
mod output;
mod progress;
mod recording;
mod selector;
#[cfg(test)]
mod testing;

use std::process::ExitCode;
use std::{fmt, io};

use clap::{ArgAction, Parser};

/// The exit status for a [`Misuse`]. clap uses the same one for the errors that it finds.
const MISUSE_STATUS: u8 = 2;

/// Compressed group messaging over UDP multicast.
///
/// Nothing leaves this host until --interface names one. Try `tersecast demo` first.
#[derive(Debug, Parser)]
#[command(name = "tersecast", version, max_term_width = 100)]
struct Arguments {
    /// Log decisions to standard error, or with -vv every frame too; RUST_LOG gives finer control
    // The high display order lists it after each subcommand's own options.
    #[arg(short, long, global = true, action = ArgAction::Count, display_order = 100)]
    verbose: u8,
    #[command(subcommand)]
    command: command::Command,
}

/// An error in how the program was called, such as two options that contradict each other.
#[derive(Debug)]
struct Misuse(String);

impl fmt::Display for Misuse {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Misuse {}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    logging::init(arguments.verbose);

    let Err(error) = arguments.command.run() else {
        return ExitCode::SUCCESS;
    };

    // A reader such as `head` closes the pipe when it has all that it wants.
    if is_broken_pipe(&error) {
        return ExitCode::SUCCESS;
    }

    output::warn(format_args!("{error:#}"));
    if error.is::<Misuse>() {
        ExitCode::from(MISUSE_STATUS)
    } else {
        ExitCode::FAILURE
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    /// Among other things, clap checks that no subcommand has a `-v` of its own.
    #[test]
    fn the_options_of_all_subcommands_are_consistent() {
        Arguments::command().debug_assert();
    }

    #[test]
    fn verbose_is_counted_before_or_after_the_subcommand() {
        let verbosity = |line: &str| Arguments::parse_from(line.split(' ')).verbose;

        assert_eq!(verbosity("tersecast keygen"), 0);
        assert_eq!(verbosity("tersecast -v keygen"), 1);
        assert_eq!(verbosity("tersecast keygen -vv"), 2);
        assert_eq!(verbosity("tersecast xml unpack --verbose -v"), 2);
    }
}
