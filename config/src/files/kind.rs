//! Tells a file of another kind from one that a newer release wrote.
//!
//! Each kind of file counts its own versions, so a version alone cannot tell. The other fields do.

use std::collections::BTreeMap;

use serde::de::{self, DeserializeOwned, Deserializer, IgnoredAny, Visitor};

/// A file's outermost fields. It has none unless it is an object or a table.
pub(super) type Fields = BTreeMap<String, IgnoredAny>;

const VERSION: &str = "version";

/// The files that are most easily mixed up, each by a field that no other kind has.
const KINDS: [(&str, &str); 5] = [
    ("charter", "a genesis file"),
    ("ticket", "an invitation"),
    ("dossier", "a trace report"),
    ("omega", "a saved key for a search"),
    ("identity", "a home's key file"),
];

/// Why a file with these `fields` is no `T`. `cause` is what its decoder said.
pub(super) fn explain<T: DeserializeOwned>(fields: &Fields, cause: String) -> String {
    let mut own: &[&str] = &[];
    drop(T::deserialize(FieldNames(&mut own)));
    if !own.contains(&VERSION) {
        return cause;
    }
    let has = |name: &str| fields.contains_key(name);
    let known = KINDS.iter().find(|(field, _)| has(VERSION) && has(field) && !own.contains(field));
    // A newer release may add fields, but keeps those that there are. Some are optional.
    let names = fields.keys().filter(|name| *name != VERSION);
    let shared = names.clone().filter(|name| own.contains(&name.as_str())).count();
    let foreign = names.count() - shared;
    let is_alike =
        has(VERSION) && (foreign == 0 || shared > foreign || 2 * shared >= own.len() - 1);
    match known {
        Some((_, kind)) => format!("it is {kind}, so check the path"),
        None if !is_alike && cause.contains("upgrade tracedoor") => {
            "it is another kind of file, so check the path".into()
        }
        None => cause,
    }
}

/// Notes the names of a struct's fields, and gives it no values.
struct FieldNames<'a>(&'a mut &'static [&'static str]);

impl<'de> Deserializer<'de> for FieldNames<'_> {
    type Error = de::value::Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        *self.0 = fields;
        self.deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(de::Error::custom("there is no value"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use crate::{Card, Error, Genesis, NodeSettings, files::read_toml};

    fn refusal<T>(text: &str, read: impl Fn(&Path) -> Result<T, Error>) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        let said = read(file.path()).err().unwrap().to_string();
        said.strip_prefix(file.path().to_str().unwrap()).unwrap().to_owned()
    }

    #[test]
    fn only_a_file_of_the_right_kind_calls_for_an_upgrade() {
        for (text, expected) in [
            (
                r#"{"version": 3, "chain_id": 0, "dossier": 0, "signature": 0}"#,
                "it is a trace report",
            ),
            (r#"{"version": 1, "chain_id": 0, "identity": 0}"#, "it is a home's key file"),
            (r#"{"version": 3, "file": "a.js", "sources": []}"#, "it is another kind of file"),
            ("[2, 3]", "it is another kind of file"),
            (r#"{"version": 3, "chain_id": "#, "EOF while parsing"),
            (
                r#"{"version": 2, "chain_id": 0, "charter": 0, "later": 0}"#,
                "it has format version 2",
            ),
        ] {
            let said = refusal(text, Genesis::read);
            assert!(said.starts_with(&format!(" is not a genesis file: {expected}")), "{said}");
        }
        // An invitation has every field of a card.
        let invitation =
            r#"{"version": 2, "ticket": 0, "addresses": 0, "genesis": 0, "handovers": 0}"#;
        assert!(refusal(invitation, Card::read).contains("it is an invitation"));
    }

    #[test]
    fn the_same_holds_for_toml() {
        let said = |text| refusal(text, |path| read_toml::<NodeSettings>(path, "settings"));
        assert!(said("version = 4\nwheels = 2").contains("it is another kind of file"));
        assert!(said("version = 4").contains("upgrade tracedoor"));
        assert!(said("version = 1\nwheels = 2").contains("line 2: unknown field `wheels`"));
    }
}
