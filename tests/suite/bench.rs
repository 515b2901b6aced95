//! The benchmark's plumbing, at a thousandth of its sizes. No time is asserted.

use std::fs;

use crate::harness::command;

#[test]
fn the_benchmark_gives_figures_verdicts_and_a_chart_and_leaves_nothing_behind() {
    let dir = tempfile::tempdir().unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let line = "bench --suite search --shrink 1000 --chart chart.svg --json";
    let output = command(dir.path(), line).env("TMPDIR", scratch.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    crate::released::program_1::commands::check_bench(&report);
    let rows = report["rows"].as_array().unwrap();
    let search = rows.iter().find(|row| row["name"] == "Search, 100 documents").unwrap();
    assert_eq!((&search["suite"], &search["unit"]), (&"search".into(), &"P".into()));
    let value = search["value"].as_f64();
    let limit = search["target"]["at_most"].as_f64();
    assert_eq!(search["met"], value.unwrap() <= limit.unwrap());

    let timings =
        rows.iter().filter(|row| ["P", "ms", "×"].contains(&row["unit"].as_str().unwrap()));
    assert!(timings.map(|row| row["pairing_ms"].as_f64()).all(|ms| ms > Some(0.0)), "{report}");

    let chart = fs::read_to_string(dir.path().join("chart.svg")).unwrap();
    assert_eq!((chart.matches("<circle").count(), chart.contains("NaN")), (6, false));
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}

#[test]
fn the_benchmark_times_each_kind_of_amendment_under_searches() {
    let dir = tempfile::tempdir().unwrap();
    let rows = crate::harness::run(dir.path(), "bench --suite amend --shrink 1000 --json").json();
    let limits = |what: &str| {
        let rows = rows["rows"].as_array().unwrap().iter();
        let rows = rows.filter(|row| row["name"].as_str().unwrap().starts_with(what));
        let rows = rows.filter(|row| row["value"].as_f64() > Some(0.0));
        Vec::from_iter(rows.map(|row| row["target"]["at_most"].as_f64().unwrap()))
    };
    assert_eq!([limits("Last ballot"), limits("Longest search")], [[3000.0; 4], [2000.0; 4]]);
}

#[test]
fn the_benchmark_weighs_a_serial_and_key_periods() {
    let dir = tempfile::tempdir().unwrap();
    let report =
        crate::harness::run(dir.path(), "bench --suite policy --shrink 1000 --json").json();
    let rows = report["rows"].as_array().unwrap().iter().filter(|row| row["unit"] == "P");
    let limits = Vec::from_iter(rows.map(|row| row["target"]["at_most"].as_f64()));
    assert_eq!(limits, [Some(0.6), Some(350.0), None]);
}

#[test]
fn the_benchmark_weighs_projects_for_a_validator_a_reader_and_a_steward() {
    let dir = tempfile::tempdir().unwrap();
    let report =
        crate::harness::run(dir.path(), "bench --suite projects --shrink 1000 --json").json();
    let rows = report["rows"].as_array().unwrap().iter();
    let rows = rows.filter(|row| row["unit"] != "MB" && row["value"].as_f64() > Some(0.0));
    let limits = Vec::from_iter(rows.filter_map(|row| row["target"]["at_most"].as_f64()));
    assert_eq!(limits, [9.0, 1.25, 1.2, 3000.0, 3000.0]);
}

#[test]
fn the_benchmark_weighs_a_cohort_against_searches_and_a_download() {
    let dir = tempfile::tempdir().unwrap();
    let report =
        crate::harness::run(dir.path(), "bench --suite cohort --shrink 1000 --json").json();
    let is_cohort =
        |row: &&serde_json::Value| row["name"].as_str().unwrap().starts_with("Cohort over 100 ");
    let row = report["rows"].as_array().unwrap().iter().find(is_cohort).unwrap();
    assert_eq!(row["target"]["at_most"], 2.0);
}

#[test]
fn the_benchmark_weighs_a_questions_records_its_time_and_its_memory() {
    let dir = tempfile::tempdir().unwrap();
    let report =
        crate::harness::run(dir.path(), "bench --suite questions --shrink 1000 --json").json();
    let rows = report["rows"].as_array().unwrap().iter();
    let rows = rows.filter(|row| !row["name"].as_str().unwrap().starts_with("Peak memory"));
    let limits = Vec::from_iter(rows.filter_map(|row| row["target"]["at_most"].as_f64()));
    assert_eq!(limits, [45.0, 1.5, 256.0, 256.0]);
}

#[test]
fn the_hospital_suite_has_a_row_for_each_target() {
    let net = crate::harness::Net::founded(1, false);
    let store = crate::harness::ObjectStore::start(&net);
    net.write("store/node.toml", "");
    store.serve(&net, "store");
    let secret = net.path("store/s3.secret");
    let table = fs::read_to_string(net.path("store/node.toml")).unwrap();
    net.write("s3.toml", table.replace("s3.secret", secret.to_str().unwrap()));
    let report = net.json("nobody", "bench --suite hospital --shrink 1000 --s3 s3.toml");
    let rows = report["rows"].as_array().unwrap().iter().filter(|row| row["unit"] != "MB");
    let limits = Vec::from_iter(rows.filter_map(|row| row["target"]["at_most"].as_f64()));
    assert_eq!(limits, [1.5, 2.0, 500.0, 1.2, 250.0, 450.0]);
}

#[test]
fn the_benchmark_weighs_facts_a_feeds_deltas_and_its_memory() {
    let dir = tempfile::tempdir().unwrap();
    let report =
        crate::harness::run(dir.path(), "bench --suite releasing --shrink 1000 --json").json();
    let rows = report["rows"].as_array().unwrap().iter().filter(|row| row["unit"] != "MB");
    let limits = Vec::from_iter(rows.filter_map(|row| row["target"]["at_most"].as_f64()));
    assert_eq!(limits, [1.5, 3.0, 3.0]);
}
