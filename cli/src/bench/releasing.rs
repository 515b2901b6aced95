//! What facts cost against plain rows, and what a delta costs in a large feed.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
    time::Duration,
};

use anyhow::{Result, ensure};
use tracedoor_client::{
    Home, Participant, Release,
    import::{self, Import},
};

use super::{Run, lab::Lab, report::Row};
use crate::output::count;

const FACTS: [&str; 2] = ["--omop", "--facts"];
const FEED: [&str; 4] = ["--omop", "--facts", "--feed", "nightly"];
const FIRST_CONCEPT: usize = 4_000_000;

/// Made-up measurements in the OMOP Common Data Model.
#[derive(Clone, Copy)]
struct Export {
    events: usize,
    patients: usize,
    concepts: usize,
}

impl Export {
    /// Writes the events with these ids, and the vocabulary. Each has the same `value`.
    fn write(self, dir: &Path, ids: impl Iterator<Item = usize>, value: u32) -> Result<()> {
        fs::create_dir(dir)?;
        let event = |id: usize| {
            // As in a table that is in order of time, neighbouring rows are about other patients.
            let patient = 1 + id % self.patients;
            let concept = FIRST_CONCEPT + (id / self.patients + 7 * id) % self.concepts;
            let date = format!("{}-{:02}-{:02}", 2000 + id % 25, 1 + id % 12, 1 + id % 28);
            format!("{},{patient},{concept},{date},{value}", id + 1)
        };
        let header =
            "measurement_id,person_id,measurement_concept_id,measurement_date,value_as_number";
        write_table(&dir.join("MEASUREMENT.csv"), header, ids.map(event))?;
        let concept =
            |n| format!("{},Analyte {n} in serum,LOINC,{}-5", FIRST_CONCEPT + n, 10_000 + n);
        let header = "concept_id,concept_name,vocabulary_id,concept_code";
        write_table(&dir.join("CONCEPT.csv"), header, (0..self.concepts).map(concept))
    }

    fn write_whole(self, dir: &Path) -> Result<()> {
        self.write(dir, 0..self.events, 1)?;
        let person = |id| format!("{id},{},{},MRN{id}", [8507, 8532][id % 2], 1930 + id % 70);
        let header = "person_id,gender_concept_id,year_of_birth,person_source_value";
        write_table(&dir.join("PERSON.csv"), header, (1..=self.patients).map(person))
    }
}

fn write_table(path: &Path, header: &str, mut rows: impl Iterator<Item = String>) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    writeln!(out, "{header}")?;
    rows.try_for_each(|row| writeln!(out, "{row}"))?;
    Ok(out.into_inner()?.sync_all()?)
}

/// Writes a row for each fact of an OMOP folder, with a cell for each of its keywords. It gives the
/// table's columns.
fn write_plain_rows(omop: &Path, table: &Path) -> Result<String> {
    let mut release = Release::default();
    release.facts = true;
    let mut options = import::Options::default();
    options.omop = true;
    let import = Import::scan(&[omop.into()], &release.rehearse(options)?, &|_| {})?;
    let mut numbers = HashMap::new();
    let mut rows = Vec::new();
    import.for_each(|fact| {
        let cell = |keyword| {
            let next = numbers.len();
            format!("term {}", numbers.entry(keyword).or_insert(next))
        };
        rows.push(Vec::from_iter(fact.keywords.into_iter().map(cell)));
        anyhow::Ok(())
    })?;
    let width = rows.first().map_or(0, Vec::len);
    ensure!(rows.iter().all(|row| row.len() == width), "the facts differ in their keywords");
    let columns = Vec::from_iter((0..width).map(|n| format!("k{n}"))).join(",");
    write_table(table, &columns, rows.iter().map(|row| row.join(",")))?;
    Ok(columns)
}

/// The time of a whole `upload`, which must add and erase so many documents.
async fn upload(
    lab: &Lab<'_>,
    owner: &Home,
    input: &str,
    flags: &[&str],
    [added, erased]: [usize; 2],
) -> Result<Duration> {
    let (time, done) = lab.command(owner, &[&["upload", input], flags].concat()).await?;
    ensure!(done["added"] == added && done["erased"] == erased, "an upload of {input} went wrong");
    Ok(time)
}

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    facts(run).await?;
    feed(run).await
}

async fn facts(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let export =
        Export { events: run.size(130_000), patients: run.size(2700), concepts: run.size(400) };
    export.write_whole(&lab.path("omop"))?;
    let columns = write_plain_rows(&lab.path("omop"), &lab.path("rows.csv"))?;
    let all = [export.events, 0];
    let owner = lab.join(Participant::Owner, "of rows").await?;
    let rows = upload(&lab, &owner, "rows.csv", &["--columns", &columns], all).await?;
    let owner = lab.join(Participant::Owner, "of facts").await?;
    let facts = upload(&lab, &owner, "omop", &FACTS, all).await?;
    let name = format!("{} as facts, against plain rows", count(export.events, "OMOP event"));
    run.report.add(Row::ratio(name, facts, rows).at_most(1.5))
}

async fn feed(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let export = Export {
        events: run.size(1_000_000),
        patients: run.size(100_000),
        concepts: run.size(100),
    };
    let Export { events, patients, .. } = export;
    let delta = run.size(1000);
    export.write_whole(&lab.path("whole"))?;
    export.write(&lab.path("new"), events..events + delta, 1)?;
    // These are spread over every segment.
    export.write(&lab.path("changed"), (0..events).step_by(events / delta).take(delta), 2)?;

    let mut deltas = Vec::new();
    for (input, erased) in [("new", 0), ("changed", delta)] {
        let owner = lab.join(Participant::Owner, &format!("of {input} events")).await?;
        deltas.push((input, erased, upload(&lab, &owner, input, &FEED, [delta, 0]).await?));
    }
    let owner = lab.join(Participant::Owner, "of all").await?;
    let first = upload(&lab, &owner, "whole", &FEED, [events, 0]).await?;
    let name = format!("A feed's first upload, of {}", count(events, "event"));
    run.report.add(Row::time(name, first))?;
    let again =
        upload(&lab, &owner, "whole", &[&FEED[..], &["--replace"]].concat(), [0, 0]).await?;
    run.report.add(Row::time("The same again, with --replace", again))?;
    for (input, erased, into_empty) in deltas {
        let time = upload(&lab, &owner, input, &FEED, [delta, erased]).await?;
        let name = format!("A delta of {input} events into it, against an empty feed");
        run.report.add(Row::ratio(name, time, into_empty).at_most(3.0))?;
    }
    let Some(peak) = run.peaks.client.megabytes() else { return Ok(()) };
    let name = format!("The client's memory, with {}", count(patients, "patient"));
    run.report.add(Row::new(name, peak, "MB").at_most(256.0))
}
