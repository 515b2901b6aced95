//! From the form to a question's file, and back.

use std::path::Path;

use serde_json::{Number, Value, json};
use tracedoor_client::{EventKind, EventStatus};
use tracedoor_import::Sex;
use tracedoor_question::{Error, Question};

use super::{
    AGE_MAX, AGE_MIN, AT_LEAST, CODES, DAYS_APART, FILE, FOLDER, FROM_DAY, INDEX, KIND, NAME, ROLE,
    ROLES, SEX, SINCE, STATUS, TAKE, TITLE, TO_DAY, UNIT, UNTIL, VALUE_MAX, VALUE_MIN, criteria,
};
use crate::{
    form::{self, Field, Form, TaskError},
    user::{
        keywords::{self, Alternative},
        scope,
    },
};

pub(super) const NAME_OF_FILE: &str = "question.json";

/// A field that holds one value, and where the file has that.
struct Key {
    field: Field,
    path: &'static [&'static str],
    is_number: bool,
}

const fn text(field: Field, path: &'static [&'static str]) -> Key {
    Key { field, path, is_number: false }
}

const fn number(field: Field, path: &'static [&'static str]) -> Key {
    Key { field, path, is_number: true }
}

const QUESTION_KEYS: [Key; 4] = [
    text(TITLE, &["name"]),
    text(SEX, &["sex"]),
    number(AGE_MIN, &["age", "min"]),
    number(AGE_MAX, &["age", "max"]),
];
const CRITERION_KEYS: [Key; 10] = [
    text(NAME, &["name"]),
    text(TAKE, &["take"]),
    text(SINCE, &["since"]),
    text(UNTIL, &["until"]),
    text(STATUS, &["status"]),
    number(VALUE_MIN, &["value", "min"]),
    number(VALUE_MAX, &["value", "max"]),
    text(UNIT, &["value", "unit"]),
    number(AT_LEAST, &["at_least"]),
    number(DAYS_APART, &["days_apart"]),
];

fn read_number(form: &Form, field: Field) -> Result<Option<Number>, TaskError> {
    let parse = |text: &str| {
        let text = text.replace('−', "-");
        let whole = text.parse::<i64>().ok().map(Number::from);
        let any = whole.or_else(|| Number::from_f64(text.parse().ok()?));
        any.ok_or_else(|| field.wrong("give a number, in digits"))
    };
    form.get(field).map(parse).transpose()
}

fn object(form: &Form, keys: &[Key]) -> Result<Value, TaskError> {
    let mut object = json!({});
    for Key { field, path, is_number } in keys.iter().filter(|key| form.has(key.field)) {
        *path.iter().fold(&mut object, |above, name| &mut above[name]) =
            if *is_number { json!(read_number(form, *field)?) } else { json!(form.get(*field)) };
    }
    Ok(object)
}

/// A value set gets its whole path, so that the file means the same wherever it is saved.
fn code(alternative: Alternative, folder: &Path) -> Result<String, TaskError> {
    match alternative.value_set() {
        Some(path) => {
            Ok(format!("@{}", std::path::absolute(folder.join(form::path(path)))?.display()))
        }
        None if alternative.text.starts_with('@') => Err(CODES
            .wrong("no code begins with @. For a value set, give @ and its path, with no quotes")),
        None => Ok(alternative.text.into()),
    }
}

fn criterion_json(criterion: &Form, folder: &Path) -> Result<Value, TaskError> {
    let mut object = object(criterion, &CRITERION_KEYS)?;
    let codes = criterion.all(CODES).flat_map(keywords::read).map(|it| code(it, folder));
    object["codes"] = codes.collect::<Result<_, _>>()?;
    if criterion.has(KIND) {
        object["kind"] = criterion.all(KIND).collect();
    }
    if criterion.has(FROM_DAY) || criterion.has(TO_DAY) {
        object["days"] =
            json!([read_number(criterion, FROM_DAY)?, read_number(criterion, TO_DAY)?]);
    }
    Ok(object)
}

/// The question that the form holds. An error names the card and the field.
pub(super) fn question(form: &Form) -> Result<Question, TaskError> {
    let mut source = object(form, &QUESTION_KEYS)?;
    let within = |card: &str, TaskError(cause)| TaskError(format!("{card}. {cause}"));
    let folder = form.path(FOLDER).unwrap_or_default();
    let (index, others) = criteria(form);
    source[INDEX] = criterion_json(&index, &folder).map_err(|it| within("Index event", it))?;
    // Each criterion's key in the file, and the heading of its card.
    let mut cards = vec![(INDEX.to_owned(), "Index event".to_owned())];
    for (role, _) in ROLES {
        let mut list = Vec::new();
        for (n, criterion) in (1..).zip(&others).filter(|(_, it)| it.get(ROLE) == Some(role)) {
            let card = format!("Criterion {n}");
            let object = criterion_json(criterion, &folder).map_err(|it| within(&card, it))?;
            cards.push((format!("{role}[{}]", list.len()), card));
            list.push(object);
        }
        if !list.is_empty() {
            source[role] = list.into();
        }
    }
    Question::from_json(source, &folder).map_err(|error| {
        let Error::Key { key, problem } = &error else { return error.into() };
        let (start, rest) = key.0.split_once('.').unwrap_or((&key.0, ""));
        match cards.iter().find(|(own, _)| own == start) {
            Some((_, card)) => within(card, wrong(&CRITERION_KEYS, rest, &problem.0)),
            None => wrong(&QUESTION_KEYS, &key.0, &problem.0),
        }
    })
}

/// The file's error, with the form's labels in place of its keys.
fn wrong(keys: &[Key], key: &str, problem: &str) -> TaskError {
    let mut problem = problem.to_owned();
    for Key { field, path, .. } in keys {
        problem =
            problem.replace(&format!("\"{}\"", path[path.len() - 1]), &format!("“{}”", field.1));
    }
    let field = match key {
        "days[0]" => Some(FROM_DAY),
        "days[1]" => Some(TO_DAY),
        "days" => return TaskError(format!("The window of days {problem}")),
        "value" => return TaskError(format!("A unit {problem}")),
        _ if key.starts_with("codes") => Some(CODES),
        _ => keys.iter().find(|it| it.path.join(".") == key).map(|it| it.field),
    };
    TaskError(field.map_or_else(|| format!("It {problem}"), |it| format!("“{}” {problem}", it.1)))
}

pub(super) fn bytes(question: &Question) -> Vec<u8> {
    format!("{:#}\n", question.source()).into_bytes()
}

/// The form for the file that `form` names. The project and the owners stay as they are.
pub(super) fn load(form: &Form) -> Result<Form, TaskError> {
    let path = form.path(FILE).ok_or_else(|| FILE.wrong("give its path"))?;
    let mut loaded = form_of(Question::read(&path)?.source())?;
    if loaded.all(CODES).flat_map(form::lines).any(|line| line.starts_with('@')) {
        let folder = std::path::absolute(&path)?.with_file_name("");
        loaded.push(FOLDER, &folder.to_string_lossy());
    }
    scope::copy(form, &mut loaded);
    Ok(loaded)
}

/// A value that is no list stands for a list of itself.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        value => std::slice::from_ref(value),
    }
}

/// As its field has it. A list of choices knows only one of the spellings that a file may have.
fn shown(Field(name, _): Field, value: &Value) -> String {
    let text = match value {
        Value::Null => return String::new(),
        Value::String(text) => text.trim().to_owned(),
        other => other.to_string(),
    };
    let usual = match name {
        "sex" => text.parse::<Sex>().ok().map(|it| it.to_string()),
        "kind" => text.parse::<EventKind>().ok().map(|it| it.as_str().into()),
        "status" => text.parse::<EventStatus>().ok().map(|it| it.to_string()),
        "take" => Some(text.to_lowercase()),
        _ => None,
    };
    usual.unwrap_or(text)
}

fn fill(form: &mut Form, keys: &[Key], object: &Value) {
    for Key { field, path, .. } in keys {
        form.push(*field, &shown(*field, path.iter().fold(object, |above, name| &above[name])));
    }
}

fn line(code: &Value) -> Result<String, TaskError> {
    let code = shown(CODES, code);
    let step = "change it in the file";
    keywords::line_for(&code)
        .ok_or_else(|| FILE.wrong(format!("no box can hold the code {code:?}: {step}")))
}

pub(super) fn form_of(source: &Value) -> Result<Form, TaskError> {
    let mut form = Form::default();
    fill(&mut form, &QUESTION_KEYS, source);
    for role in [INDEX, ROLES[0].0, ROLES[1].0] {
        for criterion in items(&source[role]) {
            form.push(ROLE, role);
            fill(&mut form, &CRITERION_KEYS, criterion);
            let lines: Vec<_> =
                items(&criterion["codes"]).iter().map(line).collect::<Result<_, _>>()?;
            form.push(CODES, &lines.join("\n"));
            let kinds = items(&criterion["kind"]).iter().map(|kind| (KIND, kind));
            let days = [FROM_DAY, TO_DAY].into_iter().zip(items(&criterion["days"]));
            kinds.chain(days).for_each(|(field, value)| form.push(field, &shown(field, value)));
        }
    }
    Ok(form)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn again(source: &Value) -> Value {
        form_of(source).and_then(|form| question(&form)).ok().unwrap().source().clone()
    }

    #[test]
    fn every_key_of_a_file_comes_through_the_form() {
        let source = json!({
            "name": "All of it", "sex": "female", "age": {"min": 40, "max": 64},
            "index": {"name": "drug", "codes": ["a|1", "x or y"], "take": "any", "since": "2000", "until": "2020-03"},
            "require": [
                {"codes": ["2"], "days": [0, 30], "value": {"min": 6.5, "max": 9, "unit": "%"}},
                {"codes": ["3*"], "at_least": 2, "days_apart": 90, "kind": ["drug", "visit"]},
            ],
            "exclude": [{"codes": ["4"], "days": [null, -1], "status": "planned"}],
        });
        assert_eq!(again(&source), source);
    }

    #[test]
    fn a_files_other_spellings_become_the_forms_choices() {
        let index = json!({"codes": 1, "kind": "Drug", "take": "ANY", "status": "not-done"});
        let usual = json!({"codes": ["1"], "kind": ["drug"], "take": "any", "status": "negated"});
        assert_eq!(
            again(&json!({"sex": "F", "index": index})),
            json!({"sex": "female", "index": usual})
        );
    }

    #[test]
    fn a_value_set_is_saved_with_its_whole_path() {
        let saved = |folder: &str| {
            let criterion = Form::decode(b"codes=@sets/a.csv%0A@/b.csv%0A1");
            criterion_json(&criterion, Path::new(folder)).ok().unwrap()["codes"].clone()
        };
        assert_eq!(saved("/study"), json!(["@/study/sets/a.csv", "@/b.csv", "1"]));
        let here = std::env::current_dir().unwrap();
        assert_eq!(saved("")[0], format!("@{}/sets/a.csv", here.display()));
    }

    #[test]
    fn a_files_code_does_not_become_several_lines() {
        let error = form_of(&json!({"index": {"codes": ["1\n@notes.txt"]}})).err().unwrap().0;
        assert!(error.contains("no box can hold the code"), "{error}");
    }

    #[test]
    fn an_error_names_the_card_and_the_field() {
        let error = |rest: &str| {
            let fields = format!("role=index&codes=1&role=exclude&codes=2&role=require&{rest}");
            question(&Form::decode(fields.as_bytes())).err().unwrap().0
        };
        for (fields, expected) in [
            ("codes=", "Criterion 2. “Any of these codes” must list at least one code"),
            ("codes=\"a, b\"", "Criterion 2. “Any of these codes” must be one code"),
            ("codes=\"@a\"", "Criterion 2. Any of these codes: no code begins with @"),
            ("codes=3&to_day=a+month", "Criterion 2. To day: give a number"),
            ("codes=3&from_day=9&to_day=1", "Criterion 2. The window of days ends before"),
            ("codes=3&unit=g", "Criterion 2. A unit needs “Lowest value”, “Highest value” or"),
            ("codes=3&age_min=9&age_max=1", "“Highest age” is less than “Lowest age"),
        ] {
            assert!(error(fields).starts_with(expected), "{}", error(fields));
        }
    }
}
