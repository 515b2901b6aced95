//! Reads a question's file, and refuses whatever could not be what its author meant.

mod json;

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::path::Path;

use serde_json::Value;
use tracedoor_import::{CodeSet, Date, Private};

use self::json::Field;
use crate::codes::{Codes, Keywords, Set};
use crate::error::Error;
use crate::question::{Criterion, Question, Role, ValueRange};
use crate::span::FAR;

const MOST_CRITERIA: usize = 100;
/// As they are written. A concept's id and its own code count as one, and so does a family.
const MOST_CODES: usize = 4096;
const LONGEST_NAME: usize = 200;
/// More than the days between any two dates that are read.
const MOST_DAYS: i32 = 200_000;
const AGES: RangeInclusive<i32> = 0..=200;

const QUESTION_KEYS: [&str; 6] = ["name", "index", "sex", "age", "require", "exclude"];
const SHARED_KEYS: [&str; 7] = ["name", "codes", "since", "until", "kind", "status", "value"];
const INDEX_KEYS: [&str; 1] = ["take"];
const OTHER_KEYS: [&str; 3] = ["days", "at_least", "days_apart"];

impl Question {
    /// Reads a file of JSON. Its value sets are found from the folder that it is in.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = tracedoor_import::short_text(path)?;
        Self::from_json(json::parse(&text)?, path.parent().unwrap_or(Path::new("")))
    }

    /// The same for JSON that is at hand, with the `folder` of its value sets.
    pub fn from_json(source: Value, folder: &Path) -> Result<Self, Error> {
        if !source.is_object() {
            return Err(Error::Syntax(Private("it must be an object that has \"index\"".into())));
        }
        let root = Field { key: String::new(), value: &source };
        root.check_keys(&QUESTION_KEYS)?;
        root.optional("name", Field::text)?;
        let index = root.member("index");
        if index.value.is_null() {
            return Err(index.error(r#"is missing: add one such as {"codes": ["E11.9"]}"#));
        }
        let mut reader = Reader {
            folder,
            keywords: Keywords::default(),
            criteria: Vec::new(),
            codes: HashSet::new(),
            concept_ids: HashSet::new(),
        };
        reader.add(&index, index.optional("take", take)?.unwrap_or(Role::FirstIndex), "index")?;
        for (key, role) in [("require", Role::Require), ("exclude", Role::Exclude)] {
            for (number, item) in (1..).zip(root.member(key).items()) {
                reader.add(&item, role, &format!("{key} {number}"))?;
            }
        }
        Ok(Self {
            sex: root.optional("sex", Field::parsed)?,
            age: root.optional("age", age)?,
            keywords: reader.keywords,
            criteria: reader.criteria,
            members: Default::default(),
            source,
        })
    }
}

struct Reader<'a> {
    folder: &'a Path,
    keywords: Keywords,
    criteria: Vec<Criterion>,
    /// What has been written so far, for the limit.
    codes: HashSet<String>,
    concept_ids: HashSet<String>,
}

impl Reader<'_> {
    fn add(&mut self, field: &Field<'_>, role: Role, unnamed: &str) -> Result<(), Error> {
        let is_index = matches!(role, Role::FirstIndex | Role::AnyIndex);
        field.check_keys(
            &[&SHARED_KEYS[..], if is_index { &INDEX_KEYS } else { &OTHER_KEYS }].concat(),
        )?;
        if self.criteria.len() > MOST_CRITERIA {
            return Err(field.error(format!("is over the limit of {MOST_CRITERIA} criteria")));
        }
        let name = field.optional("name", Field::text)?.unwrap_or_else(|| unnamed.into());
        if name.len() > LONGEST_NAME {
            return Err(field.member("name").error(format!("is longer than {LONGEST_NAME} bytes")));
        }
        if self.criteria.iter().any(|other| other.name == name) {
            return Err(field.member("name").error("is that of another criterion: rename one"));
        }
        let mut criterion = Criterion::new(name, role, self.codes(&field.member("codes"))?);
        criterion.since = field.optional("since", Field::parsed::<Date>)?;
        criterion.until = field.optional("until", Field::parsed::<Date>)?;
        if criterion.until.and_then(|until| until.is_within(criterion.since, None)) == Some(false) {
            return Err(field.member("until").error("is before \"since\": swap them"));
        }
        let kinds = field.member("kind");
        if kinds.value.as_array().is_some_and(Vec::is_empty) {
            return Err(kinds.error("is empty: name a kind, or leave the key out"));
        }
        criterion.kinds = kinds.items().iter().map(Field::parsed).collect::<Result<_, _>>()?;
        criterion.status = field.optional("status", Field::parsed)?.unwrap_or_default();
        criterion.value = field.optional("value", value_range)?;
        criterion.window = field.optional("days", window)?.flatten();
        let count = |key, least| field.optional(key, |it| it.whole(least..=MOST_DAYS));
        criterion.at_least = count("at_least", 1)?.map_or(1, |count| count as usize);
        criterion.days_apart = count("days_apart", 0)?.unwrap_or(0);
        self.criteria.push(criterion);
        Ok(())
    }

    fn codes(&mut self, field: &Field<'_>) -> Result<Codes, Error> {
        let mut typed = Set::default();
        let mut sets = Vec::new();
        for item in field.items() {
            let text = item.text()?;
            if let Some(name) = text.strip_prefix('@') {
                sets.push(self.value_set(&item, name)?);
            } else if text.trim_end_matches('*').contains(['*', '%', ',']) || text.ends_with(".*") {
                return Err(item.error("must be one code, or one family such as \"E11*\""));
            } else {
                let added = typed.add_typed(&text, &mut self.keywords);
                added.map_err(|why| item.error(format!("is no code: {why}")))?;
                self.codes.insert(text.trim().to_lowercase());
            }
            if self.codes.len().max(self.concept_ids.len()) > MOST_CODES {
                return Err(item.error(format!(
                    "takes the question over the limit of {MOST_CODES} codes: ask for families such as \"E11*\""
                )));
            }
        }
        sets.extend((!typed.is_empty()).then_some(typed));
        if sets.is_empty() {
            return Err(field.error("must list at least one code"));
        }
        Ok(Codes(sets))
    }

    fn value_set(&mut self, item: &Field<'_>, name: &str) -> Result<Set, Error> {
        let listed = CodeSet::read_with_modifiers(&self.folder.join(name))
            .map_err(|why| item.error(format!("names a value set that cannot be used: {why}")))?;
        let mut set = Set::default();
        for code in &listed.codes {
            let written = if code.is_concept_id { &mut self.concept_ids } else { &mut self.codes };
            written.insert(code.code.to_lowercase());
            let added = set.add_listed(code, &mut self.keywords);
            added
                .map_err(|why| item.error(format!("names a value set with a wrong code: {why}")))?;
        }
        if set.is_empty() {
            return Err(item.error("names a value set that only excludes codes"));
        }
        let mut warnings = listed.warnings;
        if listed.codes.iter().any(|code| code.modifiers.mapped) {
            warnings.push("the source codes that map to its concepts are not searched for".into());
        }
        self.keywords.warnings.extend(warnings.iter().map(|text| format!("in {name:?}, {text}")));
        Ok(set)
    }
}

fn take(field: &Field<'_>) -> Result<Role, Error> {
    match field.text()?.to_ascii_lowercase().as_str() {
        "first" => Ok(Role::FirstIndex),
        "any" => Ok(Role::AnyIndex),
        _ => Err(field.error(r#"must be "first" or "any""#)),
    }
}

/// The members `min` and `max`, of which one may be missing and is then as in `widest`.
fn bounds<T: PartialOrd>(
    field: &Field<'_>,
    read: impl Fn(&Field<'_>) -> Result<T, Error>,
    widest: [T; 2],
) -> Result<RangeInclusive<T>, Error> {
    let [lowest, highest] = widest;
    let range = match (field.optional("min", &read)?, field.optional("max", &read)?) {
        (None, None) => return Err(field.error(r#"needs "min", "max" or both"#)),
        (min, max) => min.unwrap_or(lowest)..=max.unwrap_or(highest),
    };
    if range.is_empty() {
        return Err(field.member("max").error("is less than \"min\": swap them"));
    }
    Ok(range)
}

fn age(field: &Field<'_>) -> Result<RangeInclusive<i32>, Error> {
    field.check_keys(&["min", "max"])?;
    bounds(field, |end| end.whole(AGES), [i32::MIN, i32::MAX])
}

fn value_range(field: &Field<'_>) -> Result<ValueRange, Error> {
    field.check_keys(&["min", "max", "unit"])?;
    let range = bounds(field, |end| end.number(), [f64::NEG_INFINITY, f64::INFINITY])?;
    Ok(ValueRange { range, unit: field.optional("unit", Field::text)? })
}

/// None if neither end has a bound.
fn window(field: &Field<'_>) -> Result<Option<RangeInclusive<i32>>, Error> {
    let [from, to] = &field.items()[..] else {
        return Err(field.error("must be [from, to], such as [0, 30] or [null, -1]"));
    };
    let end = |end: &Field<'_>| {
        (!end.value.is_null()).then(|| end.whole(-MOST_DAYS..=MOST_DAYS)).transpose()
    };
    match (end(from)?, end(to)?) {
        (None, None) => Ok(None),
        (Some(from), Some(to)) if from > to => {
            Err(field.error("ends before it begins: swap its ends"))
        }
        (from, to) => Ok(Some(from.unwrap_or(-4 * FAR)..=to.unwrap_or(4 * FAR))),
    }
}
