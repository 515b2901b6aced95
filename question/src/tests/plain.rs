//! Holds the evaluator against a second one, which keeps every event and follows the manual word
//! for word. That one reads the question's JSON itself, and shares no code with the first.

use std::collections::BTreeSet;

use jiff::{Timestamp, civil};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const CODES: [&str; 3] = ["A10", "B20", "C30"];

/// An event as the second evaluator knows it.
#[derive(Clone)]
struct Plain {
    code: &'static str,
    kind: &'static str,
    status: &'static str,
    /// The days that it may be on, in order. For a month or a year, some of them and both ends.
    days: Vec<civil::Date>,
    moment: Option<Timestamp>,
    /// Some values that it may have, among them the extremes.
    values: Vec<f64>,
    unit: &'static str,
}

fn pick<T: Clone>(random: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices.choose(random).unwrap().clone()
}

/// Few days, so that events share them and fall on the ends of windows.
fn some_day(random: &mut ChaCha8Rng) -> civil::Date {
    let days = pick(random, &[0, 1, 2, 3, 7, 8, 30, 31, 32, 33, 34, 62]);
    civil::date(2019, 12, 30) + jiff::Span::new().days(days)
}

/// An event, and its row without the patient.
fn some_event(random: &mut ChaCha8Rng) -> (Plain, String) {
    let day = some_day(random);
    let mut moment = None;
    let (date, days) = match random.gen_range(0..24) {
        0 => (String::new(), vec![]),
        1 => (day.year().to_string(), vec![day.first_of_year(), day, day.last_of_year()]),
        2 | 3 => {
            (day.to_string()[..7].into(), vec![day.first_of_month(), day, day.last_of_month()])
        }
        4 => ("01/02/2020".into(), vec![civil::date(2020, 1, 2), civil::date(2020, 2, 1)]),
        5..=9 => {
            let time = format!("{day}T{}", pick(random, &["23:30:00-05:00", "00:30:00+09:00"]));
            moment = time.parse().ok();
            (time, vec![day])
        }
        _ => (day.to_string(), vec![day]),
    };
    let number = f64::from(random.gen_range(4..=6));
    let (value, values) = match random.gen_range(0..12) {
        0 => (String::new(), vec![]),
        1 => (format!("<{number}"), vec![-1e9, number - 1.0, number - 0.01]),
        2 => (format!("<={number}"), vec![-1e9, number - 1.0, number]),
        3 => (format!(">{number}"), vec![number + 0.01, number + 1.0, 1e9]),
        4 => (format!(">={number}"), vec![number, number + 1.0, 1e9]),
        _ => (number.to_string(), vec![number]),
    };
    let code = pick(random, &CODES);
    let unit = pick(random, &["mg/dL", "mg/dL", "mg/dl", "mmol/L", ""]);
    let mut mostly =
        |usual, others: &[_]| if random.gen_bool(0.85) { usual } else { pick(random, others) };
    let kind = mostly("measurement", &["drug", "allergy", "family-history"]);
    let status = mostly("done", &["planned", "not-done"]);
    let row = format!("{date},{kind},,{code},,{value},{unit},{status}");
    (Plain { code, kind, status, days, moment, values, unit }, row)
}

fn some_criterion(random: &mut ChaCha8Rng, is_index: bool) -> Value {
    let count = random.gen_range(1..=3);
    let mut criterion = json!({"codes": Vec::from_iter(CODES.choose_multiple(random, count))});
    let (from, to) = pick(random, &[(-30, 0), (-1, -1), (0, 0), (0, 1), (0, 30), (1, 31), (-7, 7)]);
    let windows = [json!([from, to]), json!([from, to]), json!([null, to]), json!([from, null])];
    let values =
        [json!({"min": 5}), json!({"max": 5, "unit": "mg/dL"}), json!({"min": 4, "max": 5})];
    let options = [
        ("since", 0.2, pick(random, &["2020", "2020-01-02", "2020-01-01T00:00:00Z"]).into()),
        ("until", 0.2, pick(random, &["2020-01", "2020-01-30", "2020-02-01T00:00:00Z"]).into()),
        ("kind", 0.1, json!(["allergy", "measurement"])),
        ("status", 0.03, "planned".into()),
        ("value", 0.25, pick(random, &values)),
        ("take", if is_index { 0.5 } else { 0.0 }, "any".into()),
        ("days", if is_index { 0.0 } else { 0.7 }, pick(random, &windows)),
        ("at_least", if is_index { 0.0 } else { 0.3 }, random.gen_range(2..=3).into()),
        ("days_apart", if is_index { 0.0 } else { 0.2 }, pick(random, &[1, 7, 30]).into()),
    ];
    for (key, chance, value) in options {
        if random.gen_bool(chance) {
            criterion[key] = value;
        }
    }
    criterion
}

fn some_question(random: &mut ChaCha8Rng) -> Value {
    let mut question = json!({"index": some_criterion(random, true)});
    for (key, most) in [("require", 2), ("exclude", 1)] {
        question[key] =
            (0..random.gen_range(0..=most)).map(|_| some_criterion(random, false)).collect();
    }
    question["sex"] = pick(random, &[json!("female"), Value::Null, Value::Null]);
    question["age"] = pick(
        random,
        &[json!({"min": 40}), json!({"max": 39}), Value::Null, Value::Null, Value::Null],
    );
    question
}

fn between(from: civil::Date, to: civil::Date) -> i64 {
    to.duration_since(from).as_hours() / 24
}

/// Whether all of an event is on the right side of `since` or `until`.
fn is_within(event: &Plain, bound: &Value, is_since: bool) -> bool {
    let Some(text) = bound.as_str() else { return true };
    if let (Ok(bound), Some(moment)) = (text.parse::<Timestamp>(), event.moment) {
        return if is_since { moment >= bound } else { moment <= bound };
    }
    let length = text.len().min(10);
    let fits = |day: &civil::Date| {
        let order = day.to_string()[..length].cmp(&text[..length]);
        if is_since { order.is_ge() } else { order.is_le() }
    };
    !event.days.is_empty() && event.days.iter().all(fits)
}

/// Whether every number is between two JSON values, each of which may be null.
fn all_between(mut numbers: impl Iterator<Item = f64>, min: &Value, max: &Value) -> bool {
    numbers
        .all(|n| min.as_f64().is_none_or(|min| n >= min) && max.as_f64().is_none_or(|max| n <= max))
}

/// `index` has the days that the index event may be on.
fn matching<'a>(criterion: &Value, events: &'a [Plain], index: &[civil::Date]) -> Vec<&'a Plain> {
    let needs_date = ["days", "at_least", "days_apart"].iter().any(|key| !criterion[key].is_null());
    let has =
        |key: &str, text: &str| criterion[key].as_array().map(|all| all.contains(&text.into()));
    let (range, window) = (&criterion["value"], &criterion["days"]);
    let matches = |event: &&Plain| {
        let offsets =
            index.iter().flat_map(|from| event.days.iter().map(|to| between(*from, *to) as f64));
        let has_value = !event.values.is_empty()
            && range["unit"].as_str().is_none_or(|unit| unit.eq_ignore_ascii_case(event.unit))
            && all_between(event.values.iter().copied(), &range["min"], &range["max"]);
        has("codes", event.code) == Some(true)
            && has("kind", event.kind)
                .unwrap_or(!["allergy", "family-history"].contains(&event.kind))
            && criterion["status"].as_str().unwrap_or("done") == event.status
            && !(needs_date && event.days.is_empty())
            && (range.is_null() || has_value)
            && all_between(offsets, &window[0], &window[1])
            && is_within(event, &criterion["since"], true)
            && is_within(event, &criterion["until"], false)
    };
    events.iter().filter(matches).collect()
}

/// Whether these events could all be on `count` days, besides those that are `taken`.
fn fit_on(events: &[&Plain], count: u64, taken: &[civil::Date]) -> bool {
    let covers = |event: &Plain, day: &civil::Date| {
        (event.days[0]..=*event.days.last().unwrap()).contains(day)
    };
    let Some(next) = events.iter().find(|event| !taken.iter().any(|day| covers(event, day))) else {
        return true;
    };
    let mut days = events.iter().flat_map(|event| &event.days).filter(|day| covers(next, day));
    count > 0 && days.any(|day| fit_on(events, count - 1, &[taken, &[*day]].concat()))
}

fn is_met(criterion: &Value, events: &[Plain], index: &[civil::Date]) -> bool {
    let found = matching(criterion, events, index);
    let is_apart = |least| {
        let after = |a: &Plain, b: &Plain| between(*a.days.last().unwrap(), b.days[0]) >= least;
        found.iter().any(|a| found.iter().any(|b| after(a, b)))
    };
    !found.is_empty()
        && criterion["at_least"].as_u64().is_none_or(|least| !fit_on(&found, least - 1, &[]))
        && criterion["days_apart"].as_i64().is_none_or(is_apart)
}

/// A patient's sex and year of birth.
type Person = (&'static str, Option<i16>);

/// How many steps the patient passes and, if that is all of them, the index event's days.
fn decide(
    question: &Value,
    (sex, born): Person,
    events: &[Plain],
) -> (usize, Option<[civil::Date; 2]>) {
    let dated =
        matching(&question["index"], events, &[]).into_iter().filter(|one| !one.days.is_empty());
    let mut candidates =
        BTreeSet::from_iter(dated.map(|one| [one.days[0], *one.days.last().unwrap()]));
    if question["index"]["take"].is_null() && !candidates.is_empty() {
        candidates =
            [[0, 1].map(|end| candidates.iter().map(|days| days[end]).min().unwrap())].into();
    }
    let mut most = 0;
    for index in candidates {
        let mut steps = vec![true];
        steps.extend(question["sex"].as_str().map(|asked| asked == sex));
        steps.extend(question["age"].as_object().map(|_| {
            let ages = |born| index.iter().map(move |day| f64::from(day.year() - born));
            born.is_some_and(|born: i16| {
                all_between(ages(born), &question["age"]["min"], &question["age"]["max"])
            })
        }));
        for (key, wanted) in [("require", true), ("exclude", false)] {
            steps.extend(
                question[key]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|one| is_met(one, events, &index) == wanted),
            );
        }
        most = most.max(steps.iter().take_while(|passed| **passed).count());
        if most == steps.len() {
            return (most, Some(index));
        }
    }
    (most, None)
}

/// The same events, each with one of its readings.
fn some_readings(random: &mut ChaCha8Rng, events: &[Plain]) -> Vec<Plain> {
    let mut events = events.to_vec();
    for event in &mut events {
        event.days = vec![event.days.choose(random).copied().unwrap_or_else(|| some_day(random))];
        event.values = Vec::from_iter(event.values.choose(random).copied());
    }
    events
}

#[test]
fn a_second_evaluator_agrees_on_1000_seeded_questions() {
    const PATIENTS: usize = 8;
    let random = &mut ChaCha8Rng::seed_from_u64(0);
    let reader = question(json!({"index": {"codes": "x"}}));
    let (plain, rows): (Vec<_>, Vec<_>) = (0..600).map(|_| some_event(random)).unzip();
    let pool = events(&reader, &Vec::from_iter(rows.iter().map(|row| format!("1,,,{row}"))));
    let people: [Person; 5] = [
        ("female", Some(1980)),
        ("female", Some(1979)),
        ("male", Some(1981)),
        ("", Some(1980)),
        ("female", None),
    ];
    let described = people.map(|(sex, born)| {
        format!(
            "1,{sex},{},2020,other,,x,,,,done",
            born.map(|year| year.to_string()).unwrap_or_default()
        )
    });
    let described = events(&reader, &described);

    let mut in_cohorts = 0;
    let mut changed = 0;
    for seed in 1..=1000 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let json = some_question(random);
        let question = question(json.clone());
        // Each patient has an owner of its own, so the tallies show what became of each.
        let charts = Vec::from_iter((0..PATIENTS).map(|_| {
            let places = Vec::from_iter(
                (0..random.gen_range(1..10)).map(|_| random.gen_range(0..pool.len())),
            );
            (random.gen_range(0..people.len()), places)
        }));
        let mut order = Vec::from_iter(
            (0..PATIENTS).flat_map(|at| charts[at].1.iter().map(move |event| (at, *event))),
        );
        order.shuffle(random);
        let mut evaluation = Evaluation::new(question.clone(), true);
        for (owner, at) in order {
            let mut event = pool[at].clone();
            event.patient = described[charts[owner].0].patient.clone();
            let place = question
                .keywords()
                .iter()
                .position(|k| k.as_str().eq_ignore_ascii_case(plain[at].code));
            event.under = Vec::from_iter(place);
            evaluation.take(&owner, &event);
        }
        let findings = evaluation.finish().unwrap();

        for (owner, (person, places)) in charts.iter().enumerate() {
            let context = || {
                format!(
                    "seed {seed}: {json}\n{:#?}",
                    Vec::from_iter(places.iter().map(|at| &rows[*at]))
                )
            };
            let own = Vec::from_iter(places.iter().map(|at| plain[*at].clone()));
            let (passed, index) = decide(&json, people[*person], &own);
            let steps = findings.steps.iter().filter(|step| step.left.contains_key(&owner));
            assert_eq!(steps.count(), passed, "{}", context());
            let row = findings.patients.iter().find(|row| row.owner == owner);
            assert_eq!(row.is_some(), index.is_some(), "{}", context());
            if let Some((row, index @ [first, last])) = row.zip(index) {
                in_cohorts += 1;
                let shown =
                    if first == last { first.to_string() } else { format!("{first}/{last}") };
                assert_eq!(row.index_date.unwrap().to_string(), shown, "{}", context());
                let criteria =
                    ["require", "exclude"].map(|key| json[key].as_array().unwrap().iter());
                let counts = Vec::from_iter(
                    criteria.into_iter().flatten().map(|one| matching(one, &own, &index).len()),
                );
                assert_eq!(
                    Vec::from_iter(row.matched.iter().map(|one| one.count)),
                    counts,
                    "{}",
                    context()
                );
                let listed = row.events().filter(|event| event.criterion != "index");
                assert_eq!(listed.count(), counts.iter().sum::<usize>(), "{}", context());
            }

            let is_flagged = findings.uncertain.contains_key(&owner);
            if own.iter().all(|event| event.days.len() == 1 && event.values.len() <= 1) {
                assert!(!is_flagged, "{}", context());
                continue;
            }
            let mut differs = || {
                decide(&json, people[*person], &some_readings(random, &own)).1.is_some()
                    != index.is_some()
            };
            if (0..4).any(|_| differs()) {
                changed += 1;
                assert!(is_flagged, "{}", context());
            }
        }
    }
    assert!(
        in_cohorts > 1000 && changed > 100,
        "too few cases of interest: {in_cohorts}, {changed}"
    );
}
