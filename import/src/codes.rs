//! Codes whose letters show their place in a tree: ICD-10, ICD-9 and ATC.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scheme {
    Icd10,
    Icd9,
    Icd9Procedure,
    Atc,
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
        if shape.len() > 3 && Self::Atc.parts(code).is_some() {
            return Some(Self::Atc);
        }
        // The few categories with a letter in third place, unlike `A1c` or `H1N1`.
        let lettered = "c4a|c7a|c7b|d3a|i1a|i5a|j4a|m1a|o9a|z3a";
        let category = shape.starts_with("A99") || crate::text::is_among(code.get(..3)?, lettered);
        Self::Icd10.parts(code).filter(|_| category).map(|_| Self::Icd10)
    }

    /// The category and the rest, without the dot, if the code is built as this scheme's are.
    fn parts(self, code: &str) -> Option<(&str, &str)> {
        let shape = shape(code);
        let length = match self {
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

    /// An ICD code with its dot, and without.
    pub(crate) fn spellings(self, code: &str) -> Vec<String> {
        match self.parts(code) {
            Some((category, rest)) if self != Self::Atc && !rest.is_empty() => {
                vec![format!("{category}.{rest}"), format!("{category}{rest}")]
            }
            _ => Vec::new(),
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
