//! A question's form, put into words.

use super::{
    AGE_MAX, AGE_MIN, AT_LEAST, CODES, DAYS_APART, FROM_DAY, KIND, NAME, ROLE, ROLES, SEX, SINCE,
    STATUS, TAKE, TO_DAY, UNIT, UNTIL, VALUE_MAX, VALUE_MIN, criteria,
};
use crate::{
    form::Form,
    user::{
        asked::{Asked, range},
        keywords,
    },
};

const BOUNDS: [&str; 2] = ["at least", "at most"];

fn limits(criterion: &Form) -> Vec<String> {
    let get = |field| criterion.get(field);
    let value = range(BOUNDS, [get(VALUE_MIN), get(VALUE_MAX)]);
    let unit = get(UNIT).map(|unit| format!(" {unit}")).unwrap_or_default();
    let kinds = Vec::from_iter(criterion.all(KIND)).join(" or ");
    let all = [
        (!value.is_empty()).then(|| format!("with a value of {value}{unit}")),
        Some(range(["from", "until"], [get(SINCE), get(UNTIL)])).filter(|it| !it.is_empty()),
        get(AT_LEAST).map(|days| format!("on at least {days} days")),
        get(DAYS_APART).map(|days| format!("over at least {days} days")),
        criterion.has(KIND).then(|| format!("of the kind {kinds}")),
        get(STATUS).map(|status| format!("with the status {status}")),
    ];
    all.into_iter().flatten().collect()
}

fn window(criterion: &Form) -> String {
    match (criterion.get(FROM_DAY), criterion.get(TO_DAY)) {
        (Some(from), Some(to)) => format!("from day {from} to day {to}"),
        (Some(from), None) => format!("from day {from} on"),
        (None, Some(to)) => format!("up to day {to}"),
        (None, None) => "at any time".into(),
    }
}

/// The lines are in the order of the steps.
pub(super) fn describe(form: &Form) -> Asked {
    let add = |asked: &mut Asked, label: &str, criterion: &Form, first: String| {
        let name = criterion.get(NAME).map(|name| format!(" ({name})")).unwrap_or_default();
        let codes = criterion.all(CODES).flat_map(keywords::alternatives);
        let text = [vec![first], limits(criterion)].concat().join(", ");
        asked.add_codes(&format!("{label}{name}"), codes, &text);
    };
    let mut asked = Asked::default();
    let (index, others) = criteria(form);
    let which = if index.has(TAKE) { "the first for which the rest holds" } else { "the first" };
    add(&mut asked, "Index event", &index, which.into());
    asked.add("Sex", form.get(SEX).unwrap_or_default());
    asked.add("Age", range(BOUNDS, [form.get(AGE_MIN), form.get(AGE_MAX)]));
    for ((role, _), label) in ROLES.into_iter().zip(["With", "Without"]) {
        for criterion in others.iter().filter(|it| it.get(ROLE) == Some(role)) {
            add(&mut asked, label, criterion, window(criterion));
        }
    }
    asked
}
