//! The models that one end has, and which of the sender's a text is coded with.
//!
//! A sender has at most two: the built-in one and one of its own. Each text starts with a flag that says
//! which. The receiver learns their ids by other means, so that they cost a block nothing.

use super::{Model, ModelId, message};
use crate::error::{Error, Result};
use crate::range::{ONE, Reader, Writer};

const CHANCE_OF_OWN: u16 = (ONE / 3) as u16;

/// The ids of the models that one end has.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ModelIds {
    /// The one that was built into its program.
    pub builtin: Option<ModelId>,
    /// The one that it was given.
    pub own: Option<ModelId>,
}

impl ModelIds {
    /// Those of an end that was given `own`.
    pub fn with(own: Option<&Model>) -> Self {
        Self { builtin: Model::builtin().as_ref().map(Model::id), own: own.map(Model::id) }
    }

    /// Whether either is `id`.
    pub fn contains(self, id: ModelId) -> bool {
        self.builtin == Some(id) || self.own == Some(id)
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Shelf {
    /// The built-in model, and its own.
    models: [Option<Model>; 2],
    /// For a sender, the place of the one to use.
    chosen: Option<usize>,
    /// For a receiver, what the sender has.
    pub senders: ModelIds,
}

impl Shelf {
    /// Until told otherwise, it takes the other end to have the same.
    pub fn new(own: Option<Model>) -> Self {
        Self { senders: ModelIds::with(own.as_ref()), models: [Model::builtin(), own], chosen: None }
    }

    pub fn choose(&mut self, is_shared: impl Fn(ModelId) -> bool) {
        self.chosen =
            self.models.iter().rposition(|model| model.as_ref().is_some_and(|model| is_shared(model.id())));
    }

    #[inline]
    pub fn chosen(&self) -> Option<&Model> {
        self.models[self.chosen?].as_ref()
    }

    /// Writes nothing unless a model has been [chosen](Self::chosen).
    pub fn write(&self, writer: &mut Writer, text: &[u8]) {
        if let Some(model) = self.chosen() {
            writer.flag(CHANCE_OF_OWN, self.chosen == Some(1));
            message::write(writer, model, text);
        }
    }

    /// Appends a text of at most `most` bytes to `out`.
    pub fn read(&self, reader: &mut Reader<'_>, most: usize, out: &mut Vec<u8>) -> Result<()> {
        let id = if reader.flag(CHANCE_OF_OWN) { self.senders.own } else { self.senders.builtin };
        let model = self.models.iter().flatten().find(|model| Some(model.id()) == id);
        message::read(reader, model.ok_or(Error::MissingModel(id))?, most, out)
    }
}
