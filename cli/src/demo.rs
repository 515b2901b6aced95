//! The whole story, on four real nodes in a temporary folder.

mod policy;
mod records;
mod study;

use std::{
    fmt::Display,
    fs,
    io::Read,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use serde_json::{Value, json};
use tracedoor_client::{
    Answer, Authority, BucketBits, Criteria, EntryId, Error, Filter, Home, Keyword, Options,
    Participant, RecordId, Scope, SearchOptions, Selection, Tracer, User,
    amend::{Amender, Changes},
    import::{self, Import},
};
use tracedoor_config::ProjectPolicy;

use self::study::Study;
use crate::{
    common::Common,
    output::{self, BOLD, Text, count},
    scratch,
    testnet::{Leash, Testnet, free_sockets},
};

const USER: &str = "Demo Researcher";
/// A TGC, a storage server and a tracer at once.
const VICTIM: usize = 2;

/// Tell the whole story on a temporary four-node network: release to a study, search, amend, trace, limit
#[derive(Args)]
#[command(
    after_help = "Examples:\n  tracedoor demo\n  tracedoor demo --data fhir-export/ --keyword \"Viral sinusitis\""
)]
pub(crate) struct Demo {
    /// FHIR files to upload, in place of made-up ones
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// What to search for [default: sepsis, or the data's widest keyword]
    #[arg(long, value_name = "K")]
    keyword: Option<Keyword>,
}

impl Demo {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let tell = async |dir: &Path| self.tell(common, dir).await;
        let summary = scratch::within("tracedoor-demo-", tell).await?;
        output::print(common, &summary, |out| {
            writeln!(
                out,
                "\nThe nodes are stopped and their files removed. Next: tracedoor testnet up --dir net"
            )
        })
    }

    async fn tell(self, common: &Common, dir: &Path) -> Result<Value> {
        let (imports, keyword) = self.prepare(dir).await?;
        let mut options = Options::default();
        options.timeout = common.timeout;
        let testnet = Testnet::found(&dir.join("net"), &free_sockets(4)?, false)?;
        let mut story = Story { quiet: common.json, dir, options, testnet, keyword };

        story.heading(
            "1. Four members found a consortium, start their nodes, and require projects",
        )?;
        story.testnet.up(Leash::Tethered, common.timeout).await?;
        let changes = Changes { projects: Some(ProjectPolicy::Required), ..Changes::default() };
        story.testnet.amend(&changes, common.timeout).await?;
        story.say(
            "node0 is the CA. A key takes 2 of 3 TGCs, a trace 2 of 3 tracers; 2 nodes store.",
        )?;
        let study = &story.release(imports).await?;
        let user = story.admit(study).await?;
        let first = story.search(&user, study).await?;
        story.turn_away_an_outsider(study).await?;
        story.pry(&user, first.records[0]).await?;
        let second = story.search_again(&user, study, &first).await?;
        story.replace(&user, study, &first).await?;
        let results = story.trace(vec![first.records[0], second.records[0]]).await?;
        story.limit(&user, study).await?;
        Ok(json!({"documents": first.documents, "results": results}))
    }

    /// What each hospital uploads. Given files are one hospital's, since they may refer to each other.
    async fn prepare(self, dir: &Path) -> Result<(Vec<Import>, Keyword)> {
        let (folders, keyword) = match self.data {
            Some(data) => (vec![data], self.keyword),
            None => (records::write(dir)?, self.keyword.or(Keyword::new(records::KEYWORD).ok())),
        };
        let mut imports = Vec::new();
        for folder in folders.clone() {
            let scan = move || Import::scan(&[folder], &import::Options::default(), &|_| {});
            imports.push(tokio::task::spawn_blocking(scan).await??);
        }
        let widest = imports[0].summary().widest.first().map(|(keyword, _)| keyword.clone());
        let widest = widest.with_context(|| {
            format!(
                "{} has no FHIR document with a keyword: give other --data",
                folders[0].display()
            )
        })?;
        Ok((imports, keyword.unwrap_or(widest)))
    }
}

struct Story<'a> {
    quiet: bool,
    dir: &'a Path,
    options: Options,
    testnet: Testnet,
    keyword: Keyword,
}

impl Story<'_> {
    fn heading(&self, text: impl Display) -> Result<()> {
        output::stdout(|out| {
            if self.quiet {
                Ok(())
            } else {
                writeln!(out, "{BOLD}{}{BOLD:#}", Text(&text.to_string()))
            }
        })
    }

    fn say(&self, text: impl Display) -> Result<()> {
        output::stdout(|out| {
            if self.quiet { Ok(()) } else { writeln!(out, "   {}", Text(&text.to_string())) }
        })
    }

    fn authority(&self) -> Result<Authority> {
        Ok(Authority::new(&self.testnet.homes()[0], &self.options)?)
    }

    async fn join(&self, role: Participant, name: &str) -> Result<Home> {
        let dir = self.dir.join(name);
        let name = name.parse().map_err(anyhow::Error::msg)?;
        let invitation = self.authority()?.invite(role, name, Duration::from_secs(600)).await?;
        Ok(tracedoor_client::join(&invitation, &dir, BucketBits::default(), &self.options).await?)
    }

    async fn find(&self, user: &User, study: &Study) -> Result<(Answer, u128), Error> {
        let mut criteria = Criteria::of(vec![vec![self.keyword.clone()]]);
        criteria.project = Some(study.project.clone());
        let start = Instant::now();
        let answer = user.gather(&criteria, SearchOptions::default()).await?;
        Ok((answer, start.elapsed().as_millis()))
    }

    async fn search(&self, user: &User, study: &Study) -> Result<Answer> {
        let (answer, millis) = self.find(user, study).await?;
        user.save(&answer.documents, &self.dir.join("found"), |_| {}).await?;
        self.say(format_args!(
            "Found {} in {millis} ms, and decrypted each:",
            count(answer.documents.len(), "document")
        ))?;
        let sightings = user.examine(&answer, &Filter::default()).await?.sightings;
        for (place, document) in answer.documents.iter().enumerate().take(3) {
            let own = sightings.iter().filter(|one| one.document == place);
            let patients = Vec::from_iter(own.filter_map(|one| one.patient.as_deref()));
            let about = match patients[..] {
                [] => String::new(),
                [patient] => format!(", about {patient}"),
                _ => format!(", about {}", count(patients.len(), "patient")),
            };
            let size = output::size(document.size);
            self.say(format_args!(
                "  {} ({size}) from {}{about}",
                document.name,
                document.owner.as_str()
            ))?;
        }
        if answer.documents.len() > 3 {
            self.say(format_args!("  and {} more", answer.documents.len() - 3))?;
        }
        Ok(answer)
    }

    /// Shows what is stored, and looks through it for what should not be there.
    async fn pry(&self, user: &User, record: RecordId) -> Result<()> {
        self.heading("4. What the members can see")?;
        let receipt = user.network().receipt(record.into()).await?.context("the record is lost")?;
        let bytes = tracedoor_crypto::encoding::encode(&receipt.entry).len();
        let height = receipt.header.height;
        self.say(format_args!(
            "The ledger: record {record:.16}… in block {height}. Its {bytes} bytes name the study, but no reader or keyword."
        ))?;

        let mut stored = Vec::new();
        let mut sample = String::new();
        for file in fs::read_dir(self.testnet.homes()[3].data_dir().join("segments"))? {
            let path = file?.path();
            // Journals and notes lie beside the segments, which are named by their ids alone.
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if name.parse::<EntryId>().is_err() {
                continue;
            }
            fs::File::open(&path)?
                .take((64 << 20) - stored.len() as u64)
                .read_to_end(&mut stored)?;
        }
        sample.extend(stored.iter().skip(64).take(12).map(|byte| format!("{byte:02x}")));
        self.say(format_args!(
            "A storage node: {} of segments, such as {sample}…",
            output::size(stored.len() as u64)
        ))?;
        // Random bytes would hold a very short keyword by chance.
        let secrets =
            [self.keyword.as_str(), USER, "resourceType"].into_iter().filter(|s| s.len() > 5);
        let secrets: Vec<_> = secrets.collect();
        let holds = |text: &&str| {
            stored.windows(text.len()).any(|w| w.eq_ignore_ascii_case(text.as_bytes()))
        };
        ensure!(!secrets.iter().any(holds), "a storage node holds plaintext");
        self.say(format_args!("Searched for \"{}\": none is in them.", secrets.join("\", \"")))
    }

    async fn search_again(&mut self, user: &User, study: &Study, first: &Answer) -> Result<Answer> {
        self.heading(format_args!("5. node{VICTIM}, a TGC, storage server and tracer, is killed"))?;
        self.testnet.kill(VICTIM);
        self.find_again(user, study, first, "The search still works").await
    }

    async fn replace(&mut self, user: &User, study: &Study, first: &Answer) -> Result<()> {
        self.heading(format_args!("6. The other three replace node{VICTIM} with a new node"))?;
        let name = format!("node{VICTIM}").parse().map_err(anyhow::Error::msg)?;
        let (node, application) = self.testnet.apply(&name, &self.dir.join("net/successor"))?;
        self.testnet.start(node, Leash::Tethered)?;
        let amender = |node: usize| Amender::new(&self.testnet.homes()[node], &self.options);
        let author = amender(0)?;
        let changes = Changes { replace: vec![application], ..Changes::default() };
        let draft = author.draft(&changes).await?;
        let id = author.propose(&draft, "Its machine is lost", false).await?;
        let start = Instant::now();
        for other in [amender(1)?, amender(3)?] {
            other.approve(&other.read(id).await?).await?;
        }
        let term = author.wait(id).await?;
        self.say(format_args!(
            "Term {term} begins {} ms after the proposal: the segments are copied, and every share is new.",
            start.elapsed().as_millis()
        ))?;
        self.find_again(user, study, first, "The user does nothing, and searches on")
            .await
            .map(drop)
    }

    async fn find_again(
        &self,
        user: &User,
        study: &Study,
        first: &Answer,
        lead: &str,
    ) -> Result<Answer> {
        let (again, millis) = self.find(user, study).await?;
        let ids =
            |answer: &Answer| Vec::from_iter(answer.documents.iter().map(|document| document.id));
        ensure!(ids(&again) == ids(first), "a later search found other documents");
        self.say(format_args!(
            "{lead}: the same {}, in {millis} ms.",
            count(again.documents.len(), "document")
        ))?;
        Ok(again)
    }

    async fn trace(&self, records: Vec<RecordId>) -> Result<Value> {
        self.heading(
            "7. The tracer at node0 asks, on the ledger, to open the two earlier records",
        )?;
        let [first, second] =
            [0, 1].map(|node| Tracer::new(&self.testnet.homes()[node], &self.options));
        let first = first?;
        let second = second?;
        let case =
            first.request(Selection::Records(records), Scope::Both, "A demonstration").await?;
        let Err(Error::NotApproved { given, needed, .. }) = first.open(case.id).await else {
            bail!("one tracer alone was not refused");
        };
        self.say(format_args!(
            "Alone, it is refused: {given} of the {needed} approvals that it takes."
        ))?;
        second.approve(case.id).await?;
        let report = first.open(case.id).await?;
        report.verify(first.network().genesis())?;
        self.say(
            "node1 approves. Together they open the records, in a report that verifies offline:",
        )?;
        for finding in &report.results {
            let [who, what] =
                [&finding.identity, &finding.keyword].map(|text| text.as_deref().unwrap_or("?"));
            self.say(format_args!("  {:.16}…  {who} searched for \"{what}\"", finding.record))?;
        }
        Ok(json!(report.results))
    }
}
