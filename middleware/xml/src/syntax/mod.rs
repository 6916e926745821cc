//! XML as text: its encodings, the one tokeniser, and what references and declarations mean.

mod characters;
pub(crate) mod dtd;
mod encoding;
mod prolog;
mod source;
mod tag;
mod tokeniser;

pub(crate) use characters::{is_blank, is_name};
pub(crate) use encoding::Encoding;
pub(crate) use prolog::Prolog;
pub(crate) use source::Source;
pub(crate) use tag::{Attribute, Tag};
pub(crate) use tokeniser::{Event, MAX_DEPTH, Tokeniser};

/// Why the text at hand gives no event.
#[derive(Debug)]
pub(crate) enum Stop {
    /// It ends inside this construct.
    Short(&'static str),
    /// It is wrong at this offset.
    Fault(usize, String),
}

type Scan<T> = Result<T, Stop>;

#[cold]
fn fault<T>(at: usize, problem: impl Into<String>) -> Scan<T> {
    Err(Stop::Fault(at, problem.into()))
}
