//! A shared document of named fields. Run this, type `heading=270`, and then start another:
//!
//! ```sh
//! cargo run --example document helm
//! cargo run --example document lookout
//! ```
//!
//! A config file may follow the name, to name an interface.
//!
//! It shows how a newcomer catches up without replaying every edit. Edits go to the whole channel.
//! The newcomer *requests* a snapshot from one member, and no other member gets that.
//!
//! Edits and snapshots are both [merged](merge), which gives the same result in any order. So it
//! does not matter that edits keep arriving while the snapshot is on its way.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;
use std::{env, io, thread};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tersecast::{Channel, Event, Json, Message, Node};

/// How long a newcomer waits for one member's snapshot, before it asks the next.
const SNAPSHOT_TIMEOUT: Duration = Duration::from_secs(10);

/// Fields by name. A snapshot has all of the document's, and an edit has one.
type Fields = BTreeMap<String, Field>;

/// Of two versions of a field, the greater wins. The text breaks a tie between editions.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Field {
    edition: u64,
    text: String,
}

static DOCUMENT: Mutex<Fields> = Mutex::new(Fields::new());

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = env::args().skip(1);
    let name = arguments.next().ok_or("usage: document NAME [CONFIG]")?;
    let mut builder = Node::builder();
    for path in arguments {
        builder = builder.config_file(path)?;
    }
    let node = builder.name(name).start()?;

    // Join and answer before asking, or two newcomers might wait for each other.
    let channel = node.join("#document")?;
    let serving = channel.clone();
    thread::spawn(move || serve(&serving));

    node.wait_for_discovery(Duration::MAX)?;
    fetch_snapshot(&channel);

    for line in io::stdin().lines() {
        match line?.split_once('=') {
            Some((name, text)) => edit(&channel, name, text)?,
            None => eprintln!("type NAME=TEXT"),
        }
    }
    Ok(())
}

/// Asks the other members in turn for the document, until one of them answers.
fn fetch_snapshot(channel: &Channel) {
    for member in channel.readers() {
        match channel.request(&member, "snapshot", SNAPSHOT_TIMEOUT) {
            Ok(snapshot) => return merge(&snapshot),
            Err(error) => eprintln!("no snapshot from {member}: {error}"),
        }
    }
}

/// Applies the others' edits, and answers newcomers.
fn serve(channel: &Channel) {
    for event in channel.events() {
        match event {
            Event::Message(edit) => merge(&edit),
            Event::Request(request) => {
                let snapshot = DOCUMENT.lock().clone();
                if let Err(error) = channel.reply(&request, Json(snapshot)) {
                    eprintln!("no snapshot for {}: {error}", request.message.from);
                }
            }
            // Some edits are lost for good, but another member's document has their effect. The
            // request waits on a thread, so that this one goes on answering.
            Event::Gap(_) => {
                let channel = channel.clone();
                thread::spawn(move || fetch_snapshot(&channel));
            }
            Event::Notice(notice) => eprintln!("{notice}"),
            _ => {}
        }
    }
}

/// Changes a field here, and then everywhere.
fn edit(channel: &Channel, name: &str, text: &str) -> tersecast::Result<()> {
    let mut document = DOCUMENT.lock();
    let field = document.entry(name.into()).or_default();
    field.edition = field.edition.saturating_add(1);
    field.text = text.into();
    let edit = Fields::from([(name.into(), field.clone())]);

    // Sending may wait, and the other thread needs the document meanwhile.
    drop(document);
    channel.send(Json(edit))?;
    Ok(())
}

/// Takes from an edit or a snapshot the fields that are newer than ours, and prints them.
fn merge(message: &Message) {
    let Ok(Json(fields)) = Json::<Fields>::parse(message) else {
        eprintln!("{} sent something that is not a document", message.from);
        return;
    };

    let mut document = DOCUMENT.lock();
    for (name, field) in fields {
        if document.get(&name).is_none_or(|ours| field > *ours) {
            // The text is from anyone. Escape it before it reaches a terminal.
            println!("{}={}", name.escape_debug(), field.text.escape_debug());
            document.insert(name, field);
        }
    }
}
