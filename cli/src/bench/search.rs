//! Uploading a table, and searching it.

use std::{
    fs::File,
    io::{BufWriter, Write},
    ops::Range,
    path::Path,
    time::Duration,
};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use tracedoor_client::{
    Home, Owner, Participant,
    import::{self, Import},
};
use tracedoor_crypto::bench::Operation;

use super::{Run, chart::Point, cores, lab::Lab, report::Row};
use crate::output::count;

pub(super) const RARE: &str = "rare";
pub(super) const COLUMNS: [&str; 10] = ["a", "b", "c", "d", "e", "f", "g", "h", "i", "j"];
const SMALL_SEGMENT: usize = 10;

/// A table with a keyword in each of [`COLUMNS`].
#[derive(Clone, Copy)]
pub(super) struct Corpus {
    pub(super) documents: usize,
    /// How many keywords each column has.
    pub(super) choices: usize,
}

impl Corpus {
    /// How many documents have [`RARE`]. They are spread evenly, and so over the segments.
    pub(super) fn rare(self) -> usize {
        self.documents.min(10)
    }

    fn pairs(self) -> usize {
        self.documents * COLUMNS.len()
    }

    fn keywords(self) -> usize {
        self.choices.min(self.documents) * COLUMNS.len()
    }

    pub(super) fn write(self, path: &Path, rows: Range<usize>) -> Result<()> {
        let mut out = BufWriter::new(File::create(path)?);
        writeln!(out, "{},note", COLUMNS.join(","))?;
        for row in rows {
            for (place, column) in COLUMNS.into_iter().enumerate() {
                // The rare keyword is one of the first column's choices.
                let choices = (self.choices - usize::from(place == 0)).max(1);
                if place == 0 && row * self.rare() % self.documents < self.rare() {
                    write!(out, "{RARE},")?;
                } else {
                    write!(out, "code {column}{},", (row + row / choices * place) % choices)?;
                }
            }
            writeln!(out, "Visit {row}: seen in the clinic and sent home")?;
        }
        Ok(out.into_inner()?.sync_all()?)
    }

    /// The time of a whole `upload`.
    pub(super) async fn upload(self, lab: &Lab<'_>, owner: &Home) -> Result<Duration> {
        self.write(&lab.path("table.csv"), 0..self.documents)?;
        let args = ["upload", "table.csv", "--columns", &COLUMNS.join(",")];
        let (time, done) = lab.command(owner, &args).await?;
        ensure!(done["added"] == self.documents, "an upload left documents out");
        Ok(time)
    }
}

/// One owner, on a new network for each size. It gives the times from the largest size down.
pub(super) async fn measure(run: &Run<'_>) -> Result<Vec<Point>> {
    let Run { algorithms, report, .. } = run;
    let mut points = Vec::<Point>::new();
    for documents in [100_000, 10_000, 1000].map(|documents| run.size(documents)) {
        let lab = Lab::start(run, 4).await?;
        let corpus = Corpus { documents, choices: run.size(1000) };
        let owner = lab.join(Participant::Owner, "owner").await?;
        let (upload, [peks]) =
            algorithms.beside([Operation::Peks], corpus.upload(&lab, &owner)).await?;
        let units = [Operation::Pairing, Operation::Test];
        let (search, [pairing, test]) =
            algorithms.beside(units, lab.search(RARE, corpus.rare())).await?;
        let scan = test * corpus.pairs() as u32;
        let row =
            Row::pairings(format!("Search, {}", count(documents, "document")), search, pairing);
        if let Some(largest) = points.first() {
            report.add(row)?;
            if points.len() == 1 {
                let name = "Search, ten times the documents against these";
                report.add(Row::ratio(name, largest.search, search).at_most(2.0))?;
            }
        } else {
            report.add(row.at_most(300.0))?;
            let name = format!("A Test for each of {}, against it", count(corpus.pairs(), "pair"));
            report.add(Row::ratio(name, scan, search).at_least(1000.0))?;
            let heads = peks * corpus.keywords() as u32 / cores() as u32;
            let name = format!("Upload, against its {} alone", count(corpus.keywords(), "head"));
            report.add(Row::ratio(name, upload, heads).at_most(2.5))?;
            lab.idle("after the upload").await?;
        }
        points.push(Point { documents, search, scan });
    }
    Ok(points)
}

/// Several owners, each of which uploads a few documents at a time.
pub(super) async fn scattered(run: &Run<'_>) -> Result<()> {
    let lab = &Lab::start(run, 4).await?;
    let owners = run.owners();
    let segments = run.size(100);
    let corpus = Corpus { documents: segments * SMALL_SEGMENT, choices: run.size(100) };
    let tables: Vec<_> = (0..segments).map(|n| lab.path(&format!("{n}.csv"))).collect();
    for (first, table) in (0..).step_by(SMALL_SEGMENT).zip(&tables) {
        corpus.write(table, first..first + SMALL_SEGMENT)?;
    }
    let mut options = import::Options::default();
    options.columns = COLUMNS.map(String::from).into();
    let upload = async |n| {
        let home = lab.join(Participant::Owner, &format!("owner {n}")).await?;
        let owner = Owner::new(&home, &lab.options)?;
        for table in tables.chunks(1) {
            owner.upload(Import::scan(table, &options, &|_| {})?, |_| {}).await?;
        }
        anyhow::Ok(())
    };
    try_join_all((0..owners).map(upload)).await?;
    let name = format!("Search, {owners} owners and {}", count(owners * segments, "small segment"));
    run.report.add(run.pairings(name, lab.search(RARE, owners * corpus.rare())).await?)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn a_corpus_has_the_pairs_and_keywords_that_it_claims() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let corpus = Corpus { documents: 1000, choices: 100 };
        corpus.write(file.path(), 0..corpus.documents).unwrap();
        let text = std::fs::read_to_string(file.path()).unwrap();
        let cells = text.lines().skip(1).flat_map(|row| row.split(',').take(COLUMNS.len()));
        assert_eq!(cells.clone().count(), corpus.pairs());
        assert_eq!(cells.clone().filter(|cell| *cell == RARE).count(), corpus.rare());
        assert_eq!(cells.collect::<HashSet<_>>().len(), corpus.keywords());
    }
}
