//! The keywords that a request is narrowed to.
//!
//! A record opens to its keyword's point, `g^ω`. The text of that point is only the CA's word, and
//! a tracer lacks the vocabulary key with which to check it. An owner has that key. So an owner's
//! list gives each keyword's point, and a keyword that has a point is never compared by its text.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    path::Path,
};

use tracedoor_config::{Home, Timestamp};
use tracedoor_crypto::{Keyword, registry::Point};

use crate::{
    Error, Exposure,
    import::{self, DatedKeyword},
    text::inert,
};

/// Keywords, each with the time from which its records matter, for
/// [`Tracer::narrow_to`](crate::Tracer::narrow_to).
#[derive(Debug, Clone, Default)]
pub struct KeywordList {
    by_point: HashMap<Point, (Keyword, Timestamp)>,
    /// The texts of those.
    texts_with_points: BTreeSet<Keyword>,
    /// The keywords that came without a point.
    by_text: BTreeMap<Keyword, Timestamp>,
}

/// How one record's keyword compares with those that matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Comparison {
    /// From when its records matter, if they do.
    pub(super) since: Option<Timestamp>,
    /// The CA's table and the list disagree about its text.
    pub(super) is_disputed: bool,
}

impl KeywordList {
    /// What an owner found with [`Owner::exposure`](crate::Owner::exposure). It needs that owner's
    /// home, to work out the points.
    pub fn of_exposure(home: &Home, exposure: &Exposure) -> Result<Self, Error> {
        let vocabulary = &home.owner()?.vocabulary;
        let row = |(keyword, since): (&Keyword, &Option<Timestamp>)| DatedKeyword {
            keyword: keyword.clone(),
            since: since.unwrap_or_default(),
            point: Some(Point::of_keyword(&vocabulary.omega(keyword))),
        };
        Ok(Self::of_rows(exposure.keywords.iter().map(row)))
    }

    /// Reads what `tracedoor documents --keywords-out` wrote, or a list with one keyword a line.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self::of_rows(import::dated_keywords(path)?))
    }

    /// Keywords whose records of any time matter. They have no points.
    pub fn of_texts(keywords: impl IntoIterator<Item = Keyword>) -> Self {
        let row = |keyword| DatedKeyword { keyword, since: Timestamp::default(), point: None };
        Self::of_rows(keywords.into_iter().map(row))
    }

    /// Whether every keyword has its point. If not, the CA can hide a record by a false text.
    pub fn has_all_points(&self) -> bool {
        self.by_text.is_empty()
    }

    /// The time from which any record matters.
    #[doc(hidden)]
    pub fn earliest(&self) -> Option<Timestamp> {
        self.by_point.values().map(|(_, since)| since).chain(self.by_text.values()).min().copied()
    }

    fn of_rows(rows: impl IntoIterator<Item = DatedKeyword<Timestamp>>) -> Self {
        let mut list = Self::default();
        for DatedKeyword { keyword, since, point } in rows {
            let earliest = match point {
                Some(point) => {
                    list.texts_with_points.insert(keyword.clone());
                    &mut list.by_point.entry(point).or_insert((keyword, since)).1
                }
                None => list.by_text.entry(keyword).or_insert(since),
            };
            *earliest = since.min(*earliest);
        }
        list
    }

    /// Compares the `point` that a record opened to, and the CA's `text` for it.
    pub(super) fn compare(&self, point: &Point, text: Option<Keyword>) -> Comparison {
        // A file has a keyword in the form that is safe for a spreadsheet.
        let guarded = text.as_ref().and_then(|text| Keyword::new(&inert(text.as_str())).ok());
        let forms: Vec<_> = text.into_iter().chain(guarded).collect();
        let listed = self.by_point.get(point);
        let by_text = forms.iter().filter_map(|form| self.by_text.get(form));
        Comparison {
            since: listed.map(|(_, since)| since).into_iter().chain(by_text).min().copied(),
            is_disputed: match listed {
                Some((keyword, _)) => !forms.contains(keyword),
                None => forms.iter().any(|form| self.texts_with_points.contains(form)),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use tracedoor_crypto::Bytes;

    use super::*;

    #[test]
    fn a_keyword_with_a_point_matches_that_point_whatever_the_ca_calls_it() {
        let point = |n| Point(Bytes([n; 48]));
        let row = |text: &str, point| DatedKeyword {
            keyword: text.parse().unwrap(),
            since: Timestamp::default(),
            point,
        };
        let list = KeywordList::of_rows([row("'=flu", Some(point(1))), row("gout", None)]);
        let compare = |n, text: Option<&str>| {
            let found = list.compare(&point(n), text.map(|text| text.parse().unwrap()));
            (found.since.is_some(), found.is_disputed)
        };
        assert_eq!(compare(1, Some("=flu")), (true, false));
        assert_eq!(compare(1, Some("cold")), (true, true));
        assert_eq!(compare(1, None), (true, true));
        assert_eq!(compare(2, Some("=flu")), (false, true));
        assert_eq!(compare(2, Some("gout")), (true, false));
        assert_eq!(compare(2, None), (false, false));
        assert!(!list.has_all_points());
    }
}
