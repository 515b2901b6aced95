//! Each rule of the manual, on a few patients.

use super::*;

fn within_30_days() -> Value {
    json!({"index": {"codes": ["A10"]}, "require": [{"name": "bleed", "codes": ["K92"], "days": [0, 30]}]})
}

#[test]
fn a_window_includes_both_of_its_ends_by_the_day_that_the_record_wrote() {
    let bleeds = [
        ("before", "2019-12-31T23:30:00-05:00"),
        ("first", "2020-01-01T00:30:00+09:00"),
        ("last", "2020-01-31T23:30:00-05:00"),
        ("later", "2020-02-01"),
    ];
    let rows = bleeds.map(|(id, date)| [row(id, date, "K92"), row(id, "2020-01-01", "A10")]);
    let findings = answer(within_30_days(), rows.as_flattened());
    assert_eq!(ids(&findings), "first last");
    let steps = Vec::from_iter(findings.steps.iter().map(|step| (&*step.name, step.left[&()])));
    assert_eq!(steps, [("index", 4), ("bleed", 2)]);
    assert_eq!(findings.warnings(), [""; 0]);
}

#[test]
fn a_partial_or_missing_date_matches_only_in_all_of_its_readings_and_is_warned_of() {
    let bleeds = [("inside", "2020-01"), ("partly", "2020"), ("outside", "2021"), ("undated", "")];
    let rows = bleeds.map(|(id, date)| [row(id, date, "K92"), row(id, "2020-01-01", "A10")]);
    let findings = answer(within_30_days(), rows.as_flattened());
    assert_eq!(ids(&findings), "inside");
    assert_eq!((findings.uncertain[&()], findings.counts.undated), (2, 1));
    assert!(findings.warnings()[0].starts_with("2 patient(s) could be in or out"));
}

#[test]
fn an_undated_event_is_never_the_index_and_counts_where_no_date_is_needed() {
    let rows = [row("1", "", "A10"), row("2", "2020-01-01", "A10"), row("2", "", "K92")];
    let findings = answer(json!({"index": {"codes": "A10"}, "require": {"codes": "K92"}}), &rows);
    assert_eq!(ids(&findings), "2");
    assert_eq!(findings.steps[0].left[&()], 1);
}

#[test]
fn the_tables_have_each_patients_index_counts_and_events() {
    let mut json = within_30_days();
    json["index"]["take"] = "any".into();
    let rows = [
        row("1", "2021-03-05", "K92"),
        row("1", "2020-01-01", "A10"),
        row("1", "2021-03-01", "A10"),
        row("1", "2021-03-02", "A10"),
        row("1", "2021-03-05", "K92"),
        row("1", "2022-01-01", "K92"),
    ];
    assert_eq!(ids(&answer(within_30_days(), &rows)), "");
    let patient = answer(json, &rows).patients.remove(0);
    assert_eq!(
        (patient.index_date.unwrap().to_string(), patient.age),
        ("2021-03-01".into(), Some(41))
    );
    let Matched { count, first } = patient.matched[0];
    assert_eq!((count, first.unwrap().to_string()), (2, "2021-03-05".into()));
    let events = patient.events().map(|one| (one.criterion, one.code, one.days_from_index));
    assert_eq!(
        Vec::from_iter(events),
        [("index", "A10", Some(0)), ("bleed", "K92", Some(4)), ("bleed", "K92", Some(4))]
    );
}

#[test]
fn a_patient_whose_sex_or_age_is_unknown_or_disputed_is_left_out_and_counted() {
    let about = [
        ("1", "female,1980"),
        ("2", ",1980"),
        ("3", "female,"),
        ("4", "female,1980"),
        ("4", "male,1980"),
    ];
    let rows = about.map(|(id, who)| row(id, "2020-01-01", "A10").replace("female,1980", who));
    let json = json!({"index": {"codes": "A10"}, "sex": "female", "age": {"min": 40, "max": 40}});
    let findings = answer(json, &rows);
    assert_eq!(ids(&findings), "1");
    assert_eq!((findings.counts.unknown_sex, findings.counts.unknown_age), (2, 1));
}

#[test]
fn values_in_other_units_are_counted_and_mixed_units_are_warned_of() {
    let values = [("1", "7,%"), ("2", "53,mmol/mol"), ("3", ">6.5,%"), ("4", "<7,%"), ("5", ",")];
    let rows =
        values.map(|(id, value)| format!("{id},,,2020-01-01,measurement,,4548-4,,{value},done"));
    let asked = |value| answer(json!({"index": {"codes": "4548-4", "value": value}}), &rows);
    let findings = asked(json!({"min": 6.5, "unit": "%"}));
    assert_eq!(ids(&findings), "1 3");
    let Counts { other_unit, without_value, .. } = findings.counts;
    assert_eq!((other_unit, without_value, findings.uncertain[&()]), (1, 1, 1));
    let findings = asked(json!({"min": 6.5}));
    assert_eq!(ids(&findings), "1 2 3");
    assert!(findings.warnings()[1].contains(r#""%", "mmol/mol""#));
}

#[test]
fn allergies_plans_and_denials_count_only_if_they_are_asked_for() {
    let sorts = [
        ("1", "drug", "done"),
        ("2", "allergy", "done"),
        ("3", "drug", "planned"),
        ("4", "drug", "not-done"),
    ];
    let rows = sorts.map(|(id, kind, status)| format!("{id},,,2020-01-01,{kind},,723,,,,{status}"));
    let findings = answer(json!({"index": {"codes": 723}}), &rows);
    assert_eq!(
        (&*ids(&findings), findings.counts.other_kind, findings.counts.other_status),
        ("1", 1, 2)
    );
    assert_eq!(ids(&answer(json!({"index": {"codes": 723, "kind": "allergy"}}), &rows)), "2");
    assert_eq!(ids(&answer(json!({"index": {"codes": 723, "status": "planned"}}), &rows)), "3");
}

#[test]
fn events_that_a_shift_could_have_moved_across_a_bound_are_counted() {
    let question = question(json!({"index": {"codes": "A10", "since": "2020"}}));
    let dates = ["2019-12-21", "2019-12-22", "2020-01-10", "2020-01-11"];
    let mut evaluation = Evaluation::new(question.clone(), false);
    for mut event in events(&question, &dates.map(|date| row("1", date, "A10"))) {
        event.shifted = Some(10);
        evaluation.take(&(), &event);
    }
    assert_eq!(evaluation.finish().unwrap().counts.near_bounds, 2);
}

#[test]
fn without_a_window_memory_does_not_grow_with_a_patients_events() {
    let question =
        question(json!({"index": {"codes": "A10"}, "require": {"codes": "A10", "at_least": 3}}));
    let days = jiff::civil::date(2020, 1, 1).series(jiff::Span::new().days(1));
    let all = events(
        &question,
        &Vec::from_iter(days.take(500).map(|day| row("1", &day.to_string(), "A10"))),
    );
    let held = |events: &[Event]| {
        let mut evaluation = Evaluation::new(question.clone(), false);
        let take = || events.iter().rev().for_each(|event| evaluation.take(&(), event));
        let bytes = allocation_counter::measure(take).bytes_current;
        assert_eq!(evaluation.finish().unwrap().patients[0].matched[0].count, events.len());
        bytes
    };
    assert_eq!(held(&all), held(&all[..10]));
}
