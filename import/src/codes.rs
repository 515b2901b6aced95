//! Codes whose characters show their other spellings, or their place in a tree.

use crate::ndc;
use crate::text::{is_among, is_number};

/// The ATC groups that end in X. Any other such code is ICD-10 with its filler.
const ATC_WITH_X: &str =
    "a02x|a07x|a10x|b03x|b05x|c03x|c05x|c09x|d07x|g03x|j01x|l01x|n07x|s01x|v09x|v10x";

/// A feed stores these by their places, so a new one goes last.
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub(crate) enum Scheme {
    Icd10,
    Icd9,
    Icd9Procedure,
    Atc,
    Ndc,
    /// Read version 2 and CTV3, whose dots are padding, and whose letter case matters.
    Read,
}

/// A code with `A` for each letter and `9` for each digit.
fn shape(code: &str) -> String {
    let class = |c: char| match c {
        '0'..='9' => '9',
        _ if c.is_ascii_alphabetic() => 'A',
        other => other,
    };
    code.chars().take(10).map(class).collect()
}

impl Scheme {
    /// For a code that comes with no system. A number could be anything, so it is never ICD-9.
    pub(crate) fn by_shape(code: &str) -> Option<Self> {
        let shape = shape(code);
        let is_filled =
            code.len() == 4 && code.ends_with(['X', 'x']) && !is_among(code, ATC_WITH_X);
        if shape.len() > 3 && !is_filled && Self::Atc.parts(code).is_some() {
            return Some(Self::Atc);
        }
        if shape.starts_with('9') {
            return ndc::from_hyphenated(code).map(|_| Self::Ndc);
        }
        // The few categories with a letter in third place, unlike `A1c` or `H1N1`.
        let lettered = "c4a|c7a|c7b|d3a|i1a|i5a|j4a|m1a|o9a|z3a";
        let category = shape.starts_with("A99") || is_among(code.get(..3)?, lettered);
        [Self::Icd10, Self::Icd9].into_iter().find(|scheme| category && scheme.has(code))
    }

    /// The other revision of ICD, if the code can be in that and not in this one.
    pub(crate) fn other_revision_of(self, code: &str) -> Option<Self> {
        match self {
            Self::Atc | Self::Ndc | Self::Read => None,
            _ if self.has(code) => None,
            Self::Icd10 => Some(Self::Icd9).filter(|older| older.has(code)),
            Self::Icd9 | Self::Icd9Procedure => Self::by_shape(code).filter(|s| *s == Self::Icd10),
        }
    }

    /// Whether the code is built as this scheme's are. Both revisions of ICD have codes such as
    /// `E8889`, but each has only some of the numbers after E.
    fn has(self, code: &str) -> bool {
        let Some((category, rest)) = self.parts(code) else { return false };
        let number =
            category.strip_prefix(['E', 'e']).and_then(|digits| digits.parse::<u16>().ok());
        match (self, number) {
            (Self::Icd10, Some(81 | 82 | 91..)) => false,
            (Self::Icd10, Some(90)) => rest.is_empty(),
            (Self::Icd9, Some(31..800)) => false,
            _ => true,
        }
    }

    /// An ICD code without the X or the dash that pads it to a fixed length, if it has one. The X of
    /// `W19.XXXA` holds a place before the seventh character, and is no padding.
    pub(crate) fn without_filler(self, code: &str) -> Option<&str> {
        if !matches!(self, Self::Icd10 | Self::Icd9 | Self::Icd9Procedure) {
            return None;
        }
        // In `M45X0`, a digit for the site follows the filler.
        let before_site =
            code.get(3..).map(|rest| rest.trim_start_matches('.')).is_some_and(|rest| {
                rest.strip_prefix(['X', 'x']).is_some_and(|site| site.len() == 1 && is_number(site))
            });
        let bare = if before_site { &code[..3] } else { code.trim_end_matches(['X', 'x', '-']) };
        Some(bare.trim_end_matches('.')).filter(|_| bare.len() < code.len() && bare.len() >= 3)
    }

    /// The category and the rest, without the dot, if the code is built as this scheme's are.
    fn parts(self, code: &str) -> Option<(&str, &str)> {
        let code = self.without_filler(code).unwrap_or(code);
        let shape = shape(code);
        let length = match self {
            Self::Ndc | Self::Read => return None,
            Self::Atc => {
                let group =
                    code.starts_with(|c: char| "abcdghjlmnprsv".contains(c.to_ascii_lowercase()));
                let fits = "A99AA99".starts_with(&shape) && ![2, 6].contains(&shape.len());
                return (group && fits).then(|| code.split_at(1));
            }
            Self::Icd10 => 3,
            _ if shape.starts_with("99.") => 2,
            Self::Icd9Procedure => 2,
            Self::Icd9 if code.starts_with(['E', 'e']) => 4,
            Self::Icd9 => 3,
        };
        let (category, rest) = code.split_at_checked(length)?;
        let rest = rest.strip_prefix('.').filter(|rest| !rest.is_empty()).unwrap_or(rest);
        let fits = match (self, shape.get(..length)?) {
            (Self::Icd10, start) => {
                matches!(start, "A99" | "A9A")
                    && rest.len() <= 4
                    && rest.bytes().all(|byte| byte.is_ascii_alphanumeric())
            }
            (_, start) => {
                let known = code.starts_with(|c: char| c.is_ascii_digit() || "EeVv".contains(c));
                (known && matches!(start, "99" | "999" | "A99" | "A999"))
                    && rest.len() <= 2
                    && rest.bytes().all(|byte| byte.is_ascii_digit())
            }
        };
        fits.then_some((category, rest))
    }

    /// An ICD code with its dot and without, and an NDC in each layout.
    pub(crate) fn spellings(self, code: &str) -> Vec<String> {
        match (self, self.parts(code)) {
            (Self::Ndc, _) => ndc::spellings(code),
            (Self::Atc, _) | (_, None) => Vec::new(),
            (_, Some((category, ""))) if category == code => Vec::new(),
            (_, Some((category, ""))) => vec![category.to_owned()],
            (_, Some((category, rest))) => {
                vec![format!("{category}.{rest}"), format!("{category}{rest}")]
            }
        }
    }

    /// The families that a code is in, without their star.
    ///
    /// A short code is in its own too: where one hospital writes `E11.65`, another stops at `E11.6`.
    pub(crate) fn families(self, code: &str) -> Vec<String> {
        let Some((category, rest)) = self.parts(code) else { return Vec::new() };
        if self == Self::Atc {
            return [1, 3, 4, 5]
                .iter()
                .filter_map(|end| code.get(..*end))
                .map(Into::into)
                .collect();
        }
        let below = (1..rest.len().max(2)).filter_map(|end| rest.get(..end));
        let below = below.map(|start| format!("{category}.{start}"));
        std::iter::once(category.to_owned()).chain(below).collect()
    }
}
