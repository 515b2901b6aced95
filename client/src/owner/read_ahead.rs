//! Reads an upload's documents on a thread of its own, while the segment before them is sealed and sent.
//!
//! A file is loaded on that thread too, before the importer checks that it has not changed. So the
//! bytes that are sent are those from which the keywords came.

use std::{
    collections::BTreeSet,
    mem, panic,
    sync::mpsc::{SyncSender, sync_channel},
    thread,
};

use tracedoor_crypto::{Keyword, segment::Title};

use super::batch::Body;
use crate::{
    Error,
    import::{Document, Import},
};

/// Documents cross between the threads in runs of about this much memory.
const RUN_BYTES: u64 = 1 << 20;
/// So many runs are about one segment of small documents.
const RUNS_AHEAD: usize = 16;

/// One document of an import.
pub(super) enum Loaded {
    ToUpload {
        title: Title,
        keywords: BTreeSet<Keyword>,
        body: Body,
    },
    /// It has no keyword, so its content may never be needed.
    LeftOut(Document),
}

impl Loaded {
    fn new(document: Document) -> Result<Self, Error> {
        if document.keywords.is_empty() {
            return Ok(Self::LeftOut(document));
        }
        let (title, body) = Body::load(document.name, document.content)?;
        Ok(Self::ToUpload { title, keywords: document.keywords, body })
    }
}

/// Roughly what it takes in memory. A file that is only kept open counts in full, so that few are.
fn weight(document: &Document) -> u64 {
    let keywords = document.keywords.iter().map(|keyword| keyword.as_str().len() + 48);
    (256 + document.name.len() + keywords.sum::<usize>()) as u64 + document.content.size()
}

/// As [`Import::for_all`]. It blocks.
pub(super) fn read_ahead(
    import: &Import,
    take: impl FnMut(Loaded) -> Result<(), Error>,
) -> Result<(), Error> {
    let (sender, runs) = sync_channel(RUNS_AHEAD);
    thread::scope(|scope| {
        let reader = scope.spawn(move || send_runs(import, &sender));
        let taken = runs.into_iter().flatten().try_for_each(take);
        let read = reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        taken.and(read)
    })
}

fn send_runs(import: &Import, sender: &SyncSender<Vec<Loaded>>) -> Result<(), Error> {
    let send = |run| sender.send(run).map_err(|_| Error::Cancelled);
    let mut run = Vec::new();
    let mut bytes = 0;
    import.for_all(|document| {
        bytes += weight(&document);
        run.push(Loaded::new(document)?);
        // A heavy run is followed by empty ones, which take up the room that it stands for.
        for _ in 0..(bytes / RUN_BYTES).min(RUNS_AHEAD as u64 + 2) {
            send(mem::take(&mut run))?;
        }
        bytes %= RUN_BYTES;
        Ok::<_, Error>(())
    })?;
    send(run)
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use super::*;
    use crate::import::Options;

    /// Files of one run each, more of them than are read ahead.
    fn import_of_files(dir: &Path) -> Import {
        for n in 10..14 + 2 * RUNS_AHEAD {
            let file = fs::File::create(dir.join(format!("{n}.pdf"))).unwrap();
            file.set_len(RUN_BYTES).unwrap();
        }
        let mut options = Options::default();
        options.keywords = vec!["scan".parse().unwrap()];
        Import::scan(&[dir.into()], &options, &|_| {}).unwrap()
    }

    #[test]
    fn documents_come_in_order_and_either_sides_error_ends_the_reading() {
        let dir = tempfile::tempdir().unwrap();
        let import = import_of_files(dir.path());
        let mut names = Vec::new();
        let note = |loaded| {
            let Loaded::ToUpload { title, .. } = loaded else { panic!("it was left out") };
            names.push(title.name);
            Ok(())
        };
        read_ahead(&import, note).unwrap();
        assert!(names.iter().eq(import.files()));

        let refused = read_ahead(&import, |_| Err(Error::Revoked));
        assert!(matches!(refused, Err(Error::Revoked)));

        // The last file is too far ahead to have been read when the first is taken.
        let last = dir.path().join(format!("{}.pdf", 13 + 2 * RUNS_AHEAD));
        let shorten = |_| {
            fs::write(&last, "shorter").unwrap();
            Ok(())
        };
        let error = read_ahead(&import, shorten).unwrap_err().to_string();
        assert!(error.contains("changed"), "{error}");
    }
}
