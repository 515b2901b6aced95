//! What a person typed. An error names the field.

use std::{
    fmt::Display,
    path::{Path, PathBuf},
    str::FromStr,
};

use tracedoor_front::Front;

/// Why a task failed, with the next step.
#[derive(Clone)]
pub(crate) struct TaskError(pub(crate) String);

impl<E: std::error::Error + 'static> From<E> for TaskError {
    fn from(error: E) -> Self {
        let error: &dyn std::error::Error = &error;
        Self(match error.downcast_ref() {
            Some(of_client) => Front::Workbench.error(of_client),
            None => Front::Workbench.text(&error.to_string()),
        })
    }
}

/// A field's name, and its label.
#[derive(Clone, Copy)]
pub(crate) struct Field(pub(crate) &'static str, pub(crate) &'static str);

impl Field {
    pub(crate) fn wrong(self, cause: impl Display) -> TaskError {
        TaskError(format!("{}: {cause}", self.1))
    }

    pub(crate) fn parse<T: FromStr<Err: Display>>(self, text: &str) -> Result<T, TaskError> {
        text.parse().map_err(|cause| self.wrong(cause))
    }
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Form(Vec<(String, String)>);

impl Form {
    pub(crate) fn decode(bytes: &[u8]) -> Self {
        Self(form_urlencoded::parse(bytes).into_owned().collect())
    }

    /// Those of this name that are not blank.
    pub(crate) fn all(&self, Field(name, _): Field) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(key, _)| key == name);
        named.map(|(_, value)| value.trim()).filter(|value| !value.is_empty())
    }

    pub(crate) fn get(&self, field: Field) -> Option<&str> {
        self.all(field).next()
    }

    pub(crate) fn has(&self, field: Field) -> bool {
        self.get(field).is_some()
    }

    pub(crate) fn push(&mut self, Field(name, _): Field, value: &str) {
        self.0.push((name.into(), value.into()));
    }

    /// A form for each `marker`, with the fields from there to the next.
    pub(crate) fn sections(&self, Field(marker, _): Field) -> Vec<Self> {
        let all = self.0.chunk_by(|_, (key, _)| key != marker);
        all.filter(|fields| fields[0].0 == marker).map(|fields| Self(fields.into())).collect()
    }

    pub(crate) fn remove(&mut self, Field(name, _): Field) {
        self.0.retain(|(key, _)| key != name);
    }

    pub(crate) fn text(&self, field: Field) -> Option<String> {
        self.get(field).map(String::from)
    }

    pub(crate) fn optional<T: FromStr<Err: Display>>(
        &self,
        field: Field,
    ) -> Result<Option<T>, TaskError> {
        self.get(field).map(|text| field.parse(text)).transpose()
    }

    pub(crate) fn required<T: FromStr<Err: Display>>(&self, field: Field) -> Result<T, TaskError> {
        self.optional(field)?.ok_or_else(|| field.wrong("fill this in"))
    }

    /// One for each line.
    pub(crate) fn list<T: FromStr<Err: Display>>(&self, field: Field) -> Result<Vec<T>, TaskError> {
        self.all(field).flat_map(lines).map(|line| field.parse(line)).collect()
    }

    pub(crate) fn path(&self, field: Field) -> Option<PathBuf> {
        self.get(field).map(path)
    }
}

pub(crate) fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty())
}

/// As a file manager copies it, or a shell would take it.
pub(crate) fn path(text: &str) -> PathBuf {
    let bare = |mark| text.strip_prefix(mark)?.strip_suffix(mark);
    let path = Path::new(bare('"').or_else(|| bare('\'')).unwrap_or(text));
    let in_home = path.strip_prefix("~").ok().zip(std::env::home_dir());
    in_home.map_or_else(|| path.into(), |(rest, home)| home.join(rest))
}
