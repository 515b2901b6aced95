//! A cohort of three keywords, beside the three searches and one download of as many bytes.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
    time::Duration,
};

use anyhow::{Result, ensure};
use serde_json::json;
use tracedoor_client::Participant;

use super::{
    Run,
    lab::Lab,
    median,
    report::{Row, millis},
};
use crate::output::count;

const KEYWORDS: [&str; 3] = ["diabetes", "metformin", "obesity"];
const DOCUMENT_BYTES: usize = 1024;
const DOCUMENTS_A_PATIENT: usize = 30;

/// Each document has one of the keywords, in turn. It is dense FHIR, so that it all has to be parsed.
fn write(path: &Path, documents: usize) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    let status = |system: &str, code| json!({"coding": [{"system": format!("http://terminology.hl7.org/CodeSystem/{system}"), "code": code}]});
    for n in 0..documents {
        let coding = json!({"system": "http://snomed.info/sct", "code": (n % 3).to_string(), "display": KEYWORDS[n % 3]});
        let resource = json!({
            "resourceType": "Condition",
            "id": format!("{n:036}"),
            "meta": {"profile": ["http://hl7.org/fhir/us/core/StructureDefinition/us-core-condition"]},
            "clinicalStatus": status("condition-clinical", "active"),
            "verificationStatus": status("condition-ver-status", "confirmed"),
            "category": [status("condition-category", "encounter-diagnosis")],
            "code": {"coding": [coding], "text": KEYWORDS[n % 3]},
            "subject": {"reference": format!("Patient/{:036}", n / DOCUMENTS_A_PATIENT)},
            "encounter": {"reference": format!("Encounter/{n:036}")},
            "onsetDateTime": "2021-01-19T22:58:16-05:00",
            "recordedDate": "2021-01-19T22:58:16-05:00",
        });
        writeln!(out, "{:DOCUMENT_BYTES$}", resource.to_string())?;
    }
    Ok(out.into_inner()?.sync_all()?)
}

pub(super) async fn measure(run: &Run<'_>) -> Result<()> {
    let lab = Lab::start(run, 4).await?;
    let documents = run.size(100_000);
    let owner = lab.join(Participant::Owner, "owner").await?;
    write(&lab.path("export.ndjson"), documents)?;
    fs::hard_link(lab.path("export.ndjson"), lab.path("whole"))?;
    lab.command(&owner, &["upload", "export.ndjson"]).await?;
    lab.command(&owner, &["upload", "whole", "--keyword", "whole"]).await?;
    lab.command(&lab.user, &["trapdoor", "whole", "--out", "whole.key"]).await?;

    let mut times: [Vec<Duration>; 3] = Default::default();
    for _ in 0..run.rounds(3) {
        let mut searches = Duration::ZERO;
        for (first, keyword) in KEYWORDS.into_iter().enumerate() {
            searches += lab.search_once(keyword, (first..documents).step_by(3).count()).await?;
        }
        times[0].push(searches);
        times[1].push(
            lab.command(&lab.user, &["search", "--trapdoor", "whole.key", "--out", "found"])
                .await?
                .0,
        );
        fs::remove_dir_all(lab.path("found"))?;
        let (time, cohort) =
            lab.command(&lab.user, &[&["search", "--patients"], &KEYWORDS[..]].concat()).await?;
        // The last patient may have too few documents for all three.
        let patients = documents.saturating_sub(KEYWORDS.len() - 1).div_ceil(DOCUMENTS_A_PATIENT);
        ensure!(cohort["count"] == patients, "a cohort has the wrong patients");
        times[2].push(time);
    }
    let [searches, download, cohort] = times.map(median);
    let name =
        format!("Cohort over {}, against searches and a download", count(documents, "document"));
    let note = format!("{}, against {} and {}", millis(cohort), millis(searches), millis(download));
    run.report.add(Row::ratio(name, cohort, searches + download).note(note).at_most(2.0))
}
