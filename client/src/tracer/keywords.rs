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
use tracedoor_crypto::{Keyword, project::ProjectId, registry::Point};

use crate::{
    Error, Exposure,
    import::{self, DatedKeyword, RecordOrigin},
    text::inert,
};

/// From when one keyword's records matter, by the project under which they were made.
#[derive(Debug, Clone, Default)]
struct Since(BTreeMap<RecordOrigin, Timestamp>);

impl Since {
    fn add(&mut self, origin: RecordOrigin, since: Timestamp) {
        let earliest = self.0.entry(origin).or_insert(since);
        *earliest = since.min(*earliest);
    }

    fn under(&self, project: Option<ProjectId>) -> Option<Timestamp> {
        [RecordOrigin::Any, project.into()].iter().filter_map(|it| self.0.get(it)).min().copied()
    }
}

/// Keywords, each with the projects in which and the time from which its records matter, for
/// [`Tracer::narrow_to`](crate::Tracer::narrow_to).
#[derive(Debug, Clone, Default)]
pub struct KeywordList {
    by_point: HashMap<Point, (Keyword, Since)>,
    /// The texts of those.
    texts_with_points: BTreeSet<Keyword>,
    /// The keywords that came without a point.
    by_text: BTreeMap<Keyword, Since>,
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
        let row = |(keyword, origin, since): (&Keyword, _, Option<Timestamp>)| DatedKeyword {
            origin,
            keyword: keyword.clone(),
            since: since.unwrap_or_default(),
            point: Some(Point::of_keyword(&vocabulary.omega(keyword))),
        };
        Ok(Self::of_rows(exposure.rows().map(row)))
    }

    /// Reads what `tracedoor documents --keywords-out` wrote, or a list with one keyword a line.
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self::of_rows(import::dated_keywords(path)?))
    }

    /// Keywords whose records of any time and project matter. They have no points.
    pub fn of_texts(keywords: impl IntoIterator<Item = Keyword>) -> Self {
        Self::of_rows(keywords.into_iter().map(DatedKeyword::of_text))
    }

    /// Whether every keyword has its point. If not, the CA can hide a record by a false text.
    pub fn has_all_points(&self) -> bool {
        self.by_text.is_empty()
    }

    /// The time from which any record matters.
    #[doc(hidden)]
    pub fn earliest(&self) -> Option<Timestamp> {
        self.rows().map(|(_, since)| *since).min()
    }

    /// The only projects whose records matter, unless the pool's may.
    #[doc(hidden)]
    pub fn projects(&self) -> Option<Vec<ProjectId>> {
        let project = |(origin, _): (&RecordOrigin, _)| match origin {
            RecordOrigin::Project(project) => Some(*project),
            _ => None,
        };
        let all = self.rows().map(project).collect::<Option<BTreeSet<_>>>()?;
        (!all.is_empty()).then(|| all.into_iter().collect())
    }

    fn rows(&self) -> impl Iterator<Item = (&RecordOrigin, &Timestamp)> {
        let with_points = self.by_point.values().map(|(_, since)| since);
        with_points.chain(self.by_text.values()).flat_map(|since| &since.0)
    }

    fn of_rows(rows: impl IntoIterator<Item = DatedKeyword<Timestamp>>) -> Self {
        let mut list = Self::default();
        for DatedKeyword { keyword, since, point, origin } in rows {
            let known = match point {
                Some(point) => {
                    list.texts_with_points.insert(keyword.clone());
                    &mut list.by_point.entry(point).or_insert((keyword, Since::default())).1
                }
                None => list.by_text.entry(keyword).or_default(),
            };
            known.add(origin, since);
        }
        list
    }

    /// Compares the `point` that a record under `project` opened to, and the CA's `text` for it.
    pub(super) fn compare(
        &self,
        project: Option<ProjectId>,
        point: &Point,
        text: Option<Keyword>,
    ) -> Comparison {
        // A file has a keyword in the form that is safe for a spreadsheet.
        let guarded = text.as_ref().and_then(|text| Keyword::new(&inert(text.as_str())).ok());
        let forms: Vec<_> = text.into_iter().chain(guarded).collect();
        let listed = self.by_point.get(point);
        let by_text = forms.iter().filter_map(|form| self.by_text.get(form));
        Comparison {
            since: listed
                .map(|(_, since)| since)
                .into_iter()
                .chain(by_text)
                .filter_map(|since| since.under(project))
                .min(),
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
            origin: RecordOrigin::Any,
        };
        let list = KeywordList::of_rows([row("'=flu", Some(point(1))), row("gout", None)]);
        let compare = |n, text: Option<&str>| {
            let found = list.compare(None, &point(n), text.map(|text| text.parse().unwrap()));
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

    #[test]
    fn a_keyword_matches_only_under_its_projects_and_in_each_from_its_own_time() {
        let point = Point(Bytes([1; 48]));
        let [study, second, other] = [1, 2, 3].map(|n| ProjectId(Bytes([n; 32])));
        let list = |rows: &[(RecordOrigin, u64)]| {
            KeywordList::of_rows(rows.iter().map(|&(origin, since)| DatedKeyword {
                keyword: "flu".parse().unwrap(),
                since: Timestamp::from_millis(since),
                point: Some(point),
                origin,
            }))
        };
        let times = |list: &KeywordList| {
            [None, Some(study), Some(second), Some(other)]
                .map(|project| list.compare(project, &point, None).since.map(Timestamp::millis))
        };
        let in_study = (RecordOrigin::Project(study), 5);
        let in_two = list(&[in_study, (RecordOrigin::Project(second), 9)]);
        assert_eq!(times(&in_two), [None, Some(5), Some(9), None]);
        assert_eq!(in_two.projects(), Some(vec![study, second]));
        let also_pool = list(&[in_study, (RecordOrigin::Pool, 2)]);
        assert_eq!(
            (times(&also_pool), also_pool.projects()),
            ([Some(2), Some(5), None, None], None)
        );
        let anywhere = list(&[in_study, (RecordOrigin::Any, 7)]);
        assert_eq!(times(&anywhere), [Some(7), Some(5), Some(7), Some(7)]);
    }
}
