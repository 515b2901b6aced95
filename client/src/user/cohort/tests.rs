use super::*;
use crate::Criteria;

/// Each of the `messages` is found under the keywords that it spells out.
fn cohort(groups: &[&str], per_patient: bool, filter: Filter, messages: &[&str]) -> Cohort {
    let mut criteria = Criteria::of(groups.iter().map(|keyword| vec![*keyword]).collect());
    criteria.per_patient = per_patient;
    let keywords = Vec::from_iter(groups.iter().map(|keyword| keyword.parse().ok()));
    let mut examiner = Examiner::new(&keywords, None, None).spelled(&filter.spellings);
    let mut builder = CohortBuilder::new(criteria.compile(Clone::clone).unwrap().1, filter);
    let owner = Arc::new("Clinic".parse().unwrap());
    for (document, segments) in messages.iter().enumerate() {
        let message = format!("MSH|^~\\&|||||||ADT^A40\r{segments}\r");
        let is_under = |at: &usize| message.to_lowercase().contains(&groups[*at].to_lowercase());
        let under = Vec::from_iter((0..groups.len()).filter(is_under));
        builder.add(document, &owner, examiner.examine("a.hl7", message.as_bytes(), true, &under));
    }
    builder.finish().unwrap()
}

fn ids(cohort: &Cohort) -> Vec<&str> {
    cohort.patients.iter().map(|patient| &*patient.id).collect()
}

#[test]
fn a_document_has_to_meet_every_group_within_the_dates() {
    let filter = Filter { since: "2020".parse().ok(), ..Filter::default() };
    let messages = ["2010", "2022", ""].map(|year| format!("DG1|||A41||{year}\rDG1|||E11||2021"));
    let cohort = cohort(&["A41", "E11"], false, filter, &messages.each_ref().map(String::as_str));
    assert_eq!(Vec::from_iter(cohort.sightings.iter().map(|one| one.document)), [1]);
    assert_eq!(cohort.undated, [2]);
}

#[test]
fn what_is_set_aside_is_counted_by_its_cause_unless_it_is_asked_for() {
    let messages = [
        "PID|||1\rAIS|||137J.\rPR1|||137J.",
        "PID|||2\rAIS|||137J.",
        "PID|||3\rAL1|||137J.",
        "PID|||4\rAIS||D|137J.",
        "PID|||5\rPR1|||137j.",
    ];
    let ask = |kinds: &[EventKind], statuses: &[Status]| {
        let spellings = vec!["137J.".into()];
        let filter = Filter {
            kinds: kinds.into(),
            statuses: statuses.into(),
            spellings,
            ..Filter::default()
        };
        cohort(&["137J."], true, filter, &messages)
    };
    let usual = ask(&[], &[]);
    assert_eq!(ids(&usual), ["Patient/1"]);
    assert_eq!([usual.planned, usual.other_kind, usual.negated, usual.other_case], [1; 4]);
    assert_eq!(ids(&ask(&[EventKind::Allergy], &[])), ["Patient/3"]);
    assert_eq!(ids(&ask(&[], &[Status::Planned])), ["Patient/1", "Patient/2"]);
}

#[test]
fn a_merge_among_the_documents_makes_two_patients_one() {
    let messages = ["PID|||1\rDG1|||A41", "PID|||2\rMRG|1\rDG1|||E11"];
    let cohort = cohort(&["A41", "E11"], true, Filter::default(), &messages);
    assert_eq!(
        (ids(&cohort), cohort.patients[0].documents, cohort.merged),
        (vec!["Patient/2"], 2, 1)
    );
}

#[test]
fn every_date_of_a_document_is_kept_if_that_is_asked_for() {
    let message = "PID|||1\rDG1|||A41||2021\rDG1|||A41||2010\rDG1|||A41||2023\rDG1|||A41||2021";
    let years = |keeps_matches| {
        let filter = Filter { keeps_matches, since: "2020".parse().ok(), ..Filter::default() };
        let cohort = cohort(&["A41"], true, filter, &[message]);
        Vec::from_iter(cohort.sightings[0].matches.iter().map(|one| one.date.unwrap().year()))
    };
    assert_eq!(years(true), [2021, 2023]);
    assert!(years(false).is_empty());
}
