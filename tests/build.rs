//! Sets `cfg(has_released)` if the released protocol could be built from git history.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(has_released)");
    if std::env::var_os("DEP_TERSECAST_RELEASED_BUILT").is_some() {
        println!("cargo::rustc-cfg=has_released");
    }
}
