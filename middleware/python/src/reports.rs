//! Converts the library's plain records into the data classes of `_reports.py`.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyTuple};
use tersecast::{Delivery, Departure, Discard, Method};

use crate::member::{Member, members};

/// Copies fields of a record into a dictionary, under their own names.
macro_rules! copy_fields {
    ($fields:ident <- $record:ident: $($name:ident),+ $(,)?) => {
        $($fields.set_item(stringify!($name), &$record.$name)?;)+
    };
}

/// Lets a record be returned to Python, as what `$convert` makes of it.
macro_rules! report {
    ($name:ident, $convert:ident) => {
        pub struct $name(pub tersecast::$name);

        impl<'py> IntoPyObject<'py> for $name {
            type Target = PyAny;
            type Output = Bound<'py, PyAny>;
            type Error = PyErr;

            fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
                $convert(py, self.0)
            }
        }
    };
}

report!(Progress, progress);
report!(PeerReport, peer);
report!(InterfaceReport, interface);
report!(Stats, stats);

type Object<'py> = PyResult<Bound<'py, PyAny>>;

fn class<'py>(py: Python<'py>, name: &str) -> Object<'py> {
    py.import("tersecast._reports")?.getattr(name)
}

fn instance<'py>(name: &str, fields: &Bound<'py, PyDict>) -> Object<'py> {
    class(fields.py(), name)?.call((), Some(fields))
}

pub fn delivery(py: Python<'_>, delivery: Delivery) -> Object<'_> {
    // A reader may ask this of every message, so the three values are looked up only once.
    static VALUES: [PyOnceLock<Py<PyAny>>; Delivery::ALL.len()] =
        [const { PyOnceLock::new() }; Delivery::ALL.len()];

    let value = VALUES[delivery as usize].get_or_try_init(py, || {
        let value = class(py, "Delivery")?.call1((delivery.name(),))?;
        PyResult::Ok(value.unbind())
    })?;
    Ok(value.bind(py).clone())
}

pub fn departure(py: Python<'_>, departure: Departure) -> Object<'_> {
    let name = match departure {
        Departure::Goodbye => "goodbye",
        _ => "expired",
    };
    class(py, "Departure")?.call1((name,))
}

fn progress(py: Python<'_>, progress: tersecast::Progress) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- progress: is_sent, bytes, bytes_sent, bytes_confirmed);
    fields.set_item("confirmed", PyTuple::new(py, members(progress.confirmed))?)?;
    fields.set_item("pending", PyTuple::new(py, members(progress.pending))?)?;
    fields.set_item("missed", PyTuple::new(py, members(progress.missed))?)?;
    instance("Progress", &fields)
}

fn peer(py: Python<'_>, peer: tersecast::PeerReport) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- peer: is_link, datagrams, lost, bytes);
    fields.set_item("member", peer.member.map(Member))?;
    fields.set_item("channels", PyTuple::new(py, peer.channels)?)?;
    instance("PeerReport", &fields)
}

fn interface(py: Python<'_>, interface: tersecast::InterfaceReport) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- interface: name, trouble, receive_buffer);
    fields.set_item("kernel_drops", interface.kernel_drops())?;
    instance("InterfaceReport", &fields)
}

fn stats(py: Python<'_>, stats: tersecast::Stats) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- stats:
        datagrams_sent, bytes_sent, datagrams_received, bytes_received, echoes,
        announcements, pending_announcements, acks_piggybacked, acks_alone,
        repair_requests, repairs, parity_datagrams, rebuilt_datagrams, rate,
        relays, history_messages, history_bytes, origins, history_queries,
        missed_by_readers, abandoned, direct_sent, direct_received, direct_missed,
        identity_changes, homing_points, members, guests, codebook_bytes, waiting_bytes,
    );

    let by_delivery = PyDict::new(py);
    for class in Delivery::ALL {
        by_delivery.set_item(delivery(py, class)?, traffic(py, stats.traffic(class))?)?;
    }
    fields.set_item("traffic", by_delivery)?;

    let by_method = PyDict::new(py);
    for &method in Method::ALL {
        by_method.set_item(method.name(), tally(py, stats.coded(method))?)?;
    }
    fields.set_item("coded", by_method)?;

    let by_reason = PyDict::new(py);
    for &reason in Discard::ALL {
        by_reason.set_item(reason.label(), stats.drops(reason))?;
    }
    fields.set_item("drops", by_reason)?;

    instance("Stats", &fields)
}

fn traffic(py: Python<'_>, traffic: tersecast::Traffic) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- traffic: sent, received, lost, queued);
    instance("Traffic", &fields)
}

fn tally(py: Python<'_>, tally: tersecast::Tally) -> Object<'_> {
    let fields = PyDict::new(py);
    copy_fields!(fields <- tally: messages, raw_bytes);
    fields.set_item("coded_bytes", tally.coded_bytes())?;
    instance("Tally", &fields)
}
