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
use tracedoor_ledger::entry::Period;

use super::Selection;
use crate::{
    Error, Exposure,
    import::{self, DatedKeyword, RecordOrigin},
    text::inert,
};

/// When a keyword's records matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) since: Timestamp,
    /// When the last document under it was erased, if none is left.
    pub(super) erased: Option<Timestamp>,
}

impl Span {
    fn joined(self, other: Self) -> Self {
        let erased = self.erased.zip(other.erased).map(|(one, other)| one.max(other));
        Self { since: self.since.min(other.since), erased }
    }
}

/// One keyword's spans, by the project under which its records were made.
#[derive(Debug, Clone, Default)]
struct Spans(BTreeMap<RecordOrigin, Span>);

impl Spans {
    fn add(&mut self, origin: RecordOrigin, span: Span) {
        self.0.entry(origin).and_modify(|known| *known = known.joined(span)).or_insert(span);
    }

    fn under(&self, project: Option<ProjectId>) -> Option<Span> {
        let origins = [RecordOrigin::Any, project.into()];
        origins.iter().filter_map(|origin| self.0.get(origin)).copied().reduce(Span::joined)
    }
}

/// Keywords, each with the projects in which and the time from which its records matter, for
/// [`Tracer::narrow_to`](crate::Tracer::narrow_to).
#[derive(Debug, Clone, Default)]
pub struct KeywordList {
    by_point: HashMap<Point, (Keyword, Spans)>,
    /// The texts of those.
    texts_with_points: BTreeSet<Keyword>,
    /// The keywords that came without a point.
    by_text: BTreeMap<Keyword, Spans>,
    /// Whether a record that was made after the erasure is left out.
    pub(super) ends_at_erasure: bool,
    may_be_short: bool,
}

/// How one record's keyword compares with those that matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Comparison {
    /// When its records matter, if they do.
    pub(super) span: Option<Span>,
    /// The CA's table and the list disagree about its text.
    pub(super) is_disputed: bool,
}

impl KeywordList {
    /// The column that a file has only if its owner could not examine every segment.
    #[doc(hidden)]
    pub const MAY_BE_SHORT: &str = "may_be_short";

    /// What an owner found with [`Owner::exposure`](crate::Owner::exposure). It needs that owner's
    /// home, to work out the points.
    pub fn of_exposure(home: &Home, exposure: &Exposure) -> Result<Self, Error> {
        let vocabulary = &home.owner()?.vocabulary;
        let row = |row: DatedKeyword<_>| DatedKeyword {
            point: Some(Point::of_keyword(&vocabulary.omega(&row.keyword))),
            ..row
        };
        let may_be_short = exposure.unknown_segments > 0;
        Ok(Self { may_be_short, ..Self::of_rows(exposure.rows().map(row)) })
    }

    /// Reads what `tracedoor documents --keywords-out` wrote, or a list with one keyword a line.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let rows = import::dated_keywords(path)?;
        // That fails unless there is such a column, with something in it.
        let may_be_short = import::keyword_list(path, &[Self::MAY_BE_SHORT.into()], None).is_ok();
        Ok(Self { may_be_short, ..Self::of_rows(rows) })
    }

    /// Keywords whose records of any time and project matter. They have no points.
    pub fn of_texts(keywords: impl IntoIterator<Item = Keyword>) -> Self {
        Self::of_rows(keywords.into_iter().map(DatedKeyword::of_text))
    }

    /// Leaves out each record that was made after the last document under its keyword was erased. Its
    /// key opens a copy only if a storage server or a user has kept one.
    #[must_use]
    pub fn until_erased(self) -> Self {
        Self { ends_at_erasure: true, ..self }
    }

    /// Whether every keyword has its point. If not, the CA can hide a record by a false text.
    pub fn has_all_points(&self) -> bool {
        self.by_text.is_empty()
    }

    /// Whether its owner could not examine every segment, so that it may lack keywords.
    #[doc(hidden)]
    pub fn may_be_short(&self) -> bool {
        self.may_be_short
    }

    /// The time from which any record matters.
    #[doc(hidden)]
    pub fn earliest(&self) -> Option<Timestamp> {
        self.rows().map(|(_, span)| span.since).min()
    }

    /// The time after which no record matters, if there is one.
    #[doc(hidden)]
    pub fn latest(&self) -> Option<Timestamp> {
        let whole = self.rows().map(|(_, span)| *span).reduce(Span::joined)?;
        whole.erased.filter(|_| self.ends_at_erasure)
    }

    /// Every record that could match.
    #[doc(hidden)]
    pub fn selection(&self) -> Selection {
        let period = Period { since: self.earliest(), until: self.latest() };
        match self.projects() {
            Some(projects) => Selection::Projects(projects, period),
            None => Selection::Period(period),
        }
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

    fn rows(&self) -> impl Iterator<Item = (&RecordOrigin, &Span)> {
        let with_points = self.by_point.values().map(|(_, spans)| spans);
        with_points.chain(self.by_text.values()).flat_map(|spans| &spans.0)
    }

    fn of_rows(rows: impl IntoIterator<Item = DatedKeyword<Timestamp>>) -> Self {
        let mut list = Self::default();
        for DatedKeyword { keyword, since, point, origin, erased } in rows {
            let known = match point {
                Some(point) => {
                    list.texts_with_points.insert(keyword.clone());
                    &mut list.by_point.entry(point).or_insert((keyword, Spans::default())).1
                }
                None => list.by_text.entry(keyword).or_default(),
            };
            known.add(origin, Span { since, erased });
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
        let spans = listed.map(|(_, spans)| spans).into_iter().chain(by_text);
        Comparison {
            span: spans.filter_map(|spans| spans.under(project)).reduce(Span::joined),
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
            erased: None,
        };
        let list = KeywordList::of_rows([row("'=flu", Some(point(1))), row("gout", None)]);
        let compare = |n, text: Option<&str>| {
            let found = list.compare(None, &point(n), text.map(|text| text.parse().unwrap()));
            (found.span.is_some(), found.is_disputed)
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
    fn records_stop_mattering_only_once_every_row_is_erased() {
        let latest = |erased: [Option<u64>; 2], list: fn(KeywordList) -> KeywordList| {
            let row = |erased: Option<u64>| DatedKeyword {
                erased: erased.map(Timestamp::from_millis),
                ..DatedKeyword::of_text("flu".parse().unwrap())
            };
            list(KeywordList::of_rows(erased.map(row))).latest().map(Timestamp::millis)
        };
        assert_eq!(latest([Some(9), Some(5)], KeywordList::until_erased), Some(9));
        assert_eq!(latest([Some(9), None], KeywordList::until_erased), None);
        assert_eq!(latest([Some(9), Some(5)], |list| list), None);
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
                erased: None,
            }))
        };
        let times = |list: &KeywordList| {
            [None, Some(study), Some(second), Some(other)]
                .map(|project| Some(list.compare(project, &point, None).span?.since.millis()))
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
