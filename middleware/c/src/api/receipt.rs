//! The handle that tells a sender who has its reliable message.

use std::mem::MaybeUninit;
use std::sync::{Arc, OnceLock};

use super::progress::Progress;
use crate::ffi::input::{Length, TextArray, required, timeout};
use crate::ffi::output::Out;
use crate::ffi::process::{self, Process, Threaded, live};
use crate::status::{Status, answer, call};
use crate::wait::{Descriptor, NO_DESCRIPTOR, Task};

/// Tells how much of a reliable message has left, and which members have confirmed it.
///
/// A member confirms a message when it has decoded it, and has saved it if it has a store.
pub struct Receipt {
    receipt: tersecast::Receipt,
    /// The wait behind the descriptor, if the app has asked for one.
    waiting: OnceLock<Arc<Task<tersecast::Progress>>>,
    process: Process,
}

impl Receipt {
    pub(super) fn new(receipt: tersecast::Receipt) -> Self {
        Self {
            receipt,
            waiting: OnceLock::new(),
            process: Process::current(),
        }
    }
}

impl Threaded for Receipt {
    fn process(&self) -> Process {
        self.process
    }
}

/// Returns the message's number, which its readers get from `tersecast_event_number`.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_number(receipt: Option<&Receipt>) -> u64 {
    answer(0, || Ok(required("receipt", receipt)?.receipt.number()))
}

/// Waits until the message has left, and no live reader is still pending.
///
/// Success does not mean that anyone has a message to the whole channel, since there may be no
/// readers: `tersecast_receipt_progress` says who does. Once the time is up, this gives
/// TERSECAST_ERROR_UNCONFIRMED if readers are pending, and otherwise TERSECAST_ERROR_TIMEOUT. It
/// gives TERSECAST_ERROR_UNREACHABLE if the one recipient of a direct message has gone without it.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_wait(receipt: Option<&Receipt>, timeout_ms: i64) -> Status {
    call(|| {
        let receipt = &live("receipt", receipt)?.receipt;
        receipt.wait(timeout(timeout_ms)?)?;
        Ok(())
    })
}

/// Waits until the message has left, and a member with each of these names has confirmed it. Gives
/// TERSECAST_ERROR_UNCONFIRMED if some have not in time.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_wait_for(
    receipt: Option<&Receipt>,
    names: TextArray,
    count: Length,
    timeout_ms: i64,
) -> Status {
    call(|| {
        let receipt = &live("receipt", receipt)?.receipt;
        let names = names.names("names", count)?;
        receipt.wait_for(&names, timeout(timeout_ms)?)?;
        Ok(())
    })
}

/// Gives a descriptor that is readable from the moment that `tersecast_receipt_wait` would no
/// longer block. It belongs to the receipt, as that of `tersecast_channel_fd` does to its channel.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_fd(
    receipt: Option<&Receipt>,
    fd: Option<&mut MaybeUninit<Descriptor>>,
) -> Status {
    call(|| {
        let fd = required("fd", fd)?.write(NO_DESCRIPTOR);
        let handle = live("receipt", receipt)?;

        let start = || Task::start(handle.receipt.clone().into_future());
        *fd = handle.waiting.get_or_init(start).descriptor()?;
        Ok(())
    })
}

/// Tells how far the message has got, without waiting.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_progress(
    receipt: Option<&Receipt>,
    progress: Option<&mut MaybeUninit<*mut Progress>>,
) -> Status {
    call(|| {
        let out = Out::required("progress", progress)?;
        out.give(Progress::new(live("receipt", receipt)?.receipt.progress()));
        Ok(())
    })
}

/// Frees a receipt, and closes its descriptor. The message is not affected.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_receipt_free(receipt: Option<Box<Receipt>>) {
    process::free(receipt);
}
