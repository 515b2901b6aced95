//! The changes that a proposal can name.

use std::{collections::BTreeSet, path::PathBuf};

use anyhow::Result;
use clap::Args;
use tracedoor_client::{IdPrefix, Kind, Name, Network, amend::Changes};
use tracedoor_config::{Application, Endpoints, MemberName, ProjectPolicy, Role, Seconds};

use crate::commands::{Limit, usual_peer};

#[derive(Args)]
#[group(required = true, multiple = true)]
#[command(next_help_heading = "Changes, which combine")]
pub(crate) struct Flags {
    /// Admit a new member, by the file that `node apply` wrote
    #[arg(long, value_name = "APPLICATION")]
    add: Vec<PathBuf>,
    /// Put a new node in the place of the member of its name, with that one's roles
    #[arg(long, value_name = "APPLICATION")]
    replace: Vec<PathBuf>,
    /// Remove a member
    #[arg(long, value_name = "NAME")]
    remove: Vec<MemberName>,
    /// All of a member's roles, of ca, tgc, cs and tracer. With none, it only validates
    #[arg(long, value_name = "NAME=ROLE,...", value_parser = roles)]
    roles: Vec<(MemberName, BTreeSet<Role>)>,
    /// A member's new API address. Its consensus is at the next port, or add ,peer=HOST:PORT
    #[arg(long, value_name = "NAME=HOST:PORT", value_parser = address)]
    address: Vec<(MemberName, Endpoints)>,
    /// How many TGCs it takes to issue a key
    #[arg(long, value_name = "K")]
    tgc_threshold: Option<u16>,
    /// How many tracers it takes to open a record
    #[arg(long, value_name = "K")]
    tracer_threshold: Option<u16>,
    /// Deal every share afresh
    #[arg(long)]
    refresh: bool,
    /// Stop searches from waiting for a segment that is lost. It deletes nothing
    #[arg(long, value_name = "SEGMENT")]
    write_off: Vec<IdPrefix>,
    /// Erase every document of an owner that has been revoked. Earlier releases cannot follow this
    #[arg(long, value_name = "NAME")]
    erase_owner: Vec<Name>,
    /// How long a key period is, such as 30d. A key opens nothing that is sealed after its own
    #[arg(long, value_name = "DURATION")]
    key_period: Option<Seconds>,
    /// How many records a user may make in a day, or none
    #[arg(long, value_name = "N")]
    quota: Option<Limit>,
    /// Whether owners may, or must, upload to projects. Earlier releases cannot follow this
    #[arg(long, value_name = "allowed|required")]
    projects: Option<ProjectPolicy>,
}

fn roles(text: &str) -> Result<(MemberName, BTreeSet<Role>), &'static str> {
    let (name, roles) = text.split_once('=').ok_or("expected NAME=ROLE,ROLE")?;
    // Every member validates, and `status` lists that among its roles.
    let is_implied =
        |role: &str| ["", "none", "validator"].iter().any(|word| role.eq_ignore_ascii_case(word));
    let roles = roles.split(',').map(str::trim).filter(|role| !is_implied(role));
    Ok((name.trim().parse()?, roles.map(str::parse).collect::<Result<_, _>>()?))
}

fn address(text: &str) -> Result<(MemberName, Endpoints), &'static str> {
    const EXPECTED: &str = "expected NAME=HOST:PORT, or NAME=HOST:PORT,peer=HOST:PORT";
    let (name, at) = text.split_once('=').ok_or(EXPECTED)?;
    let (api, peer) = at.split_once(',').map_or((at, None), |(api, peer)| (api, Some(peer)));
    let api = api.trim().parse()?;
    let peer = match peer.map(|peer| peer.split_once('=')) {
        None => usual_peer(&api)?,
        Some(Some((word, peer))) if word.trim().eq_ignore_ascii_case("peer") => {
            peer.trim().parse()?
        }
        Some(_) => return Err(EXPECTED),
    };
    Ok((name.trim().parse()?, Endpoints { api, peer }))
}

impl Flags {
    pub(super) async fn changes(self, network: &Network) -> Result<Changes> {
        let read = |paths: &[PathBuf]| {
            paths.iter().map(|path| Application::read(path)).collect::<Result<_, _>>()
        };
        let add = read(&self.add)?;
        let replace = read(&self.replace)?;
        let write_off = network.resolve(Some(Kind::Segment), &self.write_off).await?;
        Ok(Changes {
            add,
            replace,
            remove: self.remove,
            roles: self.roles,
            addresses: self.address,
            tgc_threshold: self.tgc_threshold,
            tracer_threshold: self.tracer_threshold,
            refresh: self.refresh,
            erase_owners: self.erase_owner,
            key_period: self.key_period,
            quota: self.quota.map(|Limit(quota)| quota),
            projects: self.projects,
            write_off: write_off.into_iter().collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roles_and_addresses_are_read_however_they_are_spaced() {
        assert_eq!(roles(" east = TGC, validator ,cs,").unwrap().1, [Role::Tgc, Role::Cs].into());
        assert!(roles("east=").unwrap().1.is_empty());
        assert!(roles("east").is_err() && roles("east=boss").is_err());

        let peer = |text| address(text).map(|(_, at)| at.peer.to_string());
        assert_eq!(peer("east=[::1]:7400").unwrap(), "[::1]:7401");
        assert_eq!(peer("east = a.example:443, Peer = b.example:9").unwrap(), "b.example:9");
        assert!(
            peer("east=a.example:65535").is_err() && peer("east=a.example:1,b.example:2").is_err()
        );
    }
}
