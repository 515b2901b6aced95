//! Random questions, against a plain reading of the files that shares no code with the importer.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use rand::{Rng, seq::SliceRandom};
use serde_json::{Value, json};
use tracedoor_client::{Criteria, Filter, SearchOptions, User};
use tracedoor_crypto::testing::rng;

use crate::harness::{Net, block_on, files_in, options};

/// One line or row.
struct Fact {
    owner: &'static str,
    patient: String,
    day: Option<String>,
    codes: BTreeSet<String>,
}

fn codes(value: &Value, found: &mut BTreeSet<String>) {
    let codings = value["coding"].as_array().into_iter().flatten();
    found.extend(codings.filter_map(|coding| coding["code"].as_str()).map(String::from));
    match value {
        Value::Array(items) => items.iter().for_each(|item| codes(item, found)),
        Value::Object(fields) => fields.values().for_each(|field| codes(field, found)),
        _ => {}
    }
}

fn names_an_allergy(display: &str) -> bool {
    display.to_lowercase().contains("allergy")
}

fn export(folder: &Path) -> Vec<Fact> {
    let dates = "/onsetDateTime /performedPeriod/start /occurrenceDateTime /period/start /authoredOn \
                 /context/period/start /date /recordedDate";
    let fact = |line: &[u8]| {
        let resource: Value = serde_json::from_slice(line).ok()?;
        let text = |at| resource.pointer(at)?.as_str();
        let patient = text("/subject/reference").or(text("/patient/reference"))?.to_owned();
        let day = dates.split(' ').find_map(text).map(|at| at[..10].into());
        let mut found = BTreeSet::new();
        // Of an allergy, the patient has only the reaction.
        let is_allergy = resource["resourceType"] == "AllergyIntolerance";
        codes(if is_allergy { &resource["reaction"] } else { &resource }, &mut found);
        let names_it = text("/code/coding/0/display").is_some_and(names_an_allergy);
        codes(if names_it { &resource["code"] } else { &Value::Null }, &mut found);
        let is_refuted = text("/verificationStatus/coding/0/code") == Some("refuted");
        (!is_refuted).then_some(Fact { owner: "export", patient, day, codes: found })
    };
    let files = files_in(folder);
    files
        .iter()
        .flat_map(|(_, bytes)| bytes.split(|byte| *byte == b'\n').filter_map(fact))
        .collect()
}

/// Synthea quotes no cell.
fn tables(folder: &Path) -> Vec<Fact> {
    let mut facts = Vec::new();
    for (name, bytes) in files_in(folder) {
        let mut rows = str::from_utf8(&bytes).unwrap().lines().map(|row| row.split(','));
        let header = rows.next().unwrap();
        for row in rows.map(|row| BTreeMap::from_iter(header.clone().zip(row))) {
            let day = row.get("START").or(row.get("DATE")).map(|at| at[..10].into());
            let is_allergen = name == "allergies.csv" && !names_an_allergy(row["DESCRIPTION"]);
            let has_happened = row.get("STATUS").is_none_or(|status| *status == "done");
            facts.extend(row.get("CODE").filter(|_| has_happened && !is_allergen).map(|code| {
                Fact {
                    owner: "tables",
                    patient: format!("Patient/{}", row["PATIENT"]),
                    day,
                    codes: [code.to_string()].into(),
                }
            }));
        }
    }
    facts
}

/// The same ids at both owners, with some statements that do not count and some with no date.
fn made_up(net: &Net) -> [PathBuf; 2] {
    let rng = &mut rng(2);
    let mut lines = String::new();
    let mut rows = "START,PATIENT,CODE,STATUS\n".to_owned();
    for n in 0..120 {
        let patient = rng.gen_range(0..10);
        let code = format!("10000{}", rng.gen_range(0..8));
        let day = format!("20{}-06-1{}", rng.gen_range(15..24), n % 10);
        if n % 2 == 0 {
            let status = ["cancelled", "planned"].get(n % 11).unwrap_or(&"done");
            rows += &format!("{day},{patient},{code},{status}\n");
            continue;
        }
        let condition = json!({
            "resourceType": if n % 13 > 0 { "Condition" } else { "AllergyIntolerance" },
            "subject": {"reference": format!("Patient/{patient}")},
            "code": {"coding": [{"code": code}]},
            "onsetDateTime": (n % 7 > 0).then_some(day),
            "verificationStatus": {"coding": [{
                "system": "http://terminology.hl7.org/CodeSystem/condition-ver-status",
                "code": if n % 5 > 0 { "confirmed" } else { "refuted" },
            }]},
        });
        lines += &format!("{condition}\n");
    }
    net.write("fhir/a.ndjson", lines);
    net.write("csv/a.csv", rows);
    ["fhir", "csv"].map(|folder| net.path(folder))
}

/// SNOMED CT's and RxNorm's codes that several patients have, so that questions have answers, and
/// that few documents have, so that they are quick.
fn vocabulary(facts: &[Fact]) -> Vec<&str> {
    let mut uses = BTreeMap::<&str, (BTreeSet<_>, usize)>::new();
    for fact in facts {
        for code in fact.codes.iter().filter(|code| code.len() > 5 && code.parse::<u64>().is_ok()) {
            let (patients, documents) = uses.entry(code).or_default();
            patients.insert((fact.owner, &fact.patient));
            *documents += 1;
        }
    }
    let mut all = Vec::from_iter(uses.into_iter().filter(|(_, (_, documents))| *documents <= 80));
    all.sort_by_key(|(_, (patients, _))| std::cmp::Reverse(patients.len()));
    all.into_iter().take(30).map(|(code, _)| code).collect()
}

/// With `TRACEDOOR_SAMPLES`, 200 questions over its `fhir-ndjson` and `csv`.
#[test]
fn random_questions_give_exactly_the_patients_that_a_plain_reading_gives() {
    let net = Net::new(1);
    let rng = &mut rng(1);
    let (questions, [fhir, csv]) = match std::env::var_os("TRACEDOOR_SAMPLES").map(PathBuf::from) {
        Some(samples) => (200, ["fhir-ndjson", "csv"].map(|folder| samples.join(folder))),
        None => (20, made_up(&net)),
    };
    for (owner, folder, flags) in [("export", &fhir, ""), ("tables", &csv, "--columns code")] {
        net.join("owner", owner);
        net.run(owner, &format!("upload '{}' {flags}", folder.display())).ok();
    }
    net.join("user", "ada");
    let facts: Vec<_> = export(&fhir).into_iter().chain(tables(&csv)).collect();
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let words = vocabulary(&facts);
    let key = |code: &&str| block_on(user.trapdoor(&code.parse().unwrap())).unwrap();
    let keys = BTreeMap::from_iter(words.iter().copied().zip(words.iter().map(key)));
    let days: Vec<_> = facts.iter().filter_map(|fact| fact.day.as_deref()).collect();

    let mut with_answers = 0;
    for n in 0..questions {
        let sizes = [1, 0, 0, 0].map(|least| rng.gen_range(least..=2));
        let [a, b, c, not] =
            sizes.map(|size| Vec::from_iter(words.choose_multiple(rng, size).copied()));
        let groups: Vec<_> = [a, b, c].into_iter().filter(|group| !group.is_empty()).collect();
        let mut bounds = [(); 2].map(|()| *days.choose(rng).unwrap());
        bounds.sort_unstable();
        let [since, until] = bounds.map(|day| rng.gen_ratio(1, 4).then_some(day));
        let owner = [Some("export"), Some("tables"), None, None, None][n % 5];

        let mut charts = BTreeMap::<_, Vec<&Fact>>::new();
        for fact in facts.iter().filter(|fact| owner.is_none_or(|owner| owner == fact.owner)) {
            let day = fact.day.as_deref();
            let is_within = since.is_none_or(|since| day.is_some_and(|day| day >= since))
                && until.is_none_or(|until| day.is_some_and(|day| day <= until));
            charts
                .entry((fact.owner, fact.patient.as_str()))
                .or_default()
                .extend(is_within.then_some(fact));
        }
        let under = |chart: &[&Fact], codes: &[&str]| {
            chart.iter().filter(|fact| codes.iter().any(|code| fact.codes.contains(*code))).count()
        };
        charts.retain(|_, chart| {
            groups.iter().all(|g| under(chart, g) > 0) && under(chart, &not) == 0
        });
        let expected = charts.iter().map(|(who, chart)| (*who, under(chart, &groups.concat())));

        let grants = |codes: &Vec<&str>| codes.iter().map(|code| keys[code].clone()).collect();
        let mut criteria = Criteria::of(groups.iter().map(grants).collect());
        let mut filter = Filter::default();
        criteria.not = grants(&not);
        criteria.per_patient = true;
        criteria.owners.extend(owner.map(|owner| owner.parse().unwrap()));
        [filter.since, filter.until] =
            [since, until].map(|day| day.map(|day| day.parse().unwrap()));
        let answer = block_on(user.gather_with(&criteria, SearchOptions::default())).unwrap();
        let cohort = block_on(user.examine(&answer, &filter)).unwrap();
        let found =
            cohort.patients.iter().map(|one| ((one.owner.as_str(), &*one.id), one.documents));
        let question = format!("question {n}: {groups:?}, not {not:?}, {since:?} to {until:?}");
        assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{question}");
        with_answers += usize::from(!charts.is_empty());
    }
    assert!(with_answers > questions / 3, "only {with_answers} questions had any patients");
}
