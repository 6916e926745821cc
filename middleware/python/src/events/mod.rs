//! The event classes, and the choice of one for each of the library's events.
//!
//! An object keeps the library's own record, and converts a field only when the app asks for it.
//! The comments on the classes and their getters are what `help()` shows.

mod base;
mod messages;
mod notice;
mod others;

use std::sync::Arc;

use pyo3::PyClass;
use pyo3::prelude::*;

pub use self::base::Event;
pub use self::messages::{BaseMessage, Direct, Message, Request, sort_messages};
pub use self::notice::Notice;
pub use self::others::{CaughtUp, Gap, Joined, Lagged, Left, Removed};

/// An event with the name of its channel. It becomes an object of the right class.
pub struct Received {
    pub channel: Arc<str>,
    pub event: tersecast::Event,
}

impl<'py> IntoPyObject<'py> for Received {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        use tersecast::Event as Kind;

        let base = PyClassInitializer::from(Event {
            channel: self.channel,
        });
        match self.event {
            Kind::Message(message) => {
                let base = base.add_subclass(BaseMessage(message));
                object(py, base.add_subclass(Message))
            }
            Kind::Direct(message) => {
                let base = base.add_subclass(BaseMessage(message));
                object(py, base.add_subclass(Direct))
            }
            Kind::Request(request) => {
                let base = base.add_subclass(BaseMessage(request.message.clone()));
                object(py, base.add_subclass(Request(request)))
            }
            Kind::Gap(gap) => object(py, base.add_subclass(Gap(gap))),
            Kind::Joined(member) => object(py, base.add_subclass(Joined { member })),
            Kind::Left(member, reason) => object(py, base.add_subclass(Left { member, reason })),
            Kind::Removed(sender, key) => object(py, base.add_subclass(Removed { sender, key })),
            Kind::CaughtUp => object(py, base.add_subclass(CaughtUp)),
            Kind::Lagged(count) => object(py, base.add_subclass(Lagged { count })),
            Kind::Notice(notice) => object(py, base.add_subclass(Notice(notice))),
            // The library may gain a kind of event before this package has a class for it.
            _ => object(py, base),
        }
    }
}

fn object<T: PyClass>(py: Python<'_>, parts: PyClassInitializer<T>) -> PyResult<Bound<'_, PyAny>> {
    Ok(Bound::new(py, parts)?.into_any())
}

/// Returns the library's form of an event, if it is of a kind that a store delivers again.
pub fn redeliverable(event: &Bound<'_, Event>) -> Option<tersecast::Event> {
    if let Ok(message) = event.cast::<Message>() {
        let BaseMessage(message) = message.as_super().get();
        return Some(tersecast::Event::Message(message.clone()));
    }

    let Gap(gap) = event.cast::<Gap>().ok()?.get();
    Some(tersecast::Event::Gap(gap.clone()))
}

impl Received {
    /// Returns the event for a notice that is about no one channel.
    pub fn notice(notice: tersecast::Notice) -> Self {
        Self {
            channel: Arc::default(),
            event: tersecast::Event::Notice(notice),
        }
    }
}
