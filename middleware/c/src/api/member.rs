//! The id and the name of a member.

use std::ffi::c_char;
use std::ptr;

use crate::ffi::input::required;
use crate::ffi::output::{self, Terminated};
use crate::status::answer;

/// A member of the group.
pub struct Member {
    member: tersecast::Member,
    name: Terminated,
}

impl Member {
    pub(super) fn new(member: tersecast::Member) -> Self {
        let name = Terminated::default();
        Self { member, name }
    }
}

/// Returns the member's random id. Keep this to know the member again, or to send to it.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_member_id(member: Option<&Member>) -> u64 {
    answer(0, || Ok(required("member", member)?.member.id().0))
}

/// Returns the name that the member gave itself, which need not be unique. It has at most 64 bytes.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_member_name(member: Option<&Member>) -> *const c_char {
    answer(ptr::null(), || {
        let member = required("member", member)?;
        Ok(member.name.of(member.member.name()))
    })
}

/// Frees the member that `tersecast_node_member` gave. Every other member is borrowed.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_member_free(member: Option<Box<Member>>) {
    output::free(member);
}
