//! Reads a file that one person has sent to another, who may choose the wrong one.

use std::{collections::HashMap, path::Path};

use serde::de::{DeserializeOwned, IgnoredAny};
use tracedoor_config::files;

use crate::FileError;

pub(super) struct SentFile {
    /// What errors call it.
    pub(super) expected: &'static str,
    /// A field that every file of this kind has.
    pub(super) field: &'static str,
    pub(super) next_step: &'static str,
    pub(super) limit: u64,
}

impl SentFile {
    /// The error for another kind of file says how to get the right one.
    pub(super) fn read<T: DeserializeOwned>(&self, path: &Path) -> Result<T, FileError> {
        let Self { expected, field, next_step, limit } = *self;
        files::read_json(path, expected, limit).map_err(|error| {
            match files::read_json::<HashMap<String, IgnoredAny>>(path, expected, limit) {
                Ok(fields) if !fields.contains_key(field) => {
                    let cause = format!("it is another kind of file; {next_step}");
                    FileError::invalid(path, expected, cause)
                }
                _ => error,
            }
        })
    }
}
