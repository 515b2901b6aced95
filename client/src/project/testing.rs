//! The projects' part of [`crate::testing`].

#![allow(missing_docs)]

use tracedoor_crypto::encoding::decode;

use super::{application::Vetted, remembered::Remembered};

/// `projects/ID.json`.
pub fn reads_project_file(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Remembered>(bytes).is_ok()
}

pub fn reads_stewards_note(bytes: &[u8]) -> bool {
    decode::<Vec<Vetted>>(bytes).is_ok()
}
