//! Documents that are known by their keys.

use std::collections::BTreeMap;

use serde_json::json;

use super::facts::{facts, keyed};
use super::*;

fn feed(options: Options) -> Options {
    Options { feed: Some(Feed::new("nightly", keyed(1))), ..options }
}

/// The ids of the documents under each key, which are none for a key that is emptied.
fn by_key(
    name: &str,
    content: impl AsRef<[u8]>,
    options: &Options,
) -> BTreeMap<u128, BTreeSet<String>> {
    let folder = Folder::of(name, content);
    let mut keys = BTreeMap::<_, BTreeSet<_>>::new();
    let take = |document: Document| {
        let key = options.feed.as_ref().unwrap().key_of(&document.name).unwrap();
        let id = document.id()?.to_string();
        keys.entry(key).or_default().extend((!document.keywords.is_empty()).then_some(id));
        Ok::<_, Error>(())
    };
    let import = folder.scan(options).unwrap();
    import.for_all(take).unwrap();
    assert!(keys.keys().eq(import.feed_keys().unwrap().1));
    keys
}

/// How many keys of the `later` input are new, have other documents, and are as they were.
fn changes(extension: &str, [earlier, later]: [&str; 2], options: &Options) -> [usize; 3] {
    let earlier = by_key(&format!("monday.{extension}"), earlier, options);
    let later = by_key(&format!("tuesday.{extension}"), later, options);
    let count = |same| {
        later.iter().filter(|(key, ids)| earlier.get(*key).map(|old| old == *ids) == same).count()
    };
    [None, Some(false), Some(true)].map(count)
}

fn condition(id: &str, code: &str) -> String {
    let code = json!({"coding": [{"code": code}]});
    format!(
        "{}\n",
        json!({"resourceType": "Condition", "id": id, "subject": {"reference": "Patient/7"}, "code": code})
    )
}

#[test]
fn a_key_does_not_depend_on_a_files_name_or_on_a_place_in_it() {
    let resources = [
        [condition("a", "I10"), condition("b", "I10"), condition("c", "I10")].concat(),
        [condition("d", "I10"), condition("c", "I10"), condition("b", "J45")].concat(),
    ];
    let message = |code| format!("MSH|^~\\&|\rPID|||7\rDG1|1||{code}\r");
    let messages = [["A1", "B1"].map(message).concat(), ["B1", "B1", "C1"].map(message).concat()];
    let rows =
        ["id,patient,code\n1,7,A1\n2,7,B1\n3,7,C1\n", "id,patient,code\n3,7,C1\n2,7,D1\n3,8,C1\n"];
    let omop_rows = [
        omop::MEASUREMENTS.into(),
        omop::MEASUREMENTS.replace("6.5", "7") + "2,263,3004410,2013-05-06,1,,\n",
    ];
    for release in [std::convert::identity, facts] {
        let mut keyed_rows = release(feed(columns("code")));
        assert_eq!(changes("csv", rows, &keyed_rows), [2, 0, 1]);
        keyed_rows.feed.as_mut().unwrap().key_column = Some("ID".into());
        assert_eq!(changes("csv", rows, &keyed_rows), [1, 1, 1]);
        assert!(matches!(
            Folder::of("a.csv", "code\n1\n").refusal(&keyed_rows).1,
            Problem::MissingColumn { .. }
        ));
        assert_eq!(
            changes("ndjson", [&resources[0], &resources[1]], &release(feed(plain()))),
            [1, 1, 1]
        );
        assert_eq!(
            changes("hl7", [&messages[0], &messages[1]], &release(feed(plain()))),
            [2, 0, 1]
        );
        assert_eq!(
            changes("csv", [&omop_rows[0], &omop_rows[1]], &release(feed(omop::omop()))),
            [1, 1, 0]
        );
    }
}

#[test]
fn documents_that_share_a_key_are_all_kept_and_other_feeds_and_bases_have_other_keys() {
    let twice = condition("a", "I10").repeat(2);
    let usual = by_key("a.ndjson", &twice, &feed(plain()));
    assert_eq!(Vec::from_iter(usual.values().map(BTreeSet::len)), [2]);
    let based = feed(Options { patient_base: Some("https://elm.example".into()), ..plain() });
    assert!(by_key("a.ndjson", &twice, &based).keys().ne(usual.keys()));
    let name = Folder::of("a.ndjson", twice).read(&feed(plain())).remove(0).name;
    assert_eq!(Feed::new("weekly", keyed(1)).key_of(&name), None);
}

#[test]
fn a_key_is_emptied_when_its_resource_is_deleted_or_is_now_left_out() {
    let request =
        json!({"request": {"method": "DELETE", "url": "https://elm.example/Condition/a"}});
    let deleted =
        json!({"resourceType": "Bundle", "id": "x", "type": "transaction", "entry": [request]})
            .to_string();
    for release in [std::convert::identity, facts] {
        let options = release(feed(Options { withhold: vec!["B20".parse().unwrap()], ..plain() }));
        let key = by_key("a.ndjson", condition("a", "I10"), &options).into_keys().next().unwrap();
        for later in [&deleted, &condition("a", "B20")] {
            assert_eq!(by_key("b.ndjson", later, &options), [(key, BTreeSet::new())].into());
        }
        let saved = format!("\u{feff}{}", deleted.replace(',', ",\r\n"));
        assert_eq!(by_key("b.json", saved, &options), [(key, BTreeSet::new())].into());
    }
}

#[test]
fn a_row_of_a_feed_keeps_the_kind_that_its_files_name_gave_it() {
    let all = Folder::of("allergies.csv", "patient,code\n7,723\n").read(&feed(columns("code")));
    let found = Examiner::new(&[], None, None).events(&all[0].name, &bytes(&all[0]), true);
    assert_eq!(found.events[0].kind, EventKind::Allergy);
}

#[test]
fn a_deltas_references_lead_to_the_patients_and_medications_of_its_own_feeds_earlier_uploads() {
    let patient = |id: &str, number: &str| {
        let identifier = json!([{"system": "urn:mrn", "value": number}]);
        format!("{}\n", json!({"resourceType": "Patient", "id": id, "identifier": identifier}))
    };
    let coded = |code: &str| json!({"coding": [{"code": code}]});
    let ingredient = json!([{"itemReference": {"reference": "Substance/s"}}]);
    let drugs = format!(
        "{}\n{}\n",
        json!({"resourceType": "Medication", "id": "m", "code": coded("140587"), "ingredient": ingredient}),
        json!({"resourceType": "Substance", "id": "s", "code": coded("116081000")}),
    );
    let request = json!({
        "resourceType": "MedicationRequest",
        "id": "r",
        "subject": {"reference": "Patient?identifier=urn:mrn|41"},
        "medicationReference": {"reference": "Medication/m"},
    })
    .to_string();
    for release in [std::convert::identity, facts] {
        let after = |uploads: &[&str], options: Options| {
            let mut options = release(options);
            for upload in uploads {
                let import = Folder::of("a.ndjson", upload).scan(&options).unwrap();
                options.referents = [&options.referents, import.new_referents()].concat().into();
            }
            options
        };
        let last = |text: &str, options: &Options| {
            let document = Folder::of("a.ndjson", text).read(options).pop();
            document.map(|it| (it.id().unwrap(), it.keywords))
        };
        let first = patient("7", "41") + &drugs;
        let alone = release(feed(plain()));
        let whole = last(&(first.clone() + &request), &alone);
        assert_ne!(last(&request, &alone), whole);
        let mut known = after(&[&first], feed(plain()));
        assert_eq!(last(&request, &known), whole);
        assert_eq!(after(&[&first, &first], feed(plain())).referents.len(), 3);

        // The number has gone to another patient, in an upload between or in the delta itself.
        let moved = patient("7", "40") + &patient("8", "41");
        let expected = last(&(moved.clone() + &drugs + &request), &alone);
        assert_ne!(expected, whole);
        assert_eq!(last(&request, &after(&[&first, &moved], feed(plain()))), expected);
        assert_eq!(last(&(moved + &request), &known), expected);

        known.feed = Some(Feed::new("weekly", keyed(1)));
        let other_feed = Options { referents: Default::default(), ..known.clone() };
        assert_eq!(last(&request, &known), last(&request, &other_feed));
    }
}
