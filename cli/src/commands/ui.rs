use std::{
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::signal::unix::{SignalKind, signal};
use tracedoor_ui::Setup;

use crate::{common::Common, output};

/// Work in a browser: search, upload, erase, trace, approve and invite, as this home allows
///
/// It listens on loopback only, until you press Ctrl-C. Whoever has the address that it prints can
/// act in this home's name.
#[derive(Args)]
#[command(after_help = "Examples:\n  tracedoor ui\n  tracedoor ui --codes icd10.csv --no-open")]
pub(crate) struct Ui {
    /// The port on 127.0.0.1 [default: any free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Only print the address
    #[arg(long)]
    no_open: bool,
    /// Suggest codes from this table of `code` and `display`, or from this value set
    #[arg(long, value_name = "FILE")]
    codes: Option<PathBuf>,
}

impl Ui {
    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        let setup = Setup::new(common.home()?, common.options(), self.codes.as_deref())?;
        let workbench = setup.listen(self.port.unwrap_or(0)).await;
        let workbench = workbench.context("cannot listen: give another --port, or leave it out")?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let url = workbench.url();
        output::print(common, &json!({"url": url}), |out| writeln!(out, "{url}"))?;
        let _way_in = (!self.no_open).then(|| {
            output::note("if no page opens, open that address in a browser. Ctrl-C ends it");
            open(&url)
        });
        tokio::select! {
            served = workbench.serve() => Ok(served?),
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    }
}

/// Others on this machine can read a program's arguments, so the address goes in a private file.
fn open(url: &str) -> Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().prefix("tracedoor-").suffix(".html").tempfile()?;
    write!(file, r#"<!doctype html><meta http-equiv="refresh" content="0;url={url}">"#)?;
    let mut opener = Command::new(if cfg!(target_os = "macos") { "open" } else { "xdg-open" });
    opener.arg(file.path()).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    // In a group of its own, Ctrl-C here does not end the browser.
    std::os::unix::process::CommandExt::process_group(&mut opener, 0).spawn()?;
    Ok(file)
}
