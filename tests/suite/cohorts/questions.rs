//! Question files and value sets, through the command.

use std::{fs, path::Path};

use serde_json::json;
use tracedoor_api::BATCH;
use tracedoor_client::{Criteria, Filter, SearchOptions, User};
use tracedoor_question::Question;

use crate::harness::{Net, block_on, column, options};

const ELM: &str = "patient,sex,birth_year,date,code,value,unit
1,F,1960,2020-01-01,140587,,
1,F,1960,2020-01-31,K92.2,,
1,F,1960,2019-12-25,718-7,9.5,g/dL
1,F,1960,2020-02-01,K25.9,,
2,F,1960,2020-01-01,140587,,
2,F,1960,2020-01-02,K92.2,,
2,F,1960,2015-06-01,K25.4,,
3,M,1960,2020-01-01,140587,,
4,F,1960,2020-01-01,140587,,
4,F,1960,2020-02-01,K92.2,,
5,F,1960,,140587,,
";

/// Elm uploads with families, and Oak without.
fn clinics() -> Net {
    let net = Net::new(1);
    net.write("elm.csv", ELM);
    net.write("oak.csv", "patient,date,code\n1,2021-01-01,140587\n1,2001-01-01,K25.9\n");
    for (owner, families) in [("elm", " --families"), ("oak", "")] {
        net.join("owner", owner);
        net.run(owner, &format!("upload {owner}.csv --columns code{families}")).ok();
    }
    net.join("user", "ada");
    net
}

#[test]
fn a_question_file_gives_its_cohort_and_tables_and_a_list_stands_for_its_codes() {
    let net = clinics();
    the_manuals_question_is_answered(&net);
    a_wrong_question_costs_no_record(&net);
    a_code_that_nobody_has_is_warned_of(&net);
    a_list_works_wherever_a_keyword_does(&net);
    every_page_is_read_and_what_is_erased_meanwhile_is_counted(&net);
}

fn every_page_is_read_and_what_is_erased_meanwhile_is_counted(net: &Net) {
    let patients = BATCH + 2;
    let rows = String::from_iter((0..patients).map(|n| format!("{n},2020-01-01,J45\n")));
    net.write("asthma.csv", format!("patient,date,code\n{rows}"));
    net.join("owner", "ash");
    net.run("ash", "upload asthma.csv --columns code").ok();

    let question =
        Question::from_json(json!({"index": {"codes": ["J45"]}}), Path::new("")).unwrap();
    let mut criteria = Criteria::of(vec![question.sought()]);
    criteria.per_patient = true;
    let mut unlisted = SearchOptions::default();
    unlisted.unlisted = true;
    let user = User::new(&net.home("ada"), &options()).unwrap();
    let answer = block_on(user.gather(&criteria, unlisted)).unwrap();
    net.run("ash", "erase --patient 3 --yes").ok();
    let evaluated = block_on(user.evaluate(&answer, &question, &Filter::default(), false));
    let findings = evaluated.unwrap().findings;
    assert_eq!((findings.patients.len(), findings.counts.erased), (patients - 1, 1));
}

fn the_manuals_question_is_answered(net: &Net) {
    let page = include_str!("../../../docs/questions.md");
    let block = page.split("```").nth(1).unwrap().strip_prefix("json").unwrap();
    let mut question: serde_json::Value = serde_json::from_str(block).unwrap();
    let anaemia =
        json!({"name": "low", "codes": "@lab.txt", "days": [-7, -1], "value": {"max": 10}});
    question["require"].as_array_mut().unwrap().push(anaemia);
    net.write("study/q.json", question.to_string());
    net.write("study/lab.txt", "718-7 - Haemoglobin\n");

    net.run("ada", "search --question study/q.json").fails(r#"found anything at "oak""#);
    let answer =
        net.json("ada", "search --question study/q.json --partial --table p.csv --events e.csv");
    let patient = json!({"owner": "elm", "patient": "Patient/1", "index_date": "2020-01-01", "sex": "female", "age": 60});
    assert_eq!(answer["patients"], json!([patient]));
    let steps = answer["steps"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(steps.map(|step| step["count"].as_u64().unwrap())),
        [5, 3, 3, 2, 1, 1]
    );
    assert_eq!((&answer["question"], &answer["set_aside"]["unknown_sex"]), (&question, &json!(1)));
    let table = |name| fs::read_to_string(net.path(name)).unwrap();
    assert_eq!(
        table("p.csv"),
        "owner,patient,index_date,sex,age,bleed_count,bleed_first,low_count,low_first,\
         earlier ulcer_count,earlier ulcer_first\n\
         elm,Patient/1,2020-01-01,female,60,1,2020-01-31,1,2019-12-25,0,\n"
    );
    assert_eq!(
        table("e.csv"),
        "owner,patient,time,code,numeric_value,unit,criterion,days_from_index,comparator\n\
         elm,Patient/1,2019-12-25,718-7,9.5,g/dL,low,-7,\n\
         elm,Patient/1,2020-01-01,140587,,,index,0,\n\
         elm,Patient/1,2020-01-31,K92.2,,,bleed,30,\n"
    );
}

fn a_wrong_question_costs_no_record(net: &Net) {
    let before = net.entries("node0", "query");
    net.write(
        "wrong.json",
        r#"{"index": {"codes": "140587"}, "require": [{"codes": "K92.2", "day": 3}]}"#,
    );
    net.run("ada", "search --question wrong.json").fails(r#""require[0].day" is unknown"#);
    net.run("ada", "search --question study/q.json --events e.csv").fails("e.csv");
    net.run("ada", "search --question study/q.json --table new.csv --events study/../new.csv")
        .fails("name one file");
    assert!(!before.is_empty() && net.entries("node0", "query") == before);
}

fn a_code_that_nobody_has_is_warned_of(net: &Net) {
    let question =
        json!({"index": {"codes": "K92.2"}, "exclude": {"name": "ulcer", "codes": "K52.9"}});
    net.write("mistyped.json", question.to_string());
    let answer = net.json("ada", "search --question mistyped.json");
    let warning = r#"no event that was found has a code of "ulcer": check its codes"#;
    assert_eq!((&answer["count"], &answer["warnings"]), (&json!(3), &json!([warning])));
}

fn a_list_works_wherever_a_keyword_does(net: &Net) {
    net.write("gut.txt", "K25.4\nK25.9\n");
    let answer = net.json("ada", "search --patients K92.2 --not @gut.txt");
    assert_eq!(column(&answer["patients"], "patient"), ["Patient/4"]);
    net.write("mixed.txt", "Patient/3\nPatient/5\n718-7\n");
    let listed = net.json("elm", "erase --under @mixed.txt --dry-run");
    assert_eq!(
        column(&listed["documents"], "name"),
        [11, 3, 8].map(|row| format!("elm.csv#row-{row}.csv"))
    );
}
