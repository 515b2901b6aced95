//! Code lists, from the upload that publishes one to the searches that rely on it.

use std::{fs, sync::Once};

use serde_json::{Value, json};
use tokio::task::block_in_place;
use tracedoor_api::{Call, Contents, Search};

use crate::harness::{Impostor, Net, column, rewrite, run};

const OMOP: [(&str, &str); 5] = [
    (
        "PERSON",
        "person_id,gender_concept_id,year_of_birth\n1,8532,1950\n2,8507,1960\n3,8532,1970\n",
    ),
    (
        "CONCEPT",
        "concept_id,concept_name,vocabulary_id,concept_code
1118084,celecoxib,RxNorm,140587
1124300,diclofenac,RxNorm,3355
192671,Gastrointestinal hemorrhage,SNOMED,74474003
21603933,Antiinflammatory products,ATC,M01A
",
    ),
    (
        "CONCEPT_ANCESTOR",
        "ancestor_concept_id,descendant_concept_id\n21603933,1118084\n21603933,1124300\n",
    ),
    (
        "DRUG_EXPOSURE",
        "drug_exposure_id,person_id,drug_concept_id,drug_exposure_start_date
1,1,1118084,2020-01-01
2,2,1118084,2020-01-01
3,3,1124300,2020-01-01
",
    ),
    (
        "CONDITION_OCCURRENCE",
        "condition_occurrence_id,person_id,condition_concept_id,condition_start_date\n1,1,192671,2020-01-09\n",
    ),
];

/// A table in which each of these patients has one code, which is 7000 more than its number.
fn rows(patients: impl IntoIterator<Item = u32>) -> String {
    let rows = patients.into_iter().map(|n| format!("{n},2020-01-01,{}\n", 7000 + n));
    format!("patient,date,code\n{}", String::from_iter(rows))
}

fn upload(args: &str) -> String {
    format!("upload {args} --columns code --facts --feed daily")
}

fn length(list: &Value) -> usize {
    list.as_array().unwrap().len()
}

impl Net {
    /// How many records a search makes and how much it finds, with its warnings.
    #[track_caller]
    fn listed_search(&self, args: &str) -> ([usize; 2], String) {
        let before = self.entries("node0", "query").len();
        let output = self.run("ada", &format!("--json search {args}"));
        let warnings = output.stderr.clone();
        let answer = output.json();
        let made = self.entries("node0", "query").len() - before;
        assert_eq!(length(&answer["records"]), made, "{args}");
        ([made, answer["count"].as_u64().unwrap() as usize], warnings)
    }

    fn ask_for(&self, file: &str, codes: Value) {
        self.write(file, json!({"index": {"codes": codes}}).to_string());
    }

    #[track_caller]
    fn pool_codes(&self) -> Vec<String> {
        let mut codes = column(&self.json("ada", "codes --keys keys")["codes"], "code");
        codes.sort();
        codes
    }
}

#[test]
fn a_search_relies_on_a_code_list_only_while_that_is_whole_and_current() {
    let net = Net::new(1);
    net.join("owner", "elm");
    net.join("user", "ada");
    assert_eq!(net.json("ada", "codes")["records"], json!([]));
    a_value_set_costs_only_the_codes_that_are_there(&net);
    a_list_that_is_out_of_date_hides_nothing(&net);
    net.copy("ada", "ada-as-it-was");
    let server = Impostor::start(&net, "node0", "ada");
    a_hidden_part_is_noticed(&net, &server);
    an_upload_during_the_search_is_noticed(&net, &server);
    fs::remove_dir_all(net.path("ada")).unwrap();
    net.copy("ada-as-it-was", "ada");
    a_list_is_none_of_the_owners_documents(&net);
    a_withheld_code_leaves_the_list(&net);
    an_omop_folder_gives_a_projects_codes_and_families(&net);
}

fn a_value_set_costs_only_the_codes_that_are_there(net: &Net) {
    net.write("a.csv", rows(1..=5));
    let uploaded = net.json("elm", &upload("a.csv"));
    assert_eq!((&uploaded["added"], &uploaded["code_list"]), (&json!(5), &json!(5)));
    net.write("set.txt", String::from_iter((7001..=10_000).map(|code| format!("{code}\n"))));
    net.ask_for("set.json", json!("@set.txt"));
    assert_eq!(net.listed_search("--question set.json"), ([6, 5], String::from(NOTE_OF_FIVE)));

    let dry_run = |args: &str| {
        let estimate = net.json("ada", &format!("search --question set.json --dry-run {args}"));
        (estimate["would_make"].as_u64().unwrap(), length(&estimate["records"]))
    };
    assert_eq!(
        [dry_run(""), dry_run("--keys keys"), dry_run("--keys keys")],
        [(6, 1), (5, 1), (5, 0)]
    );
    assert_eq!(net.listed_search("--any @set.txt --keys keys").0, [5, 5]);
    assert_eq!(net.listed_search("--patients 7001 --not 7002 --not 7999 --keys keys").0, [0, 1]);

    net.ask_for("absent.json", json!("7999"));
    let (cost, warnings) = net.listed_search("--question absent.json --keys keys");
    assert!(
        cost == [0, 0]
            && warnings.contains("no owner's code list has an event with a code of \"index\"")
    );
}

const NOTE_OF_FIVE: &str =
    "note: this search will make 5 records on the ledger, one for each keyword that has no key\n";

fn a_list_that_is_out_of_date_hides_nothing(net: &Net) {
    net.write("b.csv", rows([6]));
    let stale = net.run("elm", &upload("b.csv --no-code-list")).ok();
    assert!(stale.stderr.contains("the code list is now out of date"), "{stale:?}");
    net.ask_for("new.json", json!(["7001", "7006", "7900"]));
    let (cost, warnings) = net.listed_search("--question new.json --keys keys");
    assert!(cost == [2, 2] && warnings.contains("\"elm\" is out of date"), "{cost:?} {warnings}");
    net.ask_for("family.json", json!("7006*"));
    net.run("ada", "search --question family.json --keys keys").fails("\"elm\" is out of date");

    // The next upload catches up, even in a home that has lost its journals.
    fs::remove_dir_all(net.path("elm/journal")).unwrap();
    net.write("c.csv", rows([7]));
    assert_eq!(net.json("elm", &upload("c.csv"))["code_list"], 7);
    net.ask_for("new.json", json!(["7001", "7006", "7901"]));
    assert_eq!(net.listed_search("--question new.json --keys keys"), ([0, 2], String::new()));
}

fn a_hidden_part_is_noticed(net: &Net, server: &Impostor) {
    let last = net.entries("node0", "segment").len() as u32 - 1;
    // The segments are the release log's, a.csv's, and then the first part.
    for (hidden, absent) in [(2, "7902"), (last, "7903")] {
        net.ask_for("new.json", json!(["7001", "7006", absent]));
        server.tell(rewrite::<Search>(move |found| {
            let is_proved = found.hits.iter().any(|hit| hit.postings[0].1.is_some());
            found.hits.retain(|hit| is_proved || hit.segment != hidden);
        }));
        assert_eq!(net.listed_search("--question new.json --keys keys").0, [0, 2]);
        server.tell(rewrite::<Search>(move |found| found.hits.retain(|hit| hit.segment != hidden)));
        let (cost, warnings) = net.listed_search("--question new.json --keys keys");
        assert!(cost == [1, 2] && warnings.contains("could not be read"), "{cost:?} {warnings}");
    }
    server.tell(rewrite::<Search>(|_| {}));
}

fn an_upload_during_the_search_is_noticed(net: &Net, server: &Impostor) {
    net.write("d.csv", rows([8]));
    net.ask_for("late.json", json!("7008"));
    let dir = net.path("");
    let once = Once::new();
    // The list is about to be read, and does not have the code.
    server.overhear(move |path, _, _| {
        if path == Contents::ROUTE.path {
            let line = format!("--home elm {}", upload("d.csv"));
            once.call_once(|| drop(block_in_place(|| run(&dir, &line)).ok()));
        }
    });
    assert_eq!(net.listed_search("--question late.json --keys keys").0, [1, 1]);
}

fn a_list_is_none_of_the_owners_documents(net: &Net) {
    assert_eq!(length(&net.json("elm", "documents")["documents"]), 8);
    let segments = net.entries("node0", "segment");
    let again = net.json("elm", &upload("a.csv b.csv c.csv d.csv --replace"));
    assert_eq!(["added", "erased", "unchanged"].map(|it| &again[it]), [0, 0, 8]);
    assert_eq!(net.entries("node0", "segment"), segments);

    // An opt-out is a segment too, and yet no upload.
    let erased = net.json("elm", "erase --patient 7 --yes");
    assert_eq!((length(&erased["documents"]), &erased["unexamined"]), (1, &json!(0)));
    assert!(net.entries("node0", "segment").len() > segments.len());
    assert_eq!(column(&net.json("ada", "codes --keys keys")["lists"], "state"), ["current"]);
}

fn a_withheld_code_leaves_the_list(net: &Net) {
    let before = net.entries("node0", "erasure").len();
    let narrower = upload("a.csv b.csv d.csv --replace --force --withhold 7002");
    assert_eq!(net.json("elm", &narrower)["erased"], 1);
    assert_eq!(net.pool_codes(), ["7001", "7003", "7004", "7005", "7006", "7008"]);
    // The earlier parts had that code, and a reader could fetch any that were left.
    let erasures = net.entries("node0", "erasure").len();
    assert_eq!(erasures, before + 4, "the fact, and the three earlier parts");

    net.run("elm", &format!("{narrower} --withhold 7003 --no-code-list")).ok();
    assert_eq!(column(&net.json("ada", "codes --keys keys")["lists"], "state"), ["missing"]);
    assert_eq!(length(&net.json("elm", "erase --all --yes")["documents"]), 5);
}

fn an_omop_folder_gives_a_projects_codes_and_families(net: &Net) {
    net.allow_projects("allowed");
    let project = net.create_project("elm", "study");
    net.contribute("elm", &project);
    net.admit("elm", &project, &["ada"]);
    OMOP.iter().for_each(|(table, rows)| net.write(&format!("cdm/{table}.csv"), rows));
    assert_eq!(net.json("elm", "upload cdm --omop --facts --project study")["added"], 4);

    let found = net.json("ada", "codes Celecoxib --project study --keys keys");
    assert_eq!(column(&found["codes"], "code"), ["140587", "1118084"]);
    let drug = &found["codes"][1];
    assert_eq!((&drug["kind"], &drug["owners"]), (&json!("drug"), &json!(["elm"])));
    let record = found["records"][0].as_str().unwrap();
    let asked = net.json("node0", &format!("trace request --reason Audit {record}"));
    let request = asked["request"].as_str().unwrap();
    let report = net.json("node0", &format!("trace open {request} --out report.json"));
    assert_eq!(report["results"][0]["keyword"], "CODE LISTS", "{report}");
    net.run("node0", "trace verify report.json --genesis genesis.json").ok();

    let ask = "--question q.json --project study --keys keys";
    net.ask_for("q.json", json!("21603933*"));
    assert_eq!(net.listed_search(ask).0, [2, 3]);
    let concepts =
        "21603933,M01A,ATC,NO,YES\n1124300,3355,RxNorm,YES,YES\n1118084,140587,RxNorm,NO,NO\n";
    net.write(
        "atlas.csv",
        format!("Concept ID,Concept Code,Vocabulary,Exclude,Descendants\n{concepts}"),
    );
    net.ask_for("q.json", json!("@atlas.csv"));
    assert_eq!(net.listed_search(ask).0, [0, 2]);
    assert_eq!(net.listed_search("--patients 21603933* --project study --keys keys").0, [0, 3]);

    // The family's keyword finds its own concept, but a new one comes without its ancestors.
    let header = OMOP[3].1.lines().next().unwrap();
    let rows = format!("{header}\n4,1,21603933,2020-02-01\n5,2,1115008,2020-02-01\n");
    net.write("delta/DRUG_EXPOSURE.csv", rows);
    net.run("elm", "upload delta --omop --facts --families --project study").ok();
    net.ask_for("q.json", json!("21603933*"));
    let (_, warnings) = net.listed_search(ask);
    assert!(warnings.contains("\"elm\" lacks the ancestors of codes"), "{warnings}");
    assert_eq!(net.json("elm", "project withdraw study --yes")["documents"], 6);
}
