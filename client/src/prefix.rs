//! Ids as people type them.

use std::{collections::BTreeSet, fmt, str::FromStr};

use crate::{Error, Kind, Network, Period};

/// An id, or its first eight digits or more.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IdPrefix(String);

impl IdPrefix {
    pub(crate) const SHORTEST: usize = 8;
    const LONGEST: usize = 64;

    /// The id, if all of it was given.
    pub(crate) fn whole<T: FromStr>(&self) -> Option<T> {
        self.0.parse().ok()
    }

    /// The one of `ids` that starts this way, if there is any. Several are an error.
    pub(crate) fn pick<T>(&self, ids: &BTreeSet<T>) -> Result<Option<T>, Error>
    where
        T: Copy + Ord + FromStr + fmt::Display,
    {
        // A document's id is shorter than an entry's.
        let digits = ids.first().map_or(0, |id| id.to_string().len());
        let Some(missing) = digits.checked_sub(self.0.len()) else { return Ok(None) };
        let padded = |digit: &str| (self.0.clone() + &digit.repeat(missing)).parse();
        let (Ok::<T, _>(lowest), Ok(highest)) = (padded("0"), padded("f")) else { return Ok(None) };
        let mut found = ids.range(lowest..=highest).copied();
        match (found.next(), found.next()) {
            (Some(first), Some(second)) => Err(Error::invalid(format!(
                "more than one id starts with {self}, such as {first} and {second}: give more digits"
            ))),
            (only, _) => Ok(only),
        }
    }
}

impl FromStr for IdPrefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // A shortened id is printed with an ellipsis, and pasted with it.
        let digits = text.trim().trim_end_matches(['…', '.']);
        let fits = (Self::SHORTEST..=Self::LONGEST).contains(&digits.len())
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        fits.then(|| Self(digits.to_ascii_lowercase()))
            .ok_or("expected an id, or its first 8 or more hexadecimal digits")
    }
}

impl fmt::Display for IdPrefix {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Network {
    /// The whole ids, such as [`RecordId`](crate::RecordId)s, of these entries of one kind or of any.
    ///
    /// A whole id is taken as it is. The others are looked up in one listing, which is one member's
    /// word, as with [`Self::entries`]; no member is told the prefixes. A member whose own node does
    /// not answer takes the listings of more members than can lie.
    pub async fn resolve<T>(&self, kind: Option<Kind>, ids: &[IdPrefix]) -> Result<Vec<T>, Error>
    where
        T: Copy + Ord + FromStr + fmt::Display,
    {
        let mut listed = Vec::new();
        if ids.iter().any(|id| id.whole::<T>().is_none()) {
            listed = match self.own_node() {
                // An author can make two ids that start alike, and a liar could list only the one
                // that the operator has not read. An approval cannot be taken back.
                Some(_) => self.entries_without_gaps(kind).await?,
                None => self.entries(kind, Period::default()).await?,
            };
        }
        let known = listed.iter().filter_map(|entry| entry.id.to_string().parse().ok()).collect();
        let resolve = |id: &IdPrefix| {
            id.whole().or(id.pick(&known)?).ok_or_else(|| {
                let flag = kind.map_or(String::new(), |kind| format!(" --kind {kind}"));
                let kind = kind.map_or(String::new(), |kind| format!("{kind} "));
                Error::invalid(format!(
                    "the ledger has no {kind}entry whose id starts with {id}: see `tracedoor ledger list{flag}`"
                ))
            })
        };
        ids.iter().map(resolve).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::EntryId;

    #[test]
    fn a_prefix_picks_the_one_id_that_starts_with_it_and_never_one_of_two() {
        let id = |start: &str| format!("{start:7<64}").parse::<EntryId>().unwrap();
        let ids = BTreeSet::from(["abcdef00", "abcdef010", "abcdef01f", "abcdef02"].map(id));
        let pick = |text: &str| text.parse::<IdPrefix>().unwrap().pick(&ids);
        assert_eq!(pick(" ABCDEF00…").unwrap(), Some(id("abcdef00")));
        assert_eq!(pick("abcdef01f").unwrap(), Some(id("abcdef01f")));
        assert_eq!(pick(&id("abcdef02").to_string()).unwrap(), Some(id("abcdef02")));
        assert_eq!(pick("abcdef03").unwrap(), None);
        assert!(pick("abcdef01").unwrap_err().to_string().contains("give more digits"));
        for bad in ["abcdef0", "abcdefgh", "", &"a".repeat(65)] {
            assert!(bad.parse::<IdPrefix>().is_err(), "{bad}");
        }
    }
}
