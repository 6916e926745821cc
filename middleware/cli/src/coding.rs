//! The node's codec path without a network, as `encode`, `decode` and `measure` use it.

use std::path::Path;

use anyhow::{Context, Result};
use tersecast_codec::text::{self, Model, ModelId, ModelIds};
use tersecast_codec::{Codec, Decoder, Encoder, Error, Messages, Options, stc};

/// What the messages of one packet may come to.
const PACKET_BYTES: usize = 1 << 28;
/// Starts the announcement that stands in for a member's hello, by naming the model that was given. No
/// codebook entry starts so: its version would have no end.
const MODEL_ANNOUNCEMENT: [u8; 6] = [0xff; 6];

#[derive(Debug, Clone, clap::Args)]
pub struct Coding {
    /// The codec; decode needs the one that encode had
    #[arg(long, value_name = "auto|stc|text|template", default_value = "auto")]
    pub codec: Codec,
    /// A text model from `train`; decode needs the one that encode had
    #[arg(long, value_name = "MODEL")]
    pub model: Option<std::path::PathBuf>,
}

pub fn read_model(path: Option<&Path>) -> Result<Option<Model>> {
    let read = |path| Ok(Model::from_bytes(&std::fs::read(path)?)?);
    path.map(|path| anyhow::Result::<Model>::with_context(read(path), || path.display().to_string()))
        .transpose()
}

/// Makes packets. Every announcement is taken as acknowledged at once.
pub struct Packer {
    codec: Codec,
    model: Option<Model>,
    unannounced: Option<ModelId>,
    pub encoder: Encoder,
}

impl Packer {
    pub fn new(codec: Codec, own: Option<Model>) -> Self {
        let mut options = Options::default();
        (options.codec, options.model) = (codec, own.clone());
        let unannounced = own.as_ref().map(Model::id).filter(|_| codec != Codec::Stc);
        Self { codec, model: own.or_else(Model::builtin), unannounced, encoder: Encoder::new(options) }
    }

    /// Replaces `packet` with the coded messages.
    pub fn pack(&mut self, messages: &[Vec<u8>], packet: &mut Vec<u8>) -> Result<()> {
        anyhow::ensure!(
            messages.iter().map(Vec::len).sum::<usize>() <= PACKET_BYTES,
            "a packet is over 256 MiB"
        );
        let mut messages = messages.iter().map(Vec::as_slice);
        match self.codec {
            Codec::Stc => *packet = stc::encode(messages),
            Codec::Text => {
                *packet = text::encode(self.model.as_ref().ok_or(Error::MissingModel(None))?, messages)
            }
            _ => {
                let mut block = self.encoder.block();
                messages.try_for_each(|message| block.push(message))?;
                packet.clear();
                block.finish(packet);
            }
        }
        Ok(())
    }

    /// The next announcement, which must reach the other end before the next packet.
    pub fn poll_announcement(&mut self) -> Option<Vec<u8>> {
        if let Some(ModelId(id)) = self.unannounced.take() {
            return Some([&MODEL_ANNOUNCEMENT[..], &id.to_be_bytes()].concat());
        }
        let announcement = self.encoder.poll_announcement()?;
        self.encoder.confirm();
        Some(announcement.bytes)
    }
}

pub struct Unpacker {
    codec: Codec,
    /// For the text codec.
    model: Result<Model, Error>,
    decoder: Decoder,
    messages: Messages,
}

impl Unpacker {
    pub fn new(codec: Codec, own: Option<Model>) -> Self {
        let model = own.clone().or_else(Model::builtin).ok_or(Error::MissingModel(None));
        Self { codec, model, decoder: Decoder::with_model(own), messages: Messages::default() }
    }

    pub fn announce(&mut self, announcement: &[u8]) -> Result<(), Error> {
        let Some(Ok(id)) = announcement.strip_prefix(&MODEL_ANNOUNCEMENT).map(<[u8; 4]>::try_from) else {
            return self.decoder.announce(announcement);
        };
        let id = ModelId(u32::from_be_bytes(id));
        self.decoder.set_senders_models(ModelIds { own: Some(id), ..ModelIds::with(None) });
        if !self.model.as_ref().is_ok_and(|model| model.id() == id) {
            self.model = Err(Error::MissingModel(Some(id)));
        }
        Ok(())
    }

    pub fn unpack(&mut self, packet: &[u8]) -> Result<&Messages, Error> {
        match self.codec {
            Codec::Stc => self.messages = stc::decode(packet)?.into_iter().collect(),
            Codec::Text => {
                let model = self.model.as_ref().map_err(|error| *error)?;
                self.messages = text::decode(model, packet, PACKET_BYTES)?.into_iter().collect();
            }
            _ => self.decoder.decode(packet, PACKET_BYTES, &mut self.messages)?,
        }
        Ok(&self.messages)
    }
}
