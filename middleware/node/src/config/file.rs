//! Reads settings from a config file in TOML.
//!
//! The keys come from a table at run time, so there is no struct to derive `Deserialize` for.
//! This file has the visitor that the derive would write. Keys and values are checked inside
//! serde's callbacks, because that is how the TOML parser knows which line to quote in an error.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use serde::de::{Error as _, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::builder::Builder;
use super::table::{Setter, Setting};
use super::{keys, text_file};
use crate::error::Error;

impl Builder {
    /// Applies the settings in a TOML file. Settings that the file lacks are left as they are.
    ///
    /// The keys are the names of this builder's methods:
    ///
    /// ```toml
    /// name = "helm"
    /// interface = ["eth0", "192.168.4.20"]
    /// linger = "333ms"
    /// ```
    ///
    /// A path in the file is relative to the file's folder, or starts with `~` for the home
    /// folder. The file may be in UTF-8 or UTF-16.
    ///
    /// # Errors
    ///
    /// [`Error::File`] if the file cannot be read, is not TOML, or has an unknown key or a value
    /// of the wrong type.
    pub fn config_file(self, path: impl AsRef<Path>) -> crate::Result<Self> {
        let path = path.as_ref();
        let text = text_file::read(path)?;

        // A TOML syntax error quotes its line, which in a key file would reveal the key.
        if keys::parse(&text).is_ok() {
            return Err(Error::in_file(path, "it is a key file, not a config file"));
        }

        let folder = path.with_file_name("");
        apply_toml(self, &text, &folder).map_err(|error| Error::in_file(path, describe(&error)))
    }

    /// Applies settings that are given as the text of a [config file](Self::config_file). A path in
    /// it is relative to the current folder.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the text is not TOML, or has an unknown key or a value of the wrong
    /// type.
    pub fn config_text(self, text: &str) -> crate::Result<Self> {
        if keys::parse(text).is_ok() {
            return Err(Error::Invalid(
                "a key was given in place of settings".into(),
            ));
        }

        apply_toml(self, text, Path::new("")).map_err(|error| Error::Invalid(describe(&error)))
    }
}

/// Returns the parser's message. It quotes the faulty line, where someone may have put a key.
fn describe(error: &toml::de::Error) -> String {
    keys::redact(error.to_string().trim_end())
}

/// Applies the settings in `text` to `builder`. Relative paths start from `folder`.
fn apply_toml(builder: Builder, text: &str, folder: &Path) -> Result<Builder, toml::de::Error> {
    toml::Deserializer::parse(text)?.deserialize_map(FileVisitor { builder, folder })
}

/// Passes each entry of the file's top-level table to the builder.
struct FileVisitor<'a> {
    builder: Builder,
    folder: &'a Path,
}

impl<'de> Visitor<'de> for FileVisitor<'_> {
    type Value = Builder;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table of settings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Builder, A::Error> {
        let mut builder = self.builder;
        let mut seen = BTreeSet::new();

        while let Some(Key(setting)) = map.next_key()? {
            // TOML itself refuses a repeated key, but not a key together with its alias.
            if !seen.insert(setting.key) {
                return Err(A::Error::duplicate_field(setting.key));
            }
            builder = apply_value(builder, setting.setter, &mut map, self.folder)?;
        }
        Ok(builder)
    }
}

/// Reads the next value of `map` as the type that `setter` takes, and sets it.
fn apply_value<'de, A: MapAccess<'de>>(
    builder: Builder,
    setter: Setter,
    map: &mut A,
    folder: &Path,
) -> Result<Builder, A::Error> {
    Ok(match setter {
        Setter::Bool(set) => set(builder, map.next_value()?),
        Setter::U8(set) => set(builder, map.next_value()?),
        Setter::U64(set) => set(builder, map.next_value()?),
        Setter::Usize(set) => set(builder, map.next_value()?),
        Setter::F64(set) => set(builder, map.next_value()?),
        Setter::Text(set) => set(builder, map.next_value()?),
        Setter::TextList(set) => set(builder, next_list(map)?),
        Setter::Path(set) => {
            let path: PathBuf = map.next_value()?;
            set(builder, resolve_path(&path, folder))
        }
        Setter::PathList(set) => {
            let paths = next_list(map)?;
            let resolve = |path| resolve_path(Path::new(path), folder);
            set(builder, paths.iter().map(resolve).collect())
        }
        Setter::Address(set) => set(builder, next_parsed(map)?),
        Setter::Duration(set) => {
            let duration: humantime::Duration = next_parsed(map)?;
            set(builder, Duration::from(duration))
        }
        Setter::Profile(set) => set(builder, next_parsed(map)?),
        Setter::Codec(set) => set(builder, next_parsed(map)?),
    })
}

/// Expands a leading `~` to the home folder, and makes any other path relative to `folder`.
fn resolve_path(path: &Path, folder: &Path) -> PathBuf {
    if let Ok(rest) = path.strip_prefix("~")
        && let Some(home) = std::env::home_dir()
    {
        return home.join(rest);
    }
    folder.join(path)
}

/// A key of the file, looked up in the table of settings.
struct Key(&'static Setting);

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let key = String::deserialize(deserializer)?;
        Setting::find(&key).map(Self).map_err(D::Error::custom)
    }
}

/// Reads a value that is written as a string, and parses it.
fn next_parsed<'de, A: MapAccess<'de>, T: FromStr<Err: Display>>(
    map: &mut A,
) -> Result<T, A::Error> {
    let Parsed(value) = map.next_value()?;
    Ok(value)
}

/// A value that is deserialized from a string through its `FromStr`.
struct Parsed<T>(T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.trim().parse().map(Self).map_err(D::Error::custom)
    }
}

/// Reads a list of strings. A single string is a list of one.
fn next_list<'de, A: MapAccess<'de>>(map: &mut A) -> Result<Vec<String>, A::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a string or a list of strings")]
    enum OneOrMany {
        One(String),
        Many(Vec<String>),
    }

    Ok(match map.next_value()? {
        OneOrMany::One(item) => vec![item],
        OneOrMany::Many(items) => items,
    })
}

#[cfg(test)]
mod tests {
    use tersecast_codec::Codec;
    use tersecast_protocol::Profile;

    use super::*;

    fn apply(text: &str) -> Result<Builder, toml::de::Error> {
        apply_toml(Builder::new(), text, Path::new("/etc/ship"))
    }

    #[test]
    fn each_key_does_what_its_builder_method_does() {
        let from_file = apply(
            r#"
            name = "helm"
            group = " 239.1.2.3:4000 "
            interface = ["eth0", "eth1"]
            key_file = "/ship.key"
            ttl = 4
            profile = "radio"
            rate = 2400
            round_trip = "2s"
            linger = "333ms"
            max_datagram = 500
            codec = "stc"
            model = "/chat.model"
            schema = "/log.xsd"
            max_templates = 10
            max_codebook_bytes = 11
            silent = true
            expect_silent = false
            homing_share = 0.25
            queue_bytes = 12
            history_bytes = 13
            history_messages = 14
            history_age = "1h"
            store = "/store"
            metrics = "127.0.0.1:9467"
            "#,
        );
        let from_methods = Builder::new()
            .name("helm")
            .group(([239, 1, 2, 3], 4000).into())
            .interfaces(["eth0", "eth1"])
            .key_file("/ship.key")
            .ttl(4)
            .profile(Profile::Radio)
            .rate(2400)
            .round_trip(Duration::from_secs(2))
            .linger(Duration::from_millis(333))
            .max_datagram(500)
            .codec(Codec::Stc)
            .model("/chat.model")
            .schemas(["/log.xsd"])
            .max_templates(10)
            .max_codebook_bytes(11)
            .silent(true)
            .expect_silent(false)
            .homing_share(0.25)
            .queue_bytes(12)
            .history_bytes(13)
            .history_messages(14)
            .history_age(Duration::from_secs(3600))
            .store("/store")
            .metrics(([127, 0, 0, 1], 9467).into());

        assert_eq!(
            format!("{:?}", from_file.unwrap()),
            format!("{from_methods:?}")
        );
    }

    #[test]
    fn settings_that_the_file_lacks_are_kept() {
        let builder = Builder::new().name("helm").ttl(2);
        let builder = apply_toml(builder, "ttl = 3", Path::new("")).unwrap();

        let settings = builder.into_settings();
        assert_eq!(settings.name, "helm");
        assert_eq!(settings.group.ttl, 3);
    }

    #[test]
    fn paths_are_relative_to_the_file_or_to_home() {
        let builder = apply("store = 'data'\nkey_files = ['~/a.key', '/b.key']").unwrap();
        let settings = builder.into_settings();

        assert_eq!(settings.store_folder.unwrap(), Path::new("/etc/ship/data"));
        assert_eq!(settings.key_files[1], Path::new("/b.key"));
        if let Some(home) = std::env::home_dir() {
            assert_eq!(settings.key_files[0], home.join("a.key"));
        }
    }

    #[test]
    fn errors_give_the_line_and_the_cause() {
        for (second_line, cause) in [
            ("nmae = 'helm'", "unknown field `nmae`"),
            ("ttl = 300", "expected u8"),
            ("profile = 'wifi'", "there is no profile \"wifi\""),
            ("interface = 3", "expected a string or a list of strings"),
        ] {
            let error = apply(&format!("rate = 300\n{second_line}")).unwrap_err();
            let error = error.to_string();
            assert!(error.contains("line 2") && error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_key_and_its_alias_cannot_both_be_given() {
        let error = apply("schema = 'a'\nschemas = ['b']").unwrap_err();
        assert!(error.to_string().contains("duplicate field `schema`"));
    }

    #[test]
    fn a_key_file_is_refused_without_being_quoted() {
        let key = keys::generate_key().unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &key).unwrap();

        let error = Builder::new().config_file(&file).unwrap_err().to_string();
        assert!(error.ends_with("it is a key file, not a config file"));
        assert!(!error.contains(&key));
    }
}
