//! The commands by which a user becomes a reader, and by which owners know who is one.

use std::{
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::Result;
use serde_json::json;
use tracedoor_client::{
    Height, Name, Network, Profile,
    project::{Application, ProjectRef, Roll, RollEntry, Steward},
};
use tracedoor_config::files;

use crate::{
    common::Common,
    confirm,
    output::{self, Text, count, time},
};

fn show(out: &mut dyn Write, readers: &[RollEntry]) -> io::Result<()> {
    let row = |it: &RollEntry| [it.fingerprint.to_string(), it.name.as_str().to_owned()];
    output::table(out, ["FINGERPRINT", "NAME"], readers.iter().map(row))
}

pub(super) async fn apply(common: &Common, project: &ProjectRef, file: &Path) -> Result<()> {
    let home = common.home()?;
    files::check_creatable(file)?;
    let (application, info) = Application::new(&home, &common.options(), project).await?;
    let fingerprint = Profile::read(&home)?.fingerprint;
    application.write(file)?;
    let mut value = json!(info);
    value["fingerprint"] = json!(fingerprint);
    output::print(common, &value, |out| {
        writeln!(out, "Project: {}, until {}", Text(&info.name), time(info.ends))?;
        writeln!(out, "Purpose: {}", Text(&info.purpose))?;
        writeln!(
            out,
            "Send {} to its steward, {}, and to nobody else.",
            Text(&file.to_string_lossy()),
            Text(&info.steward)
        )?;
        writeln!(out, "Tell the steward your fingerprint by another channel: {fingerprint}")
    })
}

pub(super) async fn admit(
    common: &Common,
    steward: &Steward,
    project: &ProjectRef,
    files: &[PathBuf],
    yes: bool,
) -> Result<()> {
    let applications =
        files.iter().map(|file| Application::read(file)).collect::<Result<_, _>>()?;
    let admission = steward.vet(project, applications).await?;
    let admitted = admission.applicants();
    if !yes {
        confirm::require_terminal("project admit")?;
        show(&mut anstream::stderr(), &admitted)?;
        confirm::ask(
            "Has each of them given you that fingerprint by another channel, and may they all read the project?",
        )?;
    }
    let readers = steward.admit(&admission).await?.readers().len();
    output::print(common, &json!({"admitted": admitted, "readers": readers}), |out| {
        show(out, if yes { &admitted } else { &[] })?;
        let admitted = count(admitted.len(), "user");
        writeln!(out, "Admitted {admitted}. The project has {}.", count(readers, "reader"))
    })
}

pub(super) async fn remove(
    common: &Common,
    steward: &Steward,
    project: &ProjectRef,
    name: &Name,
    yes: bool,
) -> Result<()> {
    if !yes {
        confirm::require_terminal("project remove")?;
        confirm::ask(&format!("Remove \"{}\" from the project \"{project}\"?", name.as_str()))?;
    }
    let readers = steward.remove(project, name).await?.readers().len();
    output::print(common, &json!({"removed": name, "readers": readers}), |out| {
        let name = Text(name.as_str());
        writeln!(out, "Removed \"{name}\". The project has {}.", count(readers, "reader"))
    })
}

pub(super) async fn roll(
    common: &Common,
    steward: &Steward,
    project: &ProjectRef,
    file: Option<PathBuf>,
    at: Option<u64>,
) -> Result<()> {
    let (roll, warning) = match at {
        Some(block) => (steward.roll_at(project, Height(block)).await?, None),
        None => steward.roll(project).await?,
    };
    warning.iter().for_each(output::warn);
    file.iter().try_for_each(|file| roll.write(file))?;
    let value = json!({"readers": roll.readers(), "warnings": Vec::from_iter(warning)});
    output::print(common, &value, |out| {
        show(out, roll.readers())?;
        writeln!(out, "{}", count(roll.readers().len(), "reader"))?;
        file.iter().try_for_each(|file| {
            writeln!(out, "Send {} to the other contributors.", Text(&file.to_string_lossy()))
        })
    })
}

pub(super) async fn check(
    common: &Common,
    network: &Network,
    project: &ProjectRef,
    file: &Path,
    at: Option<u64>,
) -> Result<()> {
    let roll = Roll::read(file)?;
    let warning = match at {
        Some(block) => network.check_roll_at(project, &roll, Height(block)).await.map(|()| None)?,
        None => network.check_roll(project, &roll).await?,
    };
    warning.iter().for_each(output::warn);
    let value = json!({"readers": roll.readers(), "warnings": Vec::from_iter(warning)});
    output::print(common, &value, |out| {
        show(out, roll.readers())?;
        let readers = count(roll.readers().len(), "reader");
        let when = at.map_or("now".into(), |block| format!("at block {block}"));
        writeln!(out, "The ledger confirms that this is the project's roll {when}, with {readers}.")
    })
}
