use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use tracedoor_crypto::Keyword;

/// A member's name: 1 to 32 lower-case letters, digits and hyphens. It is safe in a file name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct MemberName(String);

impl TryFrom<String> for MemberName {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let plain = name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-');
        if plain && (1..=32).contains(&name.len()) && !name.starts_with('-') {
            Ok(Self(name.to_ascii_lowercase()))
        } else {
            Err("a member's name has 1 to 32 letters, digits and hyphens, and no hyphen first")
        }
    }
}

impl FromStr for MemberName {
    type Err = &'static str;
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        name.trim().to_owned().try_into()
    }
}

impl fmt::Display for MemberName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A user's or an owner's name. It has no `Display`, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

impl Name {
    /// The name, as it was given.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The same for names that differ only in case, spacing or Unicode form.
    #[doc(hidden)]
    pub fn folded(&self) -> String {
        Keyword::new(&self.0).map_or_else(|_| self.0.clone(), |folded| folded.as_str().to_owned())
    }
}

impl TryFrom<String> for Name {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        if name.len() <= 127 && !name.contains(char::is_control) && Keyword::new(&name).is_ok() {
            Ok(Self(name))
        } else {
            Err("a name has 1 to 127 bytes, something visible, and no control character")
        }
    }
}

impl FromStr for Name {
    type Err = &'static str;
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        name.trim().to_owned().try_into()
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("[name]")
    }
}
