//! The native side of `chat.Chat`.

use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::time::UNIX_EPOCH;

use pyo3::prelude::*;
use tersecast::chat::{self, ChatEvent};

use crate::arguments::{self, Argument, wrong_type};
use crate::call::Call;
use crate::errors::exception;
use crate::events::{Event, Received};
use crate::handle::Handle;
use crate::member::{Member, members};
use crate::node::Node;
use crate::receipt::Receipt;
use crate::waiting::{lock, released};

/// The library's chat.
#[pyclass(frozen, module = "tersecast._native")]
pub struct Chat {
    chat: Handle<Arc<Mutex<chat::Chat>>>,
}

impl Chat {
    /// Calls the chat. That may wait for the disk, or for another thread that is calling it.
    fn with_chat<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut chat::Chat) -> tersecast::Result<T> + Send,
    ) -> PyResult<T> {
        let chat = self.chat.get()?;
        let result = released(py, || work(&mut lock(&chat)));
        // The call may have queued an event, or joined a room that no waker is registered with.
        self.chat.wake_calls();
        result.map_err(exception)
    }

    fn receipt_of(&self, receipt: tersecast::Receipt) -> Receipt {
        Receipt::new(receipt, self.chat.lifetime())
    }
}

#[pymethods]
impl Chat {
    #[new]
    fn new(py: Python<'_>, node: &Node, invisible: bool) -> PyResult<Self> {
        let member = node.node.get()?;
        let started = released(py, || {
            if invisible {
                chat::Chat::start_invisible(member)
            } else {
                chat::Chat::start(member)
            }
        });

        let chat = Arc::new(Mutex::new(started.map_err(exception)?));
        let chat = Handle::new("chat", chat, Some(node.lifetime.clone()));
        Ok(Self { chat })
    }

    fn recv(&self) -> PyResult<Call> {
        self.chat.start(|chat| {
            Call::waiting_for("an event", async move {
                let event = poll_fn(|context| lock(&chat).poll_recv(context)).await;
                event.map(Heard).map_err(exception)
            })
        })
    }

    fn join(&self, py: Python<'_>, room: &Argument<'_>) -> PyResult<()> {
        let room = arguments::text("room", room)?;
        self.with_chat(py, |chat| chat.join(room))
    }

    fn leave(&self, py: Python<'_>, room: &Argument<'_>) -> PyResult<()> {
        let room = arguments::text("room", room)?;
        self.with_chat(py, |chat| {
            chat.leave(room);
            Ok(())
        })
    }

    fn say(&self, py: Python<'_>, room: &Argument<'_>, text: &Argument<'_>) -> PyResult<Receipt> {
        let room = arguments::text("room", room)?;
        let text = arguments::text("text", text)?;
        Ok(self.receipt_of(self.with_chat(py, |chat| chat.say(room, text))?))
    }

    fn tell(&self, py: Python<'_>, to: &Argument<'_>, text: &Argument<'_>) -> PyResult<Receipt> {
        let to = member("to", to)?;
        let text = arguments::text("text", text)?;
        Ok(self.receipt_of(self.with_chat(py, |chat| chat.tell(&to, text))?))
    }

    fn invite(&self, py: Python<'_>, to: &Argument<'_>, room: &Argument<'_>) -> PyResult<Receipt> {
        let to = member("to", to)?;
        let room = arguments::text("room", room)?;
        Ok(self.receipt_of(self.with_chat(py, |chat| chat.invite(&to, room))?))
    }

    fn set_topic(&self, py: Python<'_>, room: &Argument<'_>, text: &Argument<'_>) -> PyResult<()> {
        let room = arguments::text("room", room)?;
        let text = arguments::text("text", text)?;
        self.with_chat(py, |chat| chat.set_topic(room, text))
    }

    fn topic(&self, py: Python<'_>, room: &Argument<'_>) -> PyResult<Option<Heard>> {
        let room = arguments::text("room", room)?;
        let topic = self.with_chat(py, |chat| Ok(chat.topic(room).cloned()))?;
        Ok(topic.map(|topic| Heard(ChatEvent::Topic(topic))))
    }

    fn set_status(&self, py: Python<'_>, status: &Argument<'_>) -> PyResult<()> {
        let status = arguments::text("status", status)?;
        self.with_chat(py, |chat| chat.set_status(status))
    }

    fn set_invisible(&self, py: Python<'_>, invisible: bool) -> PyResult<()> {
        self.with_chat(py, |chat| chat.set_invisible(invisible))
    }

    fn status(&self, py: Python<'_>, of: &Argument<'_>) -> PyResult<Option<String>> {
        let of = member("member", of)?;
        self.with_chat(py, |chat| Ok(chat.status(&of).map(str::to_owned)))
    }

    fn who(&self, py: Python<'_>, room: &Argument<'_>) -> PyResult<Vec<Member>> {
        let room = arguments::text("room", room)?;
        self.with_chat(py, |chat| Ok(members(chat.who(room))))
    }

    fn everyone(&self, py: Python<'_>) -> PyResult<Vec<Member>> {
        self.with_chat(py, |chat| Ok(members(chat.everyone())))
    }

    fn reachable(&self, py: Python<'_>) -> PyResult<Vec<Member>> {
        self.with_chat(py, |chat| Ok(members(chat.reachable())))
    }

    fn watch(&self, py: Python<'_>, name: &Argument<'_>) -> PyResult<()> {
        let name = arguments::text("name", name)?;
        self.with_chat(py, |chat| chat.watch(name))
    }

    fn close(&self) {
        self.chat.close();
    }

    fn is_closed(&self) -> bool {
        self.chat.is_closed()
    }
}

fn member(name: &str, value: &Argument<'_>) -> PyResult<tersecast::Member> {
    match value.cast::<Member>() {
        Ok(member) => Ok(member.get().0.clone()),
        Err(_) => Err(wrong_type(name, "a Member", value)),
    }
}

/// An event of the chat. It becomes an ordinary event, or one of the data classes of `chat.py`.
struct Heard(ChatEvent);

impl<'py> IntoPyObject<'py> for Heard {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let class = |name: &str| py.import("tersecast.chat")?.getattr(name);
        match self.0 {
            ChatEvent::Room { room, event } => {
                let channel = room.into();
                Received { channel, event }.into_pyobject(py)
            }
            ChatEvent::Notice(notice) => Received::notice(notice).into_pyobject(py),
            ChatEvent::Direct {
                from,
                text,
                sent_at,
            } => {
                let since_epoch = sent_at.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                let sent_at = since_epoch.map(|time| time.as_secs_f64());
                class("Told")?.call1((Member(from), text, sent_at))
            }
            ChatEvent::Invited { from, room } => class("Invited")?.call1((Member(from), room)),
            ChatEvent::Topic(topic) => class("Topic")?.call1((topic.room, topic.text, topic.by)),
            ChatEvent::Presence { member, status } => {
                class("Presence")?.call1((Member(member), status))
            }
            // The library may gain a kind of event before this package has a class for it.
            _ => {
                let channel = Arc::default();
                Ok(Bound::new(py, Event { channel })?.into_any())
            }
        }
    }
}
