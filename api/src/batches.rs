//! The calls that carry several of one search's keywords, under one showing.
//!
//! Each item is judged as it would be in a call of its own.

use serde::{Deserialize, Serialize};
use tracedoor_crypto::record::{Record, RecordId};

use super::HintedSearch;

/// The most items in one of these calls.
pub const KEYWORD_BATCH: usize = 32;

/// Answered with a receipt for each record that is committed within a moment. If none is, the call
/// fails as the first record would.
#[derive(Clone, Serialize, Deserialize)]
pub struct SubmitBatch(pub Vec<Record>);

/// One-round issuance, with every open key that is due. Answered for as many of the first as fit.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeysBatch(pub Vec<RecordId>);

/// Answered for as many of the first as fit.
#[derive(Clone, Serialize, Deserialize)]
pub struct SearchBatch(pub Vec<HintedSearch>);
