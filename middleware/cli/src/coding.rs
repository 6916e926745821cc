//! The node's codec path without a network, as `encode`, `decode` and `measure` use it.

use anyhow::Result;
use tersecast_codec::{Codec, Decoder, Encoder, Error, Messages, Options, stc};

/// What the messages of one packet may come to.
const PACKET_BYTES: usize = 1 << 30;

#[derive(Debug, Clone, clap::Args)]
pub struct Coding {
    /// The codec; decode needs the one that encode had
    #[arg(long, value_name = "auto|stc|template", default_value = "auto")]
    pub codec: Codec,
}

/// Makes packets. Every announcement is taken as acknowledged at once.
pub struct Packer {
    codec: Codec,
    pub encoder: Encoder,
}

impl Packer {
    pub fn new(coding: &Coding) -> Self {
        let mut options = Options::default();
        options.codec = coding.codec;
        Self { codec: coding.codec, encoder: Encoder::new(options) }
    }

    /// Replaces `packet` with the coded messages.
    pub fn pack(&mut self, messages: &[Vec<u8>], packet: &mut Vec<u8>) -> Result<()> {
        anyhow::ensure!(
            messages.iter().map(Vec::len).sum::<usize>() <= PACKET_BYTES,
            "a packet is over 1 GiB"
        );
        packet.clear();
        if self.codec == Codec::Stc {
            *packet = stc::encode(messages.iter().map(Vec::as_slice));
            return Ok(());
        }
        let mut block = self.encoder.block();
        messages.iter().try_for_each(|message| block.push(message))?;
        block.finish(packet);
        Ok(())
    }

    /// The next announcement, which must reach the other end before the next packet.
    pub fn poll_announcement(&mut self) -> Option<Vec<u8>> {
        let announcement = self.encoder.poll_announcement()?;
        self.encoder.confirm();
        Some(announcement.bytes)
    }
}

pub struct Unpacker {
    codec: Codec,
    pub decoder: Decoder,
    messages: Messages,
}

impl Unpacker {
    pub fn new(coding: &Coding) -> Self {
        Self { codec: coding.codec, decoder: Decoder::default(), messages: Messages::default() }
    }

    pub fn unpack(&mut self, packet: &[u8]) -> Result<&Messages, Error> {
        match self.codec {
            Codec::Stc => self.messages = stc::decode(packet)?.into_iter().collect(),
            _ => self.decoder.decode(packet, PACKET_BYTES, &mut self.messages)?,
        }
        Ok(&self.messages)
    }
}
