//! `tersecast xml`: packs, unpacks and queries XML documents. See `docs/xml.md`.
//!
//! The work is done by [`tersecast::xml::Packer`]. This module connects it to files, and
//! shows its progress.

use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tersecast::xml::{self, Error, Packer, Query};

use crate::Misuse;
use crate::atomic_file::AtomicFile;
use crate::coding::SchemaArgs;
use crate::input::Input;
use crate::output::escape;

/// A smaller file is done in about a second at most, before a progress bar could be read.
const MIN_BYTES_FOR_PROGRESS: u64 = 1 << 20;

/// Pack, unpack and query XML documents
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  \
    tersecast xml pack log.xml -o log.txml\n  \
    tersecast xml query /log/entry/@at log.txml")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Compress a document, so that it comes back byte for byte
    Pack {
        #[command(flatten)]
        files: FileArgs,
        /// The layout [default: whichever suits the document]
        #[arg(long)]
        format: Option<Format>,
        /// How much time to spend
        #[arg(long, default_value = "auto")]
        level: Level,
    },
    /// Give back the document; it needs the schema that `pack` had
    Unpack(FileArgs),
    /// Print each match's string value on a line
    Query {
        /// Such as /a/b, //b, /a/*/c, /a/b/@c or /a/b/text()
        path: Query,
        #[command(flatten)]
        files: FileArgs,
    },
}

/// The input, output and schema of an action.
#[derive(Debug, clap::Args)]
struct FileArgs {
    /// [default: standard input]
    file: Option<PathBuf>,
    /// Write this file, and only if all goes well [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    schema: SchemaArgs,
}

/// [`xml::Format`] as a command-line value.
#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For a small document
    Tokens,
    /// For any size; it is unpacked as it arrives, and queried without unpacking
    Archive,
}

impl From<Format> for xml::Format {
    fn from(format: Format) -> Self {
        match format {
            Format::Tokens => Self::Tokens,
            Format::Archive => Self::Archive,
        }
    }
}

/// [`xml::Level`] as a command-line value.
#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Level {
    /// As best up to a few megabytes, and much faster beyond
    Auto,
    /// No compression beyond the format's own
    Stored,
    /// Zstandard
    Fast,
    /// Context mixing, at about a megabyte a second each way
    Best,
}

impl From<Level> for xml::Level {
    fn from(level: Level) -> Self {
        match level {
            Level::Auto => Self::Auto,
            Level::Stored => Self::Stored,
            Level::Fast => Self::Fast,
            Level::Best => Self::Best,
        }
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Pack {
                files,
                format,
                level,
            } => pack(&files, format, level),
            Action::Unpack(files) => unpack(&files),
            Action::Query { path, files } => query(&files, &path),
        }
    }
}

fn pack(files: &FileArgs, format: Option<Format>, level: Level) -> Result<()> {
    ensure!(
        !files.writes_to_terminal(),
        Misuse("packed XML is binary; send it to a pipe, or to a file with -o".into())
    );

    let mut packer = files.packer()?.level(level.into());
    if let Some(format) = format {
        packer = packer.format(format.into());
    }
    files.transform(|input, out| packer.pack(input, out))
}

fn unpack(files: &FileArgs) -> Result<()> {
    let packer = files.packer()?;
    files.transform(|input, out| packer.unpack(input, out))
}

fn query(files: &FileArgs, path: &Query) -> Result<()> {
    let packer = files.packer()?;
    let needs_escaping = files.writes_to_terminal();

    files.transform(|input, out| {
        let mut out = BufWriter::new(out);
        packer.query(input, path, |value| {
            if needs_escaping {
                writeln!(out, "{}", escape(value.as_bytes()))
            } else {
                writeln!(out, "{value}")
            }
        })?;
        Ok(out.flush()?)
    })
}

impl FileArgs {
    /// A packer with the schema, if one is named.
    fn packer(&self) -> Result<Packer> {
        Ok(match self.schema.load()? {
            Some(schema) => Packer::default().schema(schema),
            None => Packer::default(),
        })
    }

    /// The file to write, or `None` for standard output.
    fn output_path(&self) -> Option<&Path> {
        let path = self.output.as_deref();
        path.filter(|path| *path != Path::new("-"))
    }

    fn writes_to_terminal(&self) -> bool {
        self.output_path().is_none() && io::stdout().is_terminal()
    }

    /// Runs `action` from the input to the output. A file is kept only if it succeeds.
    fn transform(
        &self,
        action: impl FnOnce(&mut dyn Read, &mut dyn Write) -> Result<(), Error>,
    ) -> Result<()> {
        let Input { reader, name, .. } = Input::open(self.file.as_deref())?;
        let output_file = self.output_path().map(AtomicFile::create).transpose()?;
        let mut reader = self.progress_bar()?.wrap_read(reader);

        let describe = |error| name_input_in(error, name);
        match output_file {
            Some(mut file) => {
                // An error drops the file uncommitted, which leaves any old one as it was.
                action(&mut reader, &mut file).map_err(describe)?;
                file.commit()
            }
            None => action(&mut reader, &mut io::stdout().lock()).map_err(describe),
        }
    }

    /// A bar that follows the input. It is drawn on standard error, if that is a terminal.
    fn progress_bar(&self) -> Result<ProgressBar> {
        let (bar, template) = match self.input_file_bytes() {
            // A bar would be mixed up with output that goes to the same terminal.
            Some(bytes) if bytes >= MIN_BYTES_FOR_PROGRESS && !self.writes_to_terminal() => (
                ProgressBar::new(bytes),
                "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
            ),
            // The size of a pipe is unknown, so there is only a count of the bytes so far.
            None if self.output_path().is_some() && !io::stdin().is_terminal() => {
                (ProgressBar::no_length(), "{bytes}, {bytes_per_sec}")
            }
            _ => return Ok(ProgressBar::hidden()),
        };

        let style = ProgressStyle::with_template(template)?;
        Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// The size of the input, if it is a regular file.
    fn input_file_bytes(&self) -> Option<u64> {
        let metadata = self.file.as_ref()?.metadata().ok()?;
        metadata.is_file().then_some(metadata.len())
    }
}

/// Adds the input's name to an error that is the input's fault.
fn name_input_in(error: Error, input_name: String) -> anyhow::Error {
    match error {
        // An I/O error usually concerns the output, and `main` must be able to recognise a
        // broken pipe. The exception is a folder as input, which opens but cannot be read.
        Error::Io(error) if error.kind() != io::ErrorKind::IsADirectory => error.into(),
        error => anyhow::Error::from(error).context(input_name),
    }
}
