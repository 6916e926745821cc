//! Collects settings from several sources, including those that TOML text cannot carry.

use std::mem::MaybeUninit;

use parking_lot::Mutex;

use super::memory_group::MemoryGroup;
use super::node::Node;
use crate::ffi::input::{Buffer, Length, Text, required};
use crate::ffi::output::{self, Out};
use crate::status::{Error, Result, Status, call};

/// The settings for a node. A later call overrides an earlier one, and a call that fails changes
/// nothing.
pub struct Builder {
    builder: Mutex<tersecast::Builder>,
}

impl Builder {
    fn update(
        &self,
        change: impl FnOnce(tersecast::Builder) -> tersecast::Result<tersecast::Builder>,
    ) -> Result<()> {
        let mut builder = self.builder.lock();
        *builder = change(builder.clone())?;
        Ok(())
    }
}

/// Makes a builder with the default settings.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_new(builder: Option<&mut MaybeUninit<*mut Builder>>) -> Status {
    call(|| {
        let out = Out::required("builder", builder)?;
        let builder = Mutex::new(tersecast::Node::builder());
        out.give(Builder { builder });
        Ok(())
    })
}

/// Applies `settings`, which is the text of a TOML config file.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_config_text(
    builder: Option<&Builder>,
    settings: Text,
) -> Status {
    call(|| {
        let builder = required("builder", builder)?;
        let settings = settings.required("settings")?;
        builder.update(|builder| builder.config_text(settings))
    })
}

/// Applies the settings in a TOML config file.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_config_file(builder: Option<&Builder>, path: Text) -> Status {
    call(|| {
        let builder = required("builder", builder)?;
        let path = path.required("path")?;
        builder.update(|builder| builder.config_file(path))
    })
}

/// Sets the setting that has the config key `key`. `value` is as on a command line, so it needs no
/// quoting. A setting that is a list becomes a list of this one value.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_set(
    builder: Option<&Builder>,
    key: Text,
    value: Text,
) -> Status {
    call(|| {
        let builder = required("builder", builder)?;
        let key = key.required("key")?;
        let value = value.required("value")?;

        let updated = builder.update(|builder| builder.set(key, [value]));
        updated.map_err(|error| {
            let message = format!("cannot set {key:?}: {}", error.message);
            Error::new(error.status, message)
        })
    })
}

/// Adds a group key: its 32 bytes, or its 64 hexadecimal digits. It is checked when a node starts.
///
/// A node sends with the first key. It accepts a second too, so that a group can change its key.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_add_key(
    builder: Option<&Builder>,
    key: Buffer,
    length: Length,
) -> Status {
    call(|| {
        let builder = required("builder", builder)?;
        let key = key.bytes("key", length)?;
        builder.update(|builder| Ok(builder.key(key)))
    })
}

/// Puts the node in a group in memory, in place of the network.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_in_memory(
    builder: Option<&Builder>,
    group: Option<&MemoryGroup>,
) -> Status {
    call(|| {
        let builder = required("builder", builder)?;
        let group = required("group", group)?;
        builder.update(|builder| Ok(builder.in_memory(&group.group)))
    })
}

/// Checks the settings, and starts a node with them. The builder can be used again.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_start(
    builder: Option<&Builder>,
    node: Option<&mut MaybeUninit<*mut Node>>,
) -> Status {
    call(|| {
        let out = Out::required("node", node)?;
        let builder = required("builder", builder)?.builder.lock().clone();
        out.give(Node::start(builder)?);
        Ok(())
    })
}

/// Frees a builder.
#[unsafe(no_mangle)]
pub extern "C" fn tersecast_builder_free(builder: Option<Box<Builder>>) {
    output::free(builder);
}
