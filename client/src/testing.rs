//! The private decoders, for property tests and fuzzing. No part of the stable interface.
//!
//! Each takes plaintext with no checksum, puts it to its first uses, and says whether it was accepted.

#![allow(missing_docs)]

use tracedoor_import::code_lists::CodeList;

use crate::code_list::{ListPart, ListParts};
pub use crate::{owner::testing::*, project::testing::*, user::testing::*};

/// The list in one part, which is taken to be in the segment that it names.
pub fn code_list(part: &[u8]) -> Option<CodeList> {
    let sequence = serde_json::from_slice::<ListPart>(part).ok()?.covers;
    let mut parts = ListParts::default();
    parts.add(sequence, part);
    let chain = parts.chain(sequence);
    Some(parts.into_list(chain.as_deref()))
}
