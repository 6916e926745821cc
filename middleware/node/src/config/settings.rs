//! The plain settings that a node starts from, with their defaults.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use prometheus::Registry;
use tersecast_codec::Codec;
use tersecast_codec::text::Model;
use tersecast_protocol::{Config, GroupTag, Name};

use super::keys::{self, GivenKey};
use super::schema;
use crate::error::{Error, Result};
use crate::net::{Group, MemoryGroup};
use crate::notice::Notice;

/// Everything that a node needs to start.
///
/// The fields are as the app gave them: nothing has been checked, and no file has been read.
/// Each is documented by the [`Builder`](crate::Builder) method that sets it.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub name: String,
    /// The multicast address, the interfaces and the TTL.
    pub group: Group,
    /// The settings that pass to the protocol unchanged, such as the rate and the limits.
    /// [`protocol_config`](Self::protocol_config) fills in those that need checking or loading.
    pub protocol: Config,
    pub memory_group: Option<MemoryGroup>,
    pub key_files: Vec<PathBuf>,
    pub keys: Vec<GivenKey>,
    pub model_file: Option<PathBuf>,
    pub schema_files: Vec<PathBuf>,
    pub store_folder: Option<PathBuf>,
    pub metrics_address: Option<SocketAddr>,
    pub metrics_registry: Option<Registry>,
    /// The share of received datagrams to drop at random, from 0 to 1.
    pub simulated_loss: f64,
}

impl Default for Settings {
    fn default() -> Self {
        let name = login_name().unwrap_or_default();
        Self {
            name: name.to_string(),
            group: Group::default(),
            protocol: Config::new(name),
            memory_group: None,
            key_files: Vec::new(),
            keys: Vec::new(),
            model_file: None,
            schema_files: Vec::new(),
            store_folder: None,
            metrics_address: None,
            metrics_registry: None,
            simulated_loss: 0.0,
        }
    }
}

impl Settings {
    /// Checks the group and the name, reads the model, schema and key files, and returns the
    /// protocol's configuration. Warnings about those files are added to `notices`.
    ///
    /// The protocol checks the ranges of its own settings when the endpoint is created.
    pub fn protocol_config(&self, notices: &mut Vec<Notice>) -> Result<Config> {
        self.group.check()?;

        let mut config = self.protocol.clone();
        config.name = Name::new(&self.name).map_err(Error::from_protocol)?;
        config.group = GroupTag::of(self.group.address);
        config.header_bytes = self.group.header_bytes();

        if let Some(path) = &self.model_file {
            config.codec.model = Some(load_model(path)?);
        }

        if !self.schema_files.is_empty() {
            schema::load(&self.schema_files, &mut config, notices)?;
        } else if config.codec.codec == Codec::StcXml {
            return Err(Error::Invalid("the codec stc-xml needs a schema".into()));
        }

        config.sealing = keys::load(&self.keys, &self.key_files, notices)?;
        Ok(config)
    }
}

/// Returns the user's login name, if the environment has one that is a valid member name.
fn login_name() -> Option<Name> {
    // Unix sets `USER`, and Windows sets `USERNAME`.
    ["USER", "USERNAME"].into_iter().find_map(|variable| {
        let value = std::env::var(variable).ok()?;
        Name::new(&value).ok()
    })
}

fn load_model(path: &Path) -> Result<Model> {
    let bytes = std::fs::read(path).map_err(|error| Error::in_file(path, error))?;
    Model::from_bytes(&bytes).map_err(|error| Error::in_file(path, error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_protocol_learns_the_name_and_the_group() {
        let mut settings = Settings::default();
        settings.group.address = "[ff15::8467]:8467".parse().unwrap();
        settings.name = "helm".into();

        let config = settings.protocol_config(&mut Vec::new()).unwrap();
        assert_eq!(config.name.as_str(), "helm");
        assert_eq!(config.group, GroupTag::of(settings.group.address));
        assert_eq!(config.header_bytes, 48);
        assert!(config.sealing.is_none());
    }

    #[test]
    fn stc_xml_needs_a_schema() {
        let mut settings = Settings::default();
        settings.protocol.codec.codec = Codec::StcXml;

        let error = settings.protocol_config(&mut Vec::new()).unwrap_err();
        assert_eq!(error.to_string(), "the codec stc-xml needs a schema");
    }

    #[test]
    fn a_missing_model_is_named() {
        let settings = Settings {
            model_file: Some("no-such.model".into()),
            ..Settings::default()
        };

        let error = settings.protocol_config(&mut Vec::new()).unwrap_err();
        assert!(matches!(error, Error::File { path, .. } if path == Path::new("no-such.model")));
    }
}
