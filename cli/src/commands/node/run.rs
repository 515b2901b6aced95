//! A node as a process: its log, its limits and its signals.

use std::{
    io::{IsTerminal, Write},
    path::Path,
};

use anyhow::Result;
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracedoor_config::{Home, LogFormat, NodeSettings, Timestamp};
use tracedoor_node::{Error, Node};
use tracing_subscriber::EnvFilter;

use crate::output;

pub(super) async fn run(dir: &Path, tethered: bool) -> Result<()> {
    // If the settings cannot be read, starting the node says so.
    let format = NodeSettings::read(dir).map(|settings| settings.log_format).unwrap_or_default();
    log_as(format);
    let outcome = serve(dir, tethered).await;
    if let (Err(error), LogFormat::Json) = (&outcome, format) {
        // Not through the log's filter, which could drop it.
        let line = json!({
            "timestamp": Timestamp::now(),
            "level": "ERROR",
            "message": output::describe(error),
            "next_step": output::operator_step(error),
            "target": module_path!(),
        });
        let mut log = std::io::stderr().lock();
        drop(output::write_json(&mut log, &line).and_then(|()| writeln!(log)));
        std::process::exit(1);
    }
    outcome
}

async fn serve(dir: &Path, tethered: bool) -> Result<()> {
    let home = Home::open(dir).map_err(Error::from)?;
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).ok();
    let [terminate, interrupt, hangup] =
        [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()].map(signal);
    let mut terminate = terminate?;
    let mut interrupt = interrupt?;
    let mut hangup = hangup?;
    // Past a limit on file size, a write should fail and be reported, not end the process.
    let _too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;
    let parent = tokio::task::spawn_blocking(move || {
        tethered && std::io::copy(&mut std::io::stdin(), &mut std::io::sink()).is_ok()
    });
    let mut stop = std::pin::pin!(async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = parent, if tethered => {}
        }
    });

    home.roster().warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    // An applicant may wait here for days.
    let mut node = tokio::select! {
        node = Node::start(home) => node?,
        () = &mut stop => return Ok(()),
    };
    loop {
        tokio::select! {
            failure = node.failure() => match failure {
                // No failure, so a service manager does not start it again.
                Error::Removed { .. } => break tracing::warn!("{failure}"),
                _ => return Err(failure.into()),
            },
            () = &mut stop => break,
            _ = hangup.recv() => {
                if let Err(cause) = node.reload() {
                    tracing::error!(%cause, "the members' addresses stay as they were");
                }
            }
        }
    }
    node.stop().await;
    Ok(())
}

/// The libraries under the node are silent unless `TRACEDOOR_LOG` asks for them.
fn log_as(format: LogFormat) {
    let filter = EnvFilter::try_from_env("TRACEDOOR_LOG")
        .unwrap_or_else(|_| EnvFilter::new("tracedoor=info"));
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    // On a full disk, complaining that the log cannot be written would itself panic.
    let log = log.log_internal_errors(false);
    match format {
        LogFormat::Text => log.with_ansi(colour).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}
