//! Checks and reads the arguments that C passes.
//!
//! The wrappers here have private fields and no constructor, so a value of one can only have come
//! from a caller in C. The header binds that caller to pass NULL or a pointer that is valid for the
//! whole call. That is what makes the methods safe: what they return borrows from the argument, and
//! so cannot outlive the call. No function takes more than one [`Length`], so none can be paired
//! with the wrong pointer.

use std::ffi::{CStr, c_char, c_void};
use std::time::Duration;
use std::{mem, slice};

use tersecast::limits;

use crate::status::{Error, Result};

/// As a timeout, waits without limit.
pub const TERSECAST_FOREVER: i64 = -1;

/// A string that ends with a NUL.
#[repr(transparent)]
pub struct Text(*const c_char);

/// The first of some bytes.
#[repr(transparent)]
pub struct Buffer(*const c_void);

/// The first of some strings.
#[repr(transparent)]
pub struct TextArray(*const Text);

/// The first of some handles, which the call may put in another order.
#[repr(transparent)]
pub struct Array<T>(*mut *mut T);

/// The number of items in the buffer or array that is passed with it.
#[repr(transparent)]
pub struct Length(usize);

/// Returns the handle that an argument points to. `name` is that of the argument in the header.
pub(crate) fn required<T>(name: &str, argument: Option<T>) -> Result<T> {
    argument.ok_or_else(|| Error::null(name))
}

/// Converts a timeout in milliseconds.
pub(crate) fn timeout(timeout_ms: i64) -> Result<Duration> {
    if timeout_ms == TERSECAST_FOREVER {
        return Ok(Duration::MAX);
    }
    match u64::try_from(timeout_ms) {
        Ok(milliseconds) => Ok(Duration::from_millis(milliseconds)),
        Err(_) => Err(Error::invalid(format!(
            "`timeout_ms` is {timeout_ms}, and must be at least 0, or -1 for no timeout"
        ))),
    }
}

impl Text {
    pub(crate) fn required(&self, name: &str) -> Result<&str> {
        required(name, self.optional(name)?)
    }

    pub(crate) fn optional(&self, name: &str) -> Result<Option<&str>> {
        let Self(pointer) = *self;
        if pointer.is_null() {
            return Ok(None);
        }

        // SAFETY: The pointer is not NULL, so the caller promises a string with a NUL at its end.
        let text = unsafe { CStr::from_ptr(pointer) };
        match text.to_str() {
            Ok(text) => Ok(Some(text)),
            Err(error) => Err(Error::invalid(format!(
                "`{name}` is not valid UTF-8, from byte {}",
                error.valid_up_to()
            ))),
        }
    }
}

impl Buffer {
    pub(crate) fn bytes(&self, name: &str, length: Length) -> Result<&[u8]> {
        let Self(pointer) = *self;
        let length = length.checked(name, pointer.is_null(), limits::MESSAGE_BYTES)?;
        if length == 0 {
            return Ok(&[]);
        }
        // SAFETY: The pointer is not NULL, so the caller promises that many bytes.
        Ok(unsafe { slice::from_raw_parts(pointer.cast(), length) })
    }
}

impl TextArray {
    /// Returns the strings, which are members' names.
    pub(crate) fn names(&self, name: &str, count: Length) -> Result<Vec<&str>> {
        let Self(pointer) = *self;
        let count = count.checked(name, pointer.is_null(), limits::MEMBERS)?;
        if count == 0 {
            return Ok(Vec::new());
        }
        // SAFETY: The pointer is not NULL, so the caller promises that many strings.
        let texts = unsafe { slice::from_raw_parts(pointer, count) };

        let mut names = Vec::new();
        for (index, text) in texts.iter().enumerate() {
            names.push(text.required(&format!("{name}[{index}]"))?);
        }
        Ok(names)
    }
}

impl<T> Array<T> {
    /// Puts the handles in another order. `order` gets them all, and returns the old index of each
    /// in the new order. If it fails, the array is left as it was.
    pub(crate) fn reorder(
        self,
        name: &str,
        count: Length,
        order: impl FnOnce(&[&T]) -> Result<Vec<usize>>,
    ) -> Result<()> {
        let Self(pointer) = self;
        let largest = isize::MAX.unsigned_abs() / mem::size_of::<*mut T>();
        let count = count.checked(name, pointer.is_null(), largest)?;
        if count == 0 {
            return Ok(());
        }
        // SAFETY: The pointer is not NULL, so the caller promises that many writable pointers.
        let pointers = unsafe { slice::from_raw_parts_mut(pointer, count) };

        let mut handles = Vec::new();
        for (index, pointer) in pointers.iter().enumerate() {
            // SAFETY: The caller promises that each is NULL or a live handle.
            let handle = unsafe { pointer.as_ref() };
            handles.push(required(&format!("{name}[{index}]"), handle)?);
        }

        let indices = order(&handles)?;
        let reordered: Vec<*mut T> = indices.iter().map(|&index| pointers[index]).collect();
        pointers.copy_from_slice(&reordered);
        Ok(())
    }
}

impl Length {
    /// Returns the length, unless it cannot be right. The limit is checked before anything is read,
    /// since a huge length is usually a negative number that has been cast.
    fn checked(self, name: &str, is_null: bool, limit: usize) -> Result<usize> {
        let Self(length) = self;
        if length > limit {
            return Err(Error::invalid(format!(
                "the length of `{name}` is {length}, and the limit is {limit}"
            )));
        }
        if is_null && length > 0 {
            return Err(Error::invalid(format!(
                "`{name}` is NULL, but its length is {length}"
            )));
        }
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use std::ptr;

    use super::*;

    #[test]
    fn only_minus_one_means_no_timeout() {
        assert_eq!(timeout(-1), Ok(Duration::MAX));
        assert_eq!(timeout(0), Ok(Duration::ZERO));
        assert_eq!(timeout(1500), Ok(Duration::from_millis(1500)));
        assert!(timeout(-2).unwrap_err().message.contains("is -2"));
    }

    #[test]
    fn bad_text_is_located_but_not_quoted() {
        let text = Text(c"ab\xff".as_ptr());
        let error = text.required("key").unwrap_err();
        assert_eq!(error.message, "`key` is not valid UTF-8, from byte 2");
    }

    #[test]
    fn a_null_buffer_is_empty_or_an_error() {
        let buffer = Buffer(ptr::null());
        assert_eq!(buffer.bytes("payload", Length(0)), Ok(&[][..]));

        let error = buffer.bytes("payload", Length(3)).unwrap_err();
        assert_eq!(error.message, "`payload` is NULL, but its length is 3");
    }
}
