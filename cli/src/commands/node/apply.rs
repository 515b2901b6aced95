use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use rand::rngs::OsRng;
use serde_json::json;
use tracedoor_config::{
    Address, ApplicantKeys, Card, Endpoints, Home, Identity, MemberName, files,
};
use tracedoor_crypto::signature::SigningKey;

use crate::{
    commands::{usual_ops, usual_peer},
    common::Common,
    output::{self, Text},
};

/// Make a new node's home, and its application to become a member
#[derive(Args)]
#[command(after_help = "Example:
  tracedoor node apply card.json --name fifth --api 192.0.2.5:7400 --out fifth.json --home /var/lib/tracedoor")]
pub(crate) struct Apply {
    /// From a member's `members card`
    card: PathBuf,
    /// A new name, or that of the member which this node is to replace
    #[arg(long, value_name = "N")]
    name: MemberName,
    /// Its HTTPS address, for clients
    #[arg(long, value_name = "HOST:PORT")]
    api: Address,
    /// Its consensus address, for other members [default: the next port]
    #[arg(long, value_name = "HOST:PORT")]
    peer: Option<Address>,
    /// Its status page [default: the port after that, on loopback]
    #[arg(long, value_name = "IP:PORT")]
    ops: Option<SocketAddr>,
    /// The new file, to give to a member
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl Apply {
    pub(super) fn run(self, common: &Common) -> Result<()> {
        let Self { card, name, api, peer, ops, out: path } = self;
        let card = Card::read(&card)?;
        let dir = common.home_dir()?;
        let peer = peer.map_or_else(|| usual_peer(&api), Ok).map_err(anyhow::Error::msg)?;
        let ops = ops.map_or_else(|| usual_ops(&api), Ok).map_err(anyhow::Error::msg)?;
        ensure!(api != peer, "--api and --peer are one address: give two");
        files::check_creatable(&path)?;

        let keys = [(); 2].map(|()| SigningKey::random(&mut OsRng));
        let keys = ApplicantKeys::new(card.chain(), name, Endpoints { api, peer }, keys);
        let application = match Home::open(&dir).as_ref().map(Home::identity) {
            // The same command again, after the file was lost or never written.
            Ok(Identity::Applicant(made)) if made.application.asks_as(&keys.application) => {
                made.application.clone()
            }
            _ => Home::apply(&dir, &card, keys.clone(), Some(ops)).map(|_| keys.application)?,
        };
        application.write(&path)?;

        let name = &application.name;
        let fingerprint = application.fingerprint();
        let chain = card.chain();
        let value = json!({"name": name, "fingerprint": fingerprint, "chain_id": chain});
        output::print(common, &value, |out| {
            writeln!(out, "Wrote {}, for chain {chain}.", Text(&path.to_string_lossy()))?;
            writeln!(
                out,
                "Its fingerprint is {fingerprint}. Compare both with the members by another channel."
            )?;
            writeln!(out, "Start the node now. It waits to be let in:")?;
            writeln!(out, "  tracedoor node run --home {}", Text(&dir.to_string_lossy()))
        })
    }
}
