//! Gives the shared library the name by which programs will look for it.

use std::env;

/// The number in the library's SONAME. Raise it only for a change that breaks built programs.
/// `install` and the Debian packaging read it from this line.
const ABI_VERSION: u32 = 0;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let vendor = env::var("CARGO_CFG_TARGET_VENDOR").unwrap_or_default();
    let is_unix = env::var_os("CARGO_CFG_UNIX").is_some();

    if vendor == "apple" {
        link_with(&format!(
            "-install_name,@rpath/libtersecast.{ABI_VERSION}.dylib"
        ));
        // This leaves room for `install` to put in the full path.
        link_with("-headerpad_max_install_names");
    } else if is_unix {
        link_with(&format!("-soname,libtersecast.so.{ABI_VERSION}"));
        // A node's threads may outlive a `dlclose`, so their code must stay mapped.
        link_with("-z,nodelete");
    }
}

fn link_with(option: &str) {
    println!("cargo::rustc-link-arg-cdylib=-Wl,{option}");
}
