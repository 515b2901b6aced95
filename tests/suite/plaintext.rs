//! A search gives exactly what a search of the plaintext would.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use rand::{
    Rng,
    seq::{IteratorRandom, SliceRandom},
};
use serde_json::{Value, from_value};
use tracedoor_client::{Keyword, SearchOptions, SimpleCriteria, User};
use tracedoor_crypto::testing::rng;

use crate::harness::{Net, block_on, files_in, options};

/// Each document's content, and its keywords.
type Corpus = Vec<(Vec<u8>, BTreeSet<Keyword>)>;

/// Compares the encrypted search with a scan of `corpus`, for questions made of its own keywords.
fn compare(net: &Net, corpus: &Corpus, questions: usize) {
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let rng = &mut rng(3);
    for n in 0..questions {
        let [one, other] = [(); 2].map(|()| &corpus.choose(rng).unwrap().1);
        let mut some = |from: &BTreeSet<_>, count| from.iter().cloned().choose_multiple(rng, count);
        let question = match n % 4 {
            0 => SimpleCriteria { all: some(one, 1), any: vec![], not: vec![] },
            1 => SimpleCriteria { all: some(one, 2), any: vec![], not: vec![] },
            2 => SimpleCriteria {
                all: vec![],
                any: [some(one, 1), some(other, 1)].concat(),
                not: some(other, 1),
            },
            _ => SimpleCriteria {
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
        let mut how = SearchOptions::default();
        let out = tempfile::TempDir::new().unwrap();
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
    let net = Net::new(4);
    let rng = &mut rng(1);
    let mut corpus = Corpus::new();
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

/// The core of the FHIR rule, written plainly and apart from the importer: the codings of the common
/// terminologies, and a subject that is named by its id.
fn core(value: &Value, found: &mut BTreeSet<Keyword>) {
    let common = ["http://snomed.info/sct", "http://loinc.org", "http://hl7.org/fhir/sid/cvx"];
    for coding in value["coding"].as_array().into_iter().flatten() {
        let [system, code, display] = ["system", "code", "display"].map(|at| coding[at].as_str());
        if let Some((system, code)) = system.filter(|system| common.contains(system)).zip(code) {
            let all =
                [Some(code), display, Some(&format!("{system}|{code}"))].map(|t| t?.parse().ok());
            found.extend(all.into_iter().flatten());
        }
    }
    let subject =
        value["subject"]["reference"].as_str().filter(|_| value["resourceType"] == "Condition");
    found.extend(subject.filter(|to| to.starts_with("Patient/")).and_then(|to| to.parse().ok()));
    match value {
        Value::Array(items) => items.iter().for_each(|item| core(item, found)),
        Value::Object(fields) => fields.values().for_each(|field| core(field, found)),
        _ => {}
    }
}

/// A folder's documents, each with the keywords that a dry run shows. Those must hold the core.
fn documents(net: &Net, owner: &str, folder: &Path) -> Corpus {
    let shown = net.json(owner, &format!("upload '{}' --dry-run", folder.display()));
    let named = shown["documents"].as_array().unwrap().iter().map(|document| {
        let keywords: BTreeSet<Keyword> = from_value(document["keywords"].clone()).unwrap();
        (document["name"].as_str().unwrap(), keywords)
    });
    let mut named = BTreeMap::from_iter(named);
    let mut corpus = Corpus::new();
    for (file, bytes) in files_in(folder) {
        let by_lines = file.ends_with(".ndjson");
        let file = file.rsplit('/').next().unwrap();
        for (line, content) in (1..).zip(bytes.split(|byte| *byte == b'\n' && by_lines)) {
            let name = if by_lines { format!("{file}#line-{line}.json") } else { file.into() };
            let keywords = named.remove(&*name).unwrap_or_default();
            let mut least = BTreeSet::new();
            core(&serde_json::from_slice(content).unwrap_or_default(), &mut least);
            assert!(keywords.is_superset(&least), "{name}");
            corpus.extend((!keywords.is_empty()).then(|| (content.to_vec(), keywords)));
        }
    }
    assert_eq!(named.len(), 0);
    corpus
}

/// `TRACEDOOR_FHIR_DATA` may list folders of FHIR JSON and NDJSON to check as well.
#[test]
fn fhir_exports() {
    let net = Net::new(1);
    let mut corpus = Corpus::new();
    let condition = |n: u32| {
        let coding = serde_json::json!([{"system": "http://loinc.org", "code": format!("c{}", n % 4), "display": format!("Ill {} (tag)", n % 3)}]);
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
        let owner = format!("owner{n}");
        let before = corpus.len();
        net.join("owner", &owner);
        corpus.extend(documents(&net, &owner, &folder));
        let added = net.json(&owner, &format!("upload '{}'", folder.display()))["added"].take();
        assert_eq!(added, corpus.len() - before, "{}", folder.display());
        assert_ne!(added, 0, "{}", folder.display());
    }
    compare(&net, &corpus, if more.is_empty() { 4 } else { 24 });
}
