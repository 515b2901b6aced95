//! Turns a text, as someone typed it, into a [`Keyword`] and then into the scalar `ω`.
//!
//! An owner and a user must get the same `ω` from the same text, even years apart. So the
//! normalisation in [`Keyword::new`] must never change.

use std::{fmt, sync::Arc};

use blstrs::Scalar;
use icu_casemap::CaseMapper;
use icu_normalizer::ComposingNormalizer;
use icu_properties::{CodePointSetData, props::DefaultIgnorableCodePoint};
use serde::{Deserialize, Serialize};

use crate::{
    SecretKey,
    hash::{Digest, Hasher, Label},
    secret::Secret,
};

/// A keyword, normalised by construction: texts that read alike are the same keyword.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Keyword(Arc<str>);

/// Why a text is no keyword.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeywordError {
    /// Nothing is left once it is normalised.
    #[error("a keyword needs at least one visible character")]
    Empty,
    /// More than [`Keyword::MAX_BYTES`] are left.
    #[error("a keyword has at most {} bytes", Keyword::MAX_BYTES)]
    TooLong,
}

impl Keyword {
    /// The longest keyword, in UTF-8, once normalised.
    pub const MAX_BYTES: usize = 1024;

    /// Drops default-ignorable characters, applies NFKC, case folding and NFKC again (all of
    /// Unicode 17), then trims and collapses white space.
    pub fn new(text: &str) -> Result<Self, KeywordError> {
        let folded = if text.is_ascii() { text.to_ascii_lowercase() } else { fold(text) };
        Self::bounded(folded.split_whitespace().collect::<Vec<_>>().join(" "))
    }

    /// The keyword that owners' code lists are under. No text is normalised to capitals, so no
    /// record and no typed keyword can be this one.
    #[doc(hidden)]
    pub fn of_code_lists() -> Self {
        Self("CODE LISTS".into())
    }

    fn bounded(text: String) -> Result<Self, KeywordError> {
        match text.len() {
            0 => Err(KeywordError::Empty),
            1..=Self::MAX_BYTES => Ok(Self(text.into())),
            _ => Err(KeywordError::TooLong),
        }
    }

    /// The normalised text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn fold(text: &str) -> String {
    let ignorable = CodePointSetData::new::<DefaultIgnorableCodePoint>();
    let nfkc = ComposingNormalizer::new_nfkc();
    let visible: String = text.chars().filter(|c| !ignorable.contains(*c)).collect();
    nfkc.normalize(&CaseMapper::new().fold_string(&nfkc.normalize(&visible))).into_owned()
}

/// From JSON, TOML or any other format that a person could have typed, the text is normalised.
impl<'de> Deserialize<'de> for Keyword {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let typed = from.is_human_readable();
        let text = String::deserialize(from)?;
        // In binary the sender has normalised it. A second pass can change a few runs of combining
        // marks, which would leave the two ends with different keywords.
        let keyword = if typed { Self::new(&text) } else { Self::bounded(text) };
        keyword.map_err(serde::de::Error::custom)
    }
}

impl std::str::FromStr for Keyword {
    type Err = KeywordError;
    fn from_str(text: &str) -> Result<Self, KeywordError> {
        Self::new(text)
    }
}

impl fmt::Debug for Keyword {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[keyword]")
    }
}

/// The key that turns keywords into scalars. Users, owners and the CA hold it; a storage server
/// does not, so it cannot try guesses on a trapdoor.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct VocabularyKey(pub(crate) SecretKey);

impl VocabularyKey {
    /// What a roster pins. It gives nothing of the key away.
    pub fn hash(&self) -> Digest {
        Hasher::keyed(&self.0, Label::VocabularyCheck).finish()
    }

    /// `ω = PRF(vocabulary key, keyword)`.
    pub fn omega(&self, keyword: &Keyword) -> Omega {
        Omega(Hasher::keyed(&self.0, Label::Keyword).put(keyword.as_str()).scalar())
    }
}

/// `ω`: a keyword as the scheme sees it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Omega(pub(crate) Secret<Scalar>);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::{decode, encode};

    fn normal(text: &str) -> String {
        Keyword::new(text).unwrap().as_str().into()
    }

    #[test]
    fn texts_that_read_alike_are_one_keyword() {
        assert_eq!(normal("  Viral\t\u{b}SINUSITIS\r\n"), "viral sinusitis");
        assert_eq!(normal("Viral\u{a0}\u{200b} si\u{ad}nusitis"), "viral sinusitis");
        assert_eq!(normal("ME\u{301}NIE\u{300}RE"), "ménière");
        assert_eq!(normal("Straße ﬁbrosis ５ ㎎"), "strasse fibrosis 5 mg");
    }

    #[test]
    fn a_keyword_is_normalised_from_json_and_taken_as_sent_from_binary() {
        let typed: Keyword = serde_json::from_str(r#"" Viral  SINUSITIS""#).unwrap();
        assert_eq!(typed.as_str(), "viral sinusitis");
        assert!(serde_json::from_str::<Keyword>(r#"" ""#).is_err());
        assert_eq!(decode::<Keyword>(&encode("As Sent")).unwrap().as_str(), "As Sent");
    }

    #[test]
    fn the_ascii_short_cut_agrees_with_the_full_rule() {
        let ascii: String = (0..128u8).map(char::from).collect();
        assert_eq!(fold(&ascii), ascii.to_ascii_lowercase());
    }

    #[test]
    fn the_length_is_bounded_after_normalising() {
        assert_eq!(Keyword::new(" \u{200b} "), Err(KeywordError::Empty));
        assert!(Keyword::new(&format!(" {} ", "x".repeat(1024))).is_ok());
        assert_eq!(Keyword::new(&"x".repeat(1025)), Err(KeywordError::TooLong));
    }

    /// Other Unicode data would map some stored keywords to other scalars, and lose documents.
    #[test]
    fn every_character_normalises_as_it_did_when_the_format_was_fixed() {
        let all: String = (char::MIN..=char::MAX).flat_map(|c| [c, ' ']).collect();
        let digest = blake3::hash(fold(&all).split_whitespace().collect::<String>().as_bytes());
        assert_eq!(
            digest.to_hex().as_str(),
            "adcd9424b67f33031762a0564826c07e1d88ceca60c8fc0557f8c0e40076bf11"
        );
        // No text can become the keyword of the code lists.
        assert!(!fold(&all).contains(|c: char| c.is_ascii_uppercase()));
        assert!(Keyword::of_code_lists().0.contains(|c: char| c.is_ascii_uppercase()));
        // A case pair that Unicode 17 added.
        assert_eq!(normal("\u{a7ce}"), "\u{a7cf}");
    }
}
