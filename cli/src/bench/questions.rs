//! A study's question over many facts: its time beside a download of the same documents, and its memory.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    ops::Range,
    time::Duration,
};

use anyhow::{Result, ensure};
use serde_json::json;
use tracedoor_client::{Home, Participant};

use super::{
    Run,
    lab::Lab,
    median,
    process::Peak,
    report::{Row, millis},
};
use crate::output::count;

const DRUG: &str = "140587";
const RESULT: &str = "718-7";
const BLEED: &str = "74474003";
const EVENTS_A_PATIENT: usize = 10;
const MOST_MEGABYTES: f64 = 256.0;
const QUESTION: [&str; 5] = ["search", "--question", "question.json", "--keys", "keys"];

/// Each patient has a prescription, eight results and a bleed, which for every fourth is too late.
async fn upload(lab: &Lab<'_>, owner: &Home, patients: Range<usize>) -> Result<()> {
    let name = format!("events-{}.csv", patients.start);
    let mut out = BufWriter::new(File::create(lab.path(&name))?);
    writeln!(out, "patient,sex,birth_year,date,kind,code,value,unit")?;
    for n in patients {
        let person = format!("{n},female,{}", 1930 + n % 30);
        let year = 2000 + n % 23;
        writeln!(out, "{person},{year}-03-01,drug,{DRUG},,")?;
        for day in 1..=EVENTS_A_PATIENT - 2 {
            let value = 8 + (n + day) % 7;
            writeln!(out, "{person},{year}-03-{:02},measurement,{RESULT},{value}.5,g/dL", 3 * day)?;
        }
        let month = if n % 4 == 3 { "05" } else { "03" };
        writeln!(out, "{person},{year}-{month}-20,condition,{BLEED},,")?;
    }
    out.into_inner()?.sync_all()?;
    lab.command(owner, &["upload", &name, "--columns", "code", "--facts"]).await?;
    Ok(fs::remove_file(lab.path(&name))?)
}

/// Gives the time and the peak of memory, once the cohort is seen to be right.
async fn ask(lab: &Lab<'_>, flags: &[&str], patients: usize) -> Result<(Duration, Option<f64>)> {
    let peak = Peak::default();
    let (time, answer) = lab.watched(&lab.user, &[&QUESTION, flags].concat(), &peak).await?;
    ensure!(answer["count"] == patients - patients / 4, "a question has the wrong patients");
    Ok((time, peak.megabytes()))
}

async fn download(lab: &Lab<'_>, documents: usize) -> Result<Duration> {
    let any = [DRUG, RESULT, BLEED].join(",");
    let args = ["search", "--group", &any, "--keys", "keys", "--count", "--out", "found"];
    let (time, answer) = lab.command(&lab.user, &args).await?;
    ensure!(answer["count"] == documents, "a download has the wrong documents");
    fs::remove_dir_all(lab.path("found"))?;
    Ok(time)
}

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let owner = lab.join(Participant::Owner, "owner").await?;
    let question = json!({
        "index": {"codes": [DRUG]},
        "sex": "female",
        "age": {"min": 40},
        "require": [
            {"name": "result", "codes": [RESULT], "days": [0, 30], "value": {"max": 15}},
            {"name": "bleed", "codes": [BLEED], "days": [0, 30]},
        ],
    });
    fs::write(lab.path("question.json"), question.to_string())?;
    let events = |patients: usize| count(patients * EVENTS_A_PATIENT, "event");

    let few = run.size(10_000);
    upload(&lab, &owner, 0..few).await?;
    // This makes the records, whose keys all that follows reuses.
    ask(&lab, &[], few).await?;
    let mut questions = Vec::new();
    let mut downloads = Vec::new();
    for _ in 0..run.rounds(3) {
        questions.push(ask(&lab, &[], few).await?.0);
        downloads.push(download(&lab, few * EVENTS_A_PATIENT).await?);
    }
    let name = format!("A question over {}, against a download", events(few));
    run.report.add(Row::ratio(name, median(questions), median(downloads)).at_most(1.5))?;

    let many = run.size(100_000);
    upload(&lab, &owner, few..many).await?;
    let whose = format!("A question's memory, {} of {}", events(many), count(many, "patient"));
    let tables = ["--table", "patients.csv", "--events", "cohort-events.csv"];
    for (name, flags) in [(whose, &[][..]), ("The same with both tables".into(), &tables)] {
        if let (time, Some(peak)) = ask(&lab, flags, many).await? {
            let row = Row::new(name, peak, "MB").note(millis(time));
            run.report.add(row.at_most(MOST_MEGABYTES))?;
        }
    }
    Ok(())
}
