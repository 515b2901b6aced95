//! Takes values out of JSON, with errors that name their keys.

use std::collections::HashSet;
use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use tracedoor_import::Private;

use crate::error::Error;

pub(super) fn parse(text: &str) -> Result<Value, Error> {
    let checked =
        serde_json::from_str::<DistinctKeys>(text).and_then(|_| serde_json::from_str(text));
    checked.map_err(|error| Error::Syntax(Private(error.to_string())))
}

/// JSON in which no object has a key twice. Otherwise the later would silently replace the earlier.
struct DistinctKeys;

impl<'de> Deserialize<'de> for DistinctKeys {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, _: $type) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for DistinctKeys {
    type Value = Self;

    accept!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self, A::Error> {
        let mut keys = HashSet::new();
        while let Some((key, Self)) = members.next_entry::<String, _>()? {
            if let Some(key) = keys.replace(key) {
                return Err(de::Error::custom(format!("the key {key:.64?} is given twice")));
            }
        }
        Ok(self)
    }
}

/// A value, and the key by which an error calls it.
pub(super) struct Field<'a> {
    pub(super) key: String,
    pub(super) value: &'a Value,
}

impl<'a> Field<'a> {
    pub(super) fn error(&self, problem: impl Display) -> Error {
        Error::Key { key: Private(self.key.clone()), problem: Private(problem.to_string()) }
    }

    /// Null if it is missing.
    pub(super) fn member(&self, name: &str) -> Self {
        let key = if self.key.is_empty() { name.into() } else { format!("{}.{name}", self.key) };
        Self { key, value: &self.value[name] }
    }

    /// What `read` makes of a member, unless that is missing or null.
    pub(super) fn optional<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let member = self.member(name);
        (!member.value.is_null()).then(|| read(&member)).transpose()
    }

    /// Fails unless it is an object whose keys are all among `known`.
    pub(super) fn check_keys(&self, known: &[&str]) -> Result<(), Error> {
        let choices = known.join(", ");
        let wrong = || self.error(format!("must be an object, whose keys can be {choices}"));
        match self.value.as_object().ok_or_else(wrong)?.keys().find(|key| !known.contains(&&***key))
        {
            Some(key) => {
                let shown = String::from_iter(key.escape_debug().take(64));
                Err(self.member(&shown).error(format!("is unknown: the keys here are {choices}")))
            }
            None => Ok(()),
        }
    }

    /// A list's items. A value that is no list stands for a list of itself.
    pub(super) fn items(&self) -> Vec<Self> {
        let item = |(at, value)| Self { key: format!("{}[{at}]", self.key), value };
        match self.value {
            Value::Null => Vec::new(),
            Value::Array(items) => items.iter().enumerate().map(item).collect(),
            value => vec![Self { key: self.key.clone(), value }],
        }
    }

    /// A whole number will do, since people write codes and years without quotes.
    pub(super) fn text(&self) -> Result<String, Error> {
        match self.value {
            Value::String(text) if !text.trim().is_empty() => Ok(text.trim().into()),
            Value::Number(number) if number.is_u64() => Ok(number.to_string()),
            _ => Err(self.error("must be text, in double quotes, that is not empty")),
        }
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, Error> {
        self.text()?.parse().map_err(|why| self.error(format!("cannot be read: {why}")))
    }

    pub(super) fn number(&self) -> Result<f64, Error> {
        self.value.as_f64().ok_or_else(|| self.error("must be a number, without quotes"))
    }

    pub(super) fn whole(&self, allowed: RangeInclusive<i32>) -> Result<i32, Error> {
        let number = self.value.as_f64().filter(|number| number.fract() == 0.0);
        number.map(|number| number as i32).filter(|number| allowed.contains(number)).ok_or_else(
            || {
                self.error(format!(
                    "must be a whole number from {} to {}",
                    allowed.start(),
                    allowed.end()
                ))
            },
        )
    }
}
