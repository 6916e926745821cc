//! The handle on a network in memory.

use std::mem::MaybeUninit;

use crate::ffi::input::{Length, TextArray, required};
use crate::ffi::output::{self, Out};
use crate::status::{Status, call};

/// A network in memory, for an app's tests. It can lose datagrams and be partitioned.
pub struct MemoryGroup {
    pub(super) group: tersecast::MemoryGroup,
}

/// Makes a group in memory, with no loss. Nodes join it through `tersecast_builder_in_memory`.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_memory_group_new(
    group: Option<&mut MaybeUninit<*mut MemoryGroup>>,
) -> Status {
    call(|| {
        let out = Out::required("group", group)?;
        let group = tersecast::MemoryGroup::new();
        out.give(MemoryGroup { group });
        Ok(())
    })
}

/// Sets the share of datagrams that each member loses, from 0 to 1.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_memory_group_set_loss(
    group: Option<&MemoryGroup>,
    share: f64,
) -> Status {
    call(|| Ok(required("group", group)?.group.set_loss(share)?))
}

/// Cuts the members with these names off from all the others. They still hear each other.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_memory_group_partition(
    group: Option<&MemoryGroup>,
    names: TextArray,
    count: Length,
) -> Status {
    call(|| {
        let group = &required("group", group)?.group;
        Ok(group.partition(names.names("names", count)?)?)
    })
}

/// Ends every partition. The loss stays as it is.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_memory_group_heal(group: Option<&MemoryGroup>) -> Status {
    call(|| {
        required("group", group)?.group.heal();
        Ok(())
    })
}

/// Frees the handle. The nodes in the group go on hearing each other.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_memory_group_free(group: Option<Box<MemoryGroup>>) {
    output::free(group);
}
