//! A template's fixed text and the fields between: what turns a message into columns and back.

use super::field::{Columns, Field, Metric, Spelling};
use super::values::{Texts, Values};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    pub opening: Vec<u8>,
    /// Each field, with the fixed text after it.
    pub fields: Vec<(Field, Vec<u8>)>,
}

impl Layout {
    pub fn push_text(&mut self, text: &[u8]) {
        self.fields.last_mut().map_or(&mut self.opening, |(_, then)| then).extend_from_slice(text);
    }

    pub fn push_field(&mut self, field: Field) {
        self.fields.push((field, Vec::new()));
    }

    pub fn fixed_texts(&self) -> impl Iterator<Item = &[u8]> {
        std::iter::once(&self.opening[..]).chain(self.fields.iter().map(|(_, then)| &then[..]))
    }

    pub fn metrics(&self) -> Vec<Metric> {
        let mut metrics = Vec::new();
        self.fields.iter().for_each(|(field, _)| field.metrics(&mut metrics));
        metrics
    }

    /// Whether `message` fits. If so, its columns are in `values`.
    #[inline]
    pub fn scan(&self, message: &[u8], values: &mut Values) -> bool {
        values.numbers.clear();
        let pass = |at: usize, text: &[u8]| {
            let there = message.get(at..at + text.len())?;
            // A call to compare one byte, as between cells, would cost more than the field did.
            (if let ([there], [text]) = (there, text) { there == text } else { there == text })
                .then_some(at + text.len())
        };
        let end = pass(0, &self.opening).and_then(|start| {
            self.fields
                .iter()
                .try_fold(start, |at, (field, then)| pass(field.scan(message, at, then, values)?, then))
        });
        end == Some(message.len())
    }

    #[inline]
    pub fn render(&self, numbers: &[i64], texts: Texts<'_>, out: &mut Vec<u8>) {
        let mut columns = Columns { numbers: numbers.iter(), texts, start: out.len() };
        out.extend_from_slice(&self.opening);
        for (field, then) in &self.fields {
            field.render(&mut columns, out);
            match then[..] {
                [byte] => out.push(byte),
                _ => out.extend_from_slice(then),
            }
        }
    }

    /// The fixed text, escaped, with each hole named between `«` and `»`.
    pub fn describe(&self) -> String {
        let escaped = |text: &[u8]| text.escape_ascii().to_string().replace("\\\"", "\"").replace("\\'", "'");
        let fields =
            self.fields.iter().map(|(field, then)| format!("«{}»{}", field.describe(), escaped(then)));
        std::iter::once(escaped(&self.opening)).chain(fields).collect()
    }
}
