//! The network that version 2 stored, once its members require projects.

use serde_json::json;
use tracedoor_api::{CataloguePage, Hello};
use tracedoor_client::Fault;

use super::second::SEPSIS;
use crate::harness::{Net, column, eventually, files_in};

#[test]
fn a_network_of_version_2_requires_projects_and_keeps_all_that_it_had() {
    let mut net = Net::released(2).movable();
    net.up();
    net.overtake_the_ledger();
    eventually("the stored refresh has ended", || {
        column(&net.json("node0", "amend list --all")["amendments"], "state")[2] != "agreed"
    });
    let earlier_program = || {
        let catalogue = net.call_in_format(2, "ada", 2, &CataloguePage(0..1));
        [net.call_in_format(2, "ada", 2, &Hello).err(), catalogue.err()]
    };
    assert_eq!(earlier_program(), [None, None]);
    let before = net.json("ada", "status");
    assert!(
        before["pool"].is_null() && before["policy"].to_string().contains("--projects required")
    );

    net.allow_projects("required");
    eventually("earlier programs are turned away", || {
        earlier_program() == [Some(Fault::Newer), Some(Fault::Newer)]
    });
    let status = net.json("ada", "status");
    let held = ["clinic", "lab"]
        .map(|owner| net.json(owner, "documents")["documents"].as_array().unwrap().len());
    assert_eq!(status["pool"]["documents"], held[0] + held[1]);
    assert_eq!(
        (&status["policy"]["projects"], &status["policy"]["warnings"]),
        (&json!("required"), &json!([]))
    );

    // Its documents, its saved keys and its report.
    assert_eq!(net.found("ada", "sepsis --verify"), SEPSIS);
    assert_eq!(net.found("ada", "--trapdoor first-period.key"), SEPSIS[..2]);
    assert_eq!(net.found("ada", "--trapdoor second-period.key --verify --out found"), SEPSIS);
    assert_eq!(files_in(&net.path("found"))[0].1, b"patient,date,code\n1,2019-05-01,Sepsis\n");
    let stored = net.json("nobody", "trace verify report.json --genesis genesis.json");
    let request = column(&net.json("node0", "trace list --all")["requests"], "request").remove(0);
    assert_eq!(net.json("node0", &format!("trace open {request}"))["results"], stored["results"]);
    assert_eq!(stored["results"][0].get("project"), Some(&json!(null)));

    // Its owner and its user go on, in a project.
    net.write("third.csv", "patient,date,code\n6,2024-09-09,Sepsis\n");
    let upload = "upload third.csv --columns code --patient-column patient";
    net.run("clinic", upload).fails("project");
    let study = net.create_project("clinic", "Study");
    net.contribute("clinic", &study);
    net.run("clinic", &format!("{upload} --project {study}")).ok();
    net.admit("clinic", &study, &["ada"]);
    assert_eq!(net.found("ada", &format!("sepsis --project {study}")), ["third.csv#row-1.csv"]);
    assert_eq!(net.found("ada", "sepsis"), SEPSIS);
    net.json("ada", "ledger export later.bin");
    assert_eq!(net.json("nobody", "ledger verify later.bin --genesis genesis.json")["queries"], 6);
}
