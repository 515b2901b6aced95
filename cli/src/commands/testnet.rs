use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::{Value, json};
use tracedoor_client::amend::Changes;
use tracedoor_config::{Home, MAX_MEMBERS, Policy, ProjectPolicy, Role, Seconds};

use super::{Issuance, Limit};
use crate::{
    common::Common,
    output::{self, Text, count},
    testnet::{self as net, Leash},
};

/// Run a whole consortium on this machine, to try things out
#[derive(Subcommand)]
pub(crate) enum Testnet {
    /// Found it if need be, start each node that is not running, and wait until all are ready
    #[command(after_help = "Example:\n  tracedoor testnet up --dir net")]
    Up {
        /// Its folder
        #[arg(long, value_name = "D")]
        dir: PathBuf,
        /// How many members a new one has [default: 4]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_MEMBERS as i64))]
        nodes: Option<u16>,
        /// How a new one issues keys [default: one-round]
        #[arg(long, ignore_case = true)]
        issuance: Option<Issuance>,
        /// How long a new one's key periods are, such as 30d [default: none]
        #[arg(long, value_name = "DURATION")]
        key_period: Option<Seconds>,
        /// How many records a day a new one allows each user [default: none]
        #[arg(long, value_name = "N")]
        quota: Option<Limit>,
        /// Whether a new one allows or requires projects [default: none]
        #[arg(long, value_name = "allowed|required")]
        projects: Option<ProjectPolicy>,
    },
    /// Stop its nodes. The data stays
    #[command(after_help = "Example:\n  tracedoor testnet down --dir net")]
    Down {
        /// Its folder
        #[arg(long, value_name = "D")]
        dir: PathBuf,
    },
}

impl Testnet {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        match self {
            Self::Up { dir, nodes, issuance, key_period, quota, projects } => {
                let nodes = nodes.map(usize::from);
                let paillier = issuance.map(|i| i == Issuance::Paillier);
                let mut testnet = if net::Testnet::exists(&dir) {
                    net::Testnet::open(&dir)?
                } else {
                    net::Testnet::found(
                        &dir,
                        &net::free_sockets(nodes.unwrap_or(4))?,
                        paillier == Some(true),
                    )?
                };
                let size = testnet.homes().len();
                let is_paillier = testnet.is_paillier();
                ensure!(
                    nodes.is_none_or(
                        |nodes| [size, testnet.homes()[0].genesis().size()].contains(&nodes)
                    ) && paillier.is_none_or(|p| p == is_paillier),
                    "{} has {} and {} issuance: give another --dir",
                    dir.display(),
                    count(size, "node"),
                    if is_paillier { "paillier" } else { "one-round" },
                );
                let now = net::latest_terms(testnet.homes()).current().policy;
                let quota = quota.map(|Limit(n)| n);
                let differs = key_period.is_some_and(|length| Some(length) != now.key_period())
                    || quota.is_some_and(|quota| quota != now.quota)
                    || projects.is_some_and(|setting| Some(setting) != now.projects);
                ensure!(
                    !differs || now == Policy::default(),
                    "{} has another policy: change it with `tracedoor amend propose`",
                    dir.display()
                );
                testnet.up(Leash::Free, common.timeout).await?;
                if differs {
                    let changes = Changes { key_period, quota, projects, ..Changes::default() };
                    testnet.amend(&changes, common.timeout).await?;
                }
                describe(common, net::Testnet::open(&dir)?.homes())
            }
            Self::Down { dir } => {
                let stopped = net::Testnet::open(&dir)?.down(common.timeout).await?;
                output::print(common, &json!({"stopped": stopped}), |out| {
                    writeln!(
                        out,
                        "Stopped {}; the data stays in {}",
                        count(stopped, "node"),
                        Text(&dir.to_string_lossy())
                    )
                })
            }
        }
    }
}

fn describe(common: &Common, homes: &[Home]) -> Result<()> {
    let mut nodes = Vec::new();
    let mut rows = Vec::new();
    let terms = net::latest_terms(homes);
    let mut ca = &homes[0];
    for home in homes {
        let id = home.member().map(|keys| keys.id).ok();
        let Some(member) = id.and_then(|id| terms.current().member(id)) else { continue };
        if member.roles.contains(&Role::Ca) {
            ca = home;
        }
        let settings = home.settings()?;
        let pid = tracedoor_node::running(home.dir());
        let api = format!("https://{}", settings.api);
        let ops = format!("http://{}", settings.ops);
        let roles: Vec<_> = member.roles.iter().map(|role| role.as_str()).collect();
        let dir = std::path::absolute(home.dir())?.to_string_lossy().into_owned();
        nodes.push(json!({"name": member.name, "home": dir, "pid": pid, "api": api, "ops": ops, "roles": roles}));
        rows.push([
            home.dir().to_string_lossy().into(),
            roles.join(", "),
            pid.unwrap_or(0).to_string(),
            ops,
        ]);
    }
    let chain = homes[0].genesis().chain();
    output::print(common, &json!({"chain_id": chain, "nodes": Value::from(nodes)}), |out| {
        output::table(out, ["HOME", "ROLES", "PID", "STATUS PAGE"], rows.into_iter())?;
        let ca = ca.dir().to_string_lossy();
        writeln!(
            out,
            "Ready. Next: tracedoor ca invite --owner NAME --out FILE --home {}",
            Text(&ca)
        )
    })
}
