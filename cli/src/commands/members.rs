use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{ArgGroup, Subcommand};
use serde_json::{Value, json};
use tracedoor_config::{Address, Endpoints, MemberName, Roster, files};

use crate::{
    common::Common,
    output::{self, Text},
};

/// Show who and where the members are, or correct an address in this home
#[derive(Subcommand)]
pub(crate) enum Members {
    /// List their addresses
    #[command(after_help = "Example:\n  tracedoor members list")]
    List,
    /// List every term so far, with its members and its hash
    #[command(after_help = "Example:\n  tracedoor members terms")]
    Terms,
    /// Write a public file with all that a newcomer needs to find the consortium
    #[command(after_help = "Example:\n  tracedoor members card --out card.json")]
    Card {
        /// The new file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Record that a member has moved. A running node takes it up on SIGHUP
    #[command(group(ArgGroup::new("address").required(true).multiple(true)))]
    #[command(
        after_help = "Example:\n  tracedoor members set east --api 192.0.2.7:7400 --peer 192.0.2.7:7401"
    )]
    Set {
        /// The member
        name: MemberName,
        /// Its HTTPS address, for clients
        #[arg(long, value_name = "HOST:PORT", group = "address")]
        api: Option<Address>,
        /// Its consensus address, for other members
        #[arg(long, value_name = "HOST:PORT", group = "address")]
        peer: Option<Address>,
    },
}

impl Members {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        match &self {
            Self::Card { out } => return card(common, out).await,
            Self::Terms => return terms(common).await,
            Self::List | Self::Set { .. } => {}
        }
        let mut home = common.home()?;
        if let Self::Set { name, api, peer } = self {
            let mut book = home.addresses().clone();
            let unknown = || format!("there is no member {name}: see `tracedoor members list`");
            let old = book.0.get_mut(&name).with_context(unknown)?;
            *old = Endpoints {
                api: api.unwrap_or(old.api.clone()),
                peer: peer.unwrap_or(old.peer.clone()),
            };
            home.set_addresses(book)?;
        }
        let all = home.addresses().0.iter();
        let listed =
            all.clone().map(|(name, at)| json!({"name": name, "api": at.api, "peer": at.peer}));
        output::print(common, &json!({"members": Value::from_iter(listed)}), |out| {
            let rows =
                all.map(|(name, at)| [name.to_string(), at.api.to_string(), at.peer.to_string()]);
            output::table(out, ["MEMBER", "API", "PEER"], rows)
        })
    }
}

async fn card(common: &Common, path: &Path) -> Result<()> {
    files::check_creatable(path)?;
    let network = common.network()?;
    network.follow().await;
    network.card().write(path)?;
    let chain = network.genesis().chain();
    let term = network.terms().term();
    output::print(common, &json!({"chain_id": chain, "term": term}), |out| {
        writeln!(out, "Wrote {}, for chain {chain}.", Text(&path.to_string_lossy()))?;
        writeln!(out, "It holds no secret. The newcomer runs `tracedoor node apply` with it.")
    })
}

async fn terms(common: &Common) -> Result<()> {
    let network = common.network()?;
    network.follow().await;
    let terms = network.terms();
    let names = |roster: &Roster| Vec::from_iter(roster.ids().map(|id| roster.name(id)));
    let listed = terms.all().iter().map(|roster| {
        json!({"term": roster.term, "since": roster.since, "hash": roster.hash(), "members": names(roster)})
    });
    output::print(common, &json!({"terms": Value::from_iter(listed)}), |out| {
        let rows = terms.all().iter().map(|roster| {
            let term = roster.term.to_string();
            let since = roster.since.to_string();
            [term, since, roster.hash().to_string(), names(roster).join(", ")]
        });
        output::table(out, ["TERM", "SINCE", "HASH", "MEMBERS"], rows)
    })
}
