use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Subcommand;
use rand::rngs::OsRng;
use serde_json::{Value, json};
use tracedoor_config::{
    Address, MemberName, ModulusBits, Role,
    ceremony::{Founder, Plan, PlannedMember, Progress},
    files,
};

use super::Issuance;
use crate::{
    common::Common,
    output::{self, BOLD, Text},
};

/// Found a consortium by exchanging files. No member sees another's secrets
#[derive(Subcommand)]
pub(crate) enum Ceremony {
    /// Write the plan that all the members are to agree on
    #[command(after_help = "Example:
  tracedoor ceremony plan --out plan.toml \\
    --member north=north.example.org:7400,ca,tracer \\
    --member south=south.example.org:7400,tgc,tracer \\
    --member east=east.example.org:7400,tgc,tracer,cs \\
    --member west=west.example.org:7400,tgc,cs")]
    Plan {
        /// A member, its API's address and its roles, from ca, tgc, cs and tracer. Consensus and the
        /// status page take the next two ports, unless `peer=HOST:PORT` or `ops=IP:PORT` follows
        #[arg(long = "member", required = true, value_name = "NAME=HOST:PORT,ROLE,...", value_parser = member)]
        members: Vec<PlannedMember>,
        /// How many TGCs it takes to issue a key [default: a majority]
        #[arg(long, value_name = "K")]
        tgc_threshold: Option<u16>,
        /// How many tracers it takes to open a record [default: a majority]
        #[arg(long, value_name = "K")]
        tracer_threshold: Option<u16>,
        /// How keys are issued
        #[arg(long, default_value = "one-round", ignore_case = true)]
        issuance: Issuance,
        /// The new file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Take every step that the files at hand allow, and say what is next. It is safe to repeat
    #[command(
        after_help = "Example:\n  tracedoor ceremony next --plan plan.toml --as north --exchange files --home node"
    )]
    Next {
        /// The agreed plan
        #[arg(long, value_name = "FILE")]
        plan: PathBuf,
        /// Which member you are
        #[arg(long = "as", value_name = "NAME")]
        name: MemberName,
        /// The folder where your files appear, and where you put the others'
        #[arg(long, value_name = "DIR")]
        exchange: PathBuf,
    },
}

fn member(text: &str) -> Result<PlannedMember, &'static str> {
    let mut parts = text.split(',').map(str::trim).filter(|part| !part.is_empty());
    let (name, api) = parts
        .next()
        .and_then(|first| first.split_once('='))
        .ok_or("expected NAME=HOST:PORT, then the roles")?;
    let api: Address = api.parse()?;
    let mut member = PlannedMember {
        name: name.parse()?,
        roles: Default::default(),
        peer: super::usual_peer(&api)?,
        ops: Some(super::usual_ops(&api)?),
        api,
    };
    for part in parts {
        match part.split_once('=') {
            Some(("peer", address)) => member.peer = address.parse()?,
            Some(("ops", address)) => {
                member.ops = Some(address.parse().map_err(|_| "expected ops=IP:PORT")?)
            }
            _ => drop(member.roles.insert(part.parse()?)),
        }
    }
    Ok(member)
}

impl Ceremony {
    pub(crate) fn run(self, common: &Common) -> Result<()> {
        match self {
            Self::Plan { members, tgc_threshold, tracer_threshold, issuance, out } => {
                let plan = Plan::new(members, tgc_threshold, tracer_threshold, &mut OsRng)?;
                let plan = match issuance {
                    Issuance::OneRound => plan,
                    Issuance::Paillier => plan.with_paillier(ModulusBits::default()),
                };
                plan.write(&out)?;
                show_plan(common, &plan, &out)
            }
            Self::Next { plan, name, exchange } => {
                let plan = Plan::read(&plan)?;
                let home = common.home_dir()?;
                files::make_dir(&exchange)?;
                let founder =
                    Founder { plan: &plan, name: &name, exchange: &exchange, home: &home };
                let progress = founder.advance(&mut OsRng)?;
                plan.warnings().iter().for_each(output::warn);
                show_progress(common, &progress, &home)
            }
        }
    }
}

fn show_plan(common: &Common, plan: &Plan, path: &Path) -> Result<()> {
    plan.warnings().iter().for_each(output::warn);
    output::print(common, &json!({"plan": plan.id(), "warnings": plan.warnings()}), |out| {
        let row = |member: &PlannedMember| {
            let roles: Vec<_> = member.roles.iter().map(|role| role.as_str()).collect();
            [
                member.name.to_string(),
                member.api.to_string(),
                member.peer.to_string(),
                roles.join(", "),
            ]
        };
        output::table(out, ["MEMBER", "API", "PEER", "ROLES"], plan.members().iter().map(row))?;
        let [tgcs, tracers] = [Role::Tgc, Role::Tracer].map(|role| {
            let committee = plan.committee(role);
            format!("{} of {}", committee.threshold, committee.members.len())
        });
        writeln!(out, "A key takes {tgcs} TGCs, and a trace {tracers} tracers.")?;
        let path = path.to_string_lossy();
        writeln!(
            out,
            "Send {} to every member. Each then runs `tracedoor ceremony next`.",
            Text(&path)
        )
    })
}

fn show_progress(common: &Common, progress: &Progress, home: &Path) -> Result<()> {
    let shown = |path: &PathBuf| path.to_string_lossy().into_owned();
    let (Progress::Waiting { send, .. } | Progress::Founded { send, .. }) = progress;
    let send: Vec<_> = send.iter().map(shown).collect();
    let value = match progress {
        Progress::Founded { chain, .. } => json!({"done": true, "chain_id": chain, "send": send}),
        Progress::Waiting { round, missing, .. } => {
            let missing =
                missing.iter().map(|(member, file)| json!({"member": member, "file": shown(file)}));
            json!({"done": false, "round": round, "send": send, "missing": Value::from_iter(missing)})
        }
    };
    output::print(common, &value, |out| {
        writeln!(out, "Send these to every other member, if you have not yet:")?;
        send.iter().try_for_each(|file| writeln!(out, "  {}", Text(file)))?;
        match progress {
            Progress::Waiting { round, missing, .. } => {
                writeln!(out, "Round {round} of 4 is waiting for:")?;
                for (member, file) in missing {
                    writeln!(out, "  {}, from {member}", Text(&shown(file)))?;
                }
                writeln!(out, "Put them there, and run this command again.")
            }
            Progress::Founded { chain, .. } => {
                writeln!(
                    out,
                    "The consortium is founded. Its chain id is\n  {BOLD}{chain}{BOLD:#}"
                )?;
                writeln!(
                    out,
                    "Compare that with every other member, by another channel than the files took."
                )?;
                writeln!(
                    out,
                    "If all agree: tracedoor node run --home {}",
                    Text(&home.to_string_lossy())
                )?;
                let mut unset = tracedoor_config::Policy::warnings(None, None);
                unset.extend(tracedoor_config::ProjectPolicy::warning(None).map(String::from));
                unset.iter().try_for_each(|warning| writeln!(out, "Once the nodes run: {warning}"))
            }
        }
    })
}
