//! A search gives exactly what a search of the plaintext would.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};
use serde_json::Value;
use tracedoor_client::{Keyword, Question, SearchOptions, User};
use tracedoor_crypto::testing::rng;

use crate::harness::{Net, block_on, files_in, options};

/// Each document's content, and its keywords.
type Corpus = Vec<(Vec<u8>, BTreeSet<Keyword>)>;

/// Compares the encrypted search with a scan of `corpus`, for questions made of its own keywords.
fn compare(net: &Net, corpus: &Corpus, questions: usize) {
    let (user, rng) = (User::new(&net.home("ada"), &options()).unwrap(), &mut rng(3));
    for n in 0..questions {
        let [one, other] = [(); 2].map(|()| &corpus.choose(rng).unwrap().1);
        let mut some = |from: &BTreeSet<_>, count| from.iter().cloned().choose_multiple(rng, count);
        let question = match n % 4 {
            0 => Question { all: some(one, 1), any: vec![], not: vec![] },
            1 => Question { all: some(one, 2), any: vec![], not: vec![] },
            2 => Question {
                all: vec![],
                any: [some(one, 1), some(other, 1)].concat(),
                not: some(other, 1),
            },
            _ => Question {
                all: some(one, 1),
                any: [some(one, 1), some(other, 1)].concat(),
                not: some(other, 1),
            },
        };
        let fits = |has: &BTreeSet<_>| {
            question.all.iter().all(|k| has.contains(k))
                && (question.any.is_empty() || question.any.iter().any(|k| has.contains(k)))
                && !question.not.iter().any(|k| has.contains(k))
        };
        let mut expected: Vec<_> = corpus
            .iter()
            .filter(|(_, has)| fits(has))
            .map(|(content, _)| content.clone())
            .collect();
        let (mut how, out) = (SearchOptions::default(), tempfile::TempDir::new().unwrap());
        how.verify = n % 3 == 0;
        let answer = block_on(user.search(&question, how)).unwrap();
        block_on(user.save(&answer.documents, out.path(), |_| {})).unwrap();
        let mut found: Vec<_> =
            files_in(out.path()).into_iter().map(|(_, content)| content).collect();
        expected.sort();
        found.sort();
        assert!(
            found == expected,
            "question {n}: found {}, expected {}",
            found.len(),
            expected.len()
        );
    }
    assert_eq!(user.network().misconduct(), []);
}

#[test]
fn and_or_and_not_across_owners_and_segments() {
    let (net, rng, mut corpus) = (Net::new(4), &mut rng(1), Corpus::new());
    net.join("user", "ada");
    for (owner, bits) in [("full", 0), ("usual", 8), ("fine", 16)] {
        net.run("node0", &format!("ca invite --owner {owner} --out {owner}.inv")).ok();
        net.run(owner, &format!("join {owner}.inv --bucket-bits {bits}")).ok();
        for upload in 0..4 {
            let rows: Vec<_> = (0..15)
                .map(|_| [4, 6, 12].map(|most| format!("k{}", rng.gen_range(0..most))))
                .collect();
            let lines = rows.iter().map(|row| format!("{}\n", row.join(",")));
            net.write(
                &format!("{upload}.csv"),
                format!("a,b,c\n{}", lines.clone().collect::<String>()),
            );
            net.run(owner, &format!("upload {upload}.csv --columns a,b,c")).ok();
            let keywords =
                rows.iter().map(|row| row.iter().map(|cell| cell.parse().unwrap()).collect());
            corpus.extend(lines.map(|line| format!("a,b,c\n{line}").into_bytes()).zip(keywords));
        }
    }
    compare(&net, &corpus, 12);
}

/// The FHIR rule, written plainly and apart from the importer.
fn fhir(value: &Value, name: &str, patients: &BTreeMap<&str, &str>, found: &mut Vec<String>) {
    if let Value::Array(items) = value {
        return items.iter().for_each(|item| fhir(item, name, patients, found));
    }
    let Value::Object(fields) = value else { return };
    let codings = value["coding"].as_array().map_or(&[][..], Vec::as_slice);
    let clinical = |coding: &&Value| {
        let under = |prefix| coding["system"].as_str().unwrap_or("").starts_with(prefix);
        under("http://hl7.org/fhir/sid/")
            || !(under("http://hl7.org/fhir/") || under("http://terminology.hl7.org/"))
    };
    for coding in codings.iter().filter(clinical) {
        let [system, code, display] =
            ["system", "code", "display"].map(|field| coding[field].as_str());
        let untagged = display
            .and_then(|display| display.strip_suffix(')')?.rsplit_once('('))
            .filter(|(_, tag)| !tag.contains(')'));
        found.extend(
            [code, display, untagged.map(|(text, _)| text)].into_iter().flatten().map(String::from),
        );
        found.extend(system.zip(code).map(|(system, code)| format!("{system}|{code}")));
    }
    if codings.iter().any(|coding| clinical(&coding)) || (name == "code" && codings.is_empty()) {
        found.extend(value["text"].as_str().map(String::from));
    }
    let reference = value["reference"].as_str().filter(|_| ["subject", "patient"].contains(&name));
    let referred = reference.and_then(|to| {
        let in_url = to.split('/').skip_while(|part| *part != "Patient").nth(1);
        patients.get(to).copied().or(in_url)
    });
    let own = value["id"].as_str().filter(|_| value["resourceType"] == "Patient");
    found.extend(own.or(referred).map(|id| format!("Patient/{id}")));
    fields
        .iter()
        .filter(|(name, _)| *name != "meta")
        .for_each(|(name, field)| fhir(field, name, patients, found));
}

fn document(content: &[u8]) -> Option<(Vec<u8>, BTreeSet<Keyword>)> {
    let (resource, mut found): (Value, _) = (serde_json::from_slice(content).ok()?, Vec::new());
    let entries = resource["entry"].as_array().into_iter().flatten();
    let patients = entries.filter(|entry| entry["resource"]["resourceType"] == "Patient");
    let patients = patients
        .filter_map(|entry| entry["fullUrl"].as_str().zip(entry["resource"]["id"].as_str()));
    resource.get("resourceType")?;
    fhir(&resource, "", &patients.collect(), &mut found);
    let keywords: BTreeSet<_> = found.iter().filter_map(|text| text.parse().ok()).collect();
    (!keywords.is_empty()).then(|| (content.to_vec(), keywords))
}

/// `TRACEDOOR_FHIR_DATA` may list folders of FHIR JSON and NDJSON to check as well.
#[test]
fn fhir_exports() {
    let (net, mut corpus) = (Net::new(4), Corpus::new());
    let condition = |n: u32| {
        let coding = serde_json::json!([{"system": "urn:x", "code": format!("c{}", n % 4), "display": format!("Ill {} (tag)", n % 3)}]);
        serde_json::json!({"resourceType": "Condition", "subject": {"reference": format!("Patient/{}", n % 5)}, "code": {"coding": coding}})
    };
    net.write(
        "own/Condition.ndjson",
        (0..30).map(|n| format!("{}\n", condition(n))).collect::<String>(),
    );
    let more = std::env::var_os("TRACEDOOR_FHIR_DATA").unwrap_or_default();
    let folders = std::env::split_paths(&more).filter(|folder| folder != Path::new(""));

    net.join("user", "ada");
    for (n, folder) in folders.chain([net.path("own")]).enumerate() {
        let (owner, before) = (format!("owner{n}"), corpus.len());
        for (name, bytes) in files_in(&folder) {
            corpus.extend(
                bytes
                    .split(|byte| *byte == b'\n' && name.ends_with(".ndjson"))
                    .filter_map(document),
            );
        }
        net.join("owner", &owner);
        let added = net.json(&owner, &format!("upload '{}'", folder.display()))["added"].take();
        assert_eq!(added, corpus.len() - before, "{}", folder.display());
        assert_ne!(added, 0, "{}", folder.display());
    }
    compare(&net, &corpus, if more.is_empty() { 4 } else { 24 });
}
