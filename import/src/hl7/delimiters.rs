//! Cuts a field into its components, and undoes escapes.

use std::borrow::Cow;

use crate::text::trim;

/// The separators, and the escape character, that a message declares.
#[derive(Clone, Copy)]
pub(super) struct Delimiters {
    pub(super) field: char,
    component: char,
    pub(super) repeat: char,
    escape: char,
    pub(super) part: char,
}

impl Delimiters {
    pub(super) fn of(message: &str) -> Option<Self> {
        let mut declared = message.get(3..)?.chars();
        let field = declared.next()?;
        let mut others = declared.take_while(|c| *c != field);
        // One that is not declared is not used, and no segment holds a CR.
        let [component, repeat, escape, part] = [(); 4].map(|()| others.next().unwrap_or('\r'));
        Some(Self { field, component, repeat, escape, part })
    }

    fn unescape(self, text: &str) -> Cow<'_, str> {
        if !text.contains(self.escape) {
            return text.into();
        }
        let mut plain = String::new();
        let mut pieces = text.split(self.escape);
        plain.extend(pieces.next());
        while let Some(code) = pieces.next() {
            let Some(after) = pieces.next() else {
                plain.extend([self.escape]);
                return (plain + code).into();
            };
            match code {
                "F" => plain.push(self.field),
                "S" => plain.push(self.component),
                "R" => plain.push(self.repeat),
                "E" => plain.push(self.escape),
                "T" => plain.push(self.part),
                "H" | "N" => {}
                _ if code.starts_with('.') => plain.push(' '),
                _ => match code.strip_prefix('X').and_then(from_hex) {
                    Some(text) => plain += &text,
                    None => plain += &format!("{0}{code}{0}", self.escape),
                },
            }
            plain += after;
        }
        plain.into()
    }

    /// A component, from 1. `""` is HL7's null.
    pub(super) fn component(self, value: &str, number: usize) -> Cow<'_, str> {
        let text = trim(value.split(self.component).nth(number - 1).unwrap_or_default());
        self.unescape(if text == "\"\"" { "" } else { text })
    }
}

/// Bytes in hexadecimal, as UTF-8 or else as Latin-1.
fn from_hex(digits: &str) -> Option<String> {
    let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
    let bytes = (0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?;
    let latin = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
    Some(String::from_utf8(bytes).unwrap_or_else(|error| latin(error.as_bytes())))
}
