mod advice;

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use serde::{Serialize, Serializer};
use serde_json::json;
use tracedoor_client::{
    Answer, Grant, Match, Misconduct, Name, Question, RecordId, SearchOptions, User,
};
use tracedoor_config::files;

use self::advice::Typed;
use crate::{
    args::Common,
    output::{self, DIM, Text, Unit, count},
};

/// Search every owner's documents, anonymously and on the record (with a user's home)
///
/// A keyword matches whole, in any letter case. Each one leaves a record on the ledger, which a
/// quorum of tracers can open to your name and that keyword.
#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
#[command(after_help = "Examples:
  tracedoor search \"viral sinusitis\" --out found/
  tracedoor search --any sepsis --any \"septic shock\" --not Patient/123 --verify")]
pub(crate) struct Search {
    /// A document must have all of these
    #[arg(value_name = "KEYWORD", group = "what")]
    keywords: Vec<Typed>,
    /// ... and at least one of these
    #[arg(long, value_name = "K", group = "what")]
    any: Vec<Typed>,
    /// ... and none of these
    #[arg(long, value_name = "K")]
    not: Vec<Typed>,
    /// Use the keys that `trapdoor` saved, and leave no new record. Given several, a document must
    /// be under all of them
    #[arg(long, value_name = "FILE", group = "what", conflicts_with_all = ["keywords", "any", "not"])]
    trapdoor: Vec<PathBuf>,
    /// Save the documents in this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Ask every storage server for proofs, and name any that leaves a match out
    #[arg(long)]
    verify: bool,
    /// Accept an answer that lacks some owners' documents, when no server has them all
    #[arg(long)]
    partial: bool,
}

/// Obtain the keys for a keyword, on the record, and save them for `search --trapdoor`
#[derive(Args)]
#[command(after_help = "Example:\n  tracedoor trapdoor sepsis --out sepsis.key")]
pub(crate) struct Trapdoor {
    /// The keyword
    keyword: Typed,
    /// The new file. It opens the keyword's documents up to the end of this key period, so keep it private
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(Serialize)]
struct Outcome<'a> {
    records: &'a [RecordId],
    #[serde(serialize_with = "with_paths")]
    documents: (&'a [Match], &'a [PathBuf]),
    newer: usize,
    verified: bool,
    incomplete: &'a [Name],
    written_off: &'a [Name],
    misconduct: Vec<Misconduct>,
    suggestions: &'a [String],
}

fn with_paths<S: Serializer>(
    (found, paths): &(&[Match], &[PathBuf]),
    to: S,
) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Saved<'a> {
        #[serde(flatten)]
        document: &'a Match,
        #[serde(skip_serializing_if = "Option::is_none")]
        path: Option<&'a PathBuf>,
    }
    to.collect_seq(
        found.iter().enumerate().map(|(i, document)| Saved { document, path: paths.get(i) }),
    )
}

fn with_warnings<T>(user: &User, outcome: T) -> T {
    if user.suspects_a_copy() {
        output::warn(
            "the ledger has a record of yours from today that this home did not count: a copy of this home may be in use. Unless you know of one, ask the CA to revoke you",
        );
    }
    output::naming_liars(user.network(), outcome)
}

impl Search {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let user = User::new(&common.home()?, &common.options())?;
        let (answer, paths) = with_warnings(&user, self.fetch(&user).await)?;
        for (server, why) in answer.unanswered.0.iter().filter(|_| self.verify) {
            output::warn(format_args!(
                "not fully verified, since {server} gave no whole answer: {why}"
            ));
        }
        for owner in &answer.incomplete {
            output::warn(format_args!(
                "this answer is partial: documents of {} may be missing",
                owner.as_str()
            ));
        }
        for owner in &answer.written_off {
            output::warn(format_args!(
                "the members have written off a segment of {}: some of its documents may be missing until it uploads them again",
                owner.as_str()
            ));
        }

        let Answer { records, documents, verified, incomplete, written_off, .. } = &answer;
        let wanted: Vec<_> = self.keywords.iter().chain(&self.any).map(|k| &k.keyword).collect();
        advice::warn_of_namesakes(wanted.iter().copied(), documents);
        let is_empty = documents.is_empty() && answer.newer == 0 && !wanted.is_empty();
        let suggestions = if is_empty { advice::suggestions(&wanted) } else { Vec::new() };
        let misconduct = user.network().misconduct();
        // A lie may also have been caught in the download.
        let verified = *verified && misconduct.is_empty();
        let outcome = Outcome {
            records,
            documents: (documents, &paths),
            newer: answer.newer,
            verified,
            incomplete,
            written_off,
            misconduct,
            suggestions: &suggestions,
        };
        output::print(common, &outcome, |out| {
            let row =
                |one: &Match| [one.owner.as_str().into(), output::size(one.size), one.name.clone()];
            output::table(out, ["OWNER", "SIZE", "NAME"], documents.iter().map(row))?;
            write!(out, "Found {}", count(documents.len(), "document"))?;
            if verified {
                write!(out, ", verified with every storage server")?;
            }
            if let Some(dir) = self.out.as_ref().filter(|_| !documents.is_empty()) {
                write!(out, ", saved in {}", Text(&dir.to_string_lossy()))?;
            }
            writeln!(out, ".")?;
            advice::suggest(out, &suggestions)?;
            if answer.newer > 0 {
                let newer = count(answer.newer, "newer document");
                writeln!(
                    out,
                    "This key is too old to open {newer}: search by keyword again, which makes a new record."
                )?;
            }
            records
                .iter()
                .try_for_each(|record| writeln!(out, "{DIM}On the ledger as {record}{DIM:#}"))
        })
    }

    async fn fetch(&self, user: &User) -> Result<(Answer, Vec<PathBuf>)> {
        let grants: Vec<_> =
            self.trapdoor.iter().map(|path| Grant::read(path)).collect::<Result<_, _>>()?;
        if let Some(dir) = &self.out {
            // Found out now, since a record cannot be taken back.
            files::make_dir(dir)?;
            files::Draft::beside(&dir.join("document"))?;
            for path in files::Draft::leftovers(dir) {
                output::warn(format_args!(
                    "{} looks like part of a decrypted document, from a search that was interrupted: delete it, unless that search is still running",
                    path.display()
                ));
            }
        }
        let mut options = SearchOptions::default();
        (options.verify, options.partial) = (self.verify, self.partial);
        let answer = if grants.is_empty() {
            let lists = [&self.keywords, &self.any, &self.not];
            advice::warn_of_doubts(lists.into_iter().flatten()).await;
            let [all, any, not] =
                lists.map(|list| list.iter().map(|k| k.keyword.clone()).collect());
            user.search(&Question { all, any, not }, options).await?
        } else {
            user.search_with(&Question { all: grants, any: Vec::new(), not: Vec::new() }, options)
                .await?
        };
        let Some(dir) = &self.out else { return Ok((answer, Vec::new())) };
        let total = answer.documents.iter().map(|document| document.size).sum();
        let bar = output::progress("Downloading", Unit::Bytes, Some(total));
        let paths = user.save(&answer.documents, dir, move |bytes| bar.inc(bytes)).await?;
        Ok((answer, paths))
    }
}

impl Trapdoor {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let user = User::new(&common.home()?, &common.options())?;
        files::check_creatable(&self.out)?;
        advice::warn_of_doubts([&self.keyword].into_iter()).await;
        let grant = with_warnings(&user, user.trapdoor(&self.keyword.keyword).await)?;
        grant.write(&self.out)?;
        let value = json!({"record": grant.record(), "misconduct": user.network().misconduct()});
        output::print(common, &value, |out| {
            writeln!(out, "Wrote {}. Keep it private.", Text(&self.out.to_string_lossy()))?;
            writeln!(out, "{DIM}On the ledger as {}{DIM:#}", grant.record())
        })
    }
}
