//! Hands results to C, and takes handles back to free them.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::OnceLock;

use super::input;
use crate::status::{Result, answer};

/// Where the caller wants a new handle.
///
/// Making one sets the caller's pointer to NULL. A function does that before anything else, so that
/// the pointer is safe to free however the call ends.
pub(crate) struct Out<'a, T> {
    place: Option<&'a mut *mut T>,
}

impl<'a, T> Out<'a, T> {
    pub fn required(name: &str, place: Option<&'a mut MaybeUninit<*mut T>>) -> Result<Self> {
        let place = input::required(name, place)?;
        Ok(Self::optional(Some(place)))
    }

    /// For a handle that the caller may decline, by passing NULL.
    pub fn optional(place: Option<&'a mut MaybeUninit<*mut T>>) -> Self {
        let place = place.map(|place| place.write(ptr::null_mut()));
        Self { place }
    }

    pub fn is_wanted(&self) -> bool {
        self.place.is_some()
    }

    /// Gives the handle to the caller, or drops it if the caller has declined it.
    pub fn give(self, handle: T) {
        if let Some(place) = self.place {
            *place = Box::into_raw(Box::new(handle));
        }
    }
}

/// Writes a plain value, unless the caller has passed NULL for it.
pub(crate) fn write<T>(place: Option<&mut MaybeUninit<T>>, value: T) {
    if let Some(place) = place {
        place.write(value);
    }
}

/// Frees a handle that [`Out::give`] made.
pub(crate) fn free<T>(handle: Option<Box<T>>) {
    answer((), || {
        drop(handle);
        Ok(())
    });
}

/// A copy of a handle's text with a NUL at its end. It is made when C first asks for it, and then
/// stays in place for as long as the handle.
#[derive(Debug, Default)]
pub(crate) struct Terminated {
    bytes: OnceLock<Vec<u8>>,
}

impl Terminated {
    /// Returns the copy. `text` must be the same in every call.
    pub fn of(&self, text: &str) -> *const c_char {
        let bytes = self.bytes.get_or_init(|| [text.as_bytes(), b"\0"].concat());
        debug_assert_eq!(bytes.len(), text.len() + 1);
        bytes.as_ptr().cast()
    }
}
