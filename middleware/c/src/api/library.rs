//! The functions that need no handle.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crate::ffi::input::required;
use crate::status::{self, Status, call};

/// The size of the text that `tersecast_generate_key` writes: 64 digits and a NUL.
pub const TERSECAST_KEY_TEXT_SIZE: usize = 65;

/// The text of a group key, with its NUL.
#[repr(C)]
pub struct KeyText {
    /// 64 hexadecimal digits and a NUL.
    pub text: [c_char; TERSECAST_KEY_TEXT_SIZE],
}

/// Returns the library's version, such as "1.2.3". The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Returns the cause of the last failure on this thread, or "" if there has been none.
///
/// The next failure on this thread overwrites the text. A call that succeeds leaves it alone.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_last_error() -> *const c_char {
    status::last_error()
}

/// Makes a random group key, as text for `tersecast_builder_add_key` or for a key file.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_generate_key(key: Option<&mut MaybeUninit<KeyText>>) -> Status {
    call(|| {
        let text = [0; TERSECAST_KEY_TEXT_SIZE];
        let key = required("key", key)?.write(KeyText { text });

        let digits = tersecast::generate_key()?;
        debug_assert_eq!(digits.len() + 1, TERSECAST_KEY_TEXT_SIZE);
        for (place, digit) in key.text.iter_mut().zip(digits.bytes()) {
            *place = c_char::from_ne_bytes([digit]);
        }
        Ok(())
    })
}
