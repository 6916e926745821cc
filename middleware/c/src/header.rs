//! Generates `include/tersecast.h`, and checks that the committed copy is up to date.
//!
//! To rewrite it, run `UPDATE_HEADER=1 cargo test -p tersecast-c header`.

use std::path::Path;
use std::{env, fs};

fn generate(folder: &Path) -> String {
    let mut config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    config.after_includes = Some(format!(
        "\n/**\n * The version of this header. `tersecast_version` gives that of the library.\n */\n\
         #define TERSECAST_VERSION \"{}\"",
        env!("CARGO_PKG_VERSION")
    ));

    let bindings = cbindgen::Builder::new()
        .with_config(config)
        .with_src(folder.join("src/lib.rs"))
        .generate()
        .unwrap();
    let mut header = Vec::new();
    bindings.write(&mut header);

    // cbindgen puts a space after each type that has been renamed, even one that is a pointer.
    // It also leaves a negative macro without its parentheses.
    String::from_utf8(header)
        .unwrap()
        .replace("const char * ", "const char *")
        .replace("const void * ", "const void *")
        .replace("*const * ", "*const *")
        .replace("_t ** ", "_t **")
        .replace("TERSECAST_FOREVER -1", "TERSECAST_FOREVER (-1)")
}

#[test]
fn the_header_is_up_to_date() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let path = folder.join("include/tersecast.h");
    let generated = generate(folder);
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&path, &generated).unwrap();
    }

    // A checkout on Windows may have changed the line ends.
    let committed = fs::read_to_string(&path).unwrap();
    assert!(
        committed.lines().eq(generated.lines()),
        "tersecast.h is out of date: run `UPDATE_HEADER=1 cargo test -p tersecast-c header`"
    );
}
