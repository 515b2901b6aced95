//! The options that every command takes.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use clap::Args;
use tracedoor_client::{Home, Network, Options};

use crate::bars::bars;

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub(crate) struct Common {
    /// The folder with your keys [default: the platform's data folder]
    #[arg(long, global = true, value_name = "DIR", env = "TRACEDOOR_HOME", hide_env_values = true)]
    home: Option<PathBuf>,
    /// Print one JSON value, and nothing else
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// The longest wait on the network
    #[arg(long, global = true, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
    pub(crate) timeout: Duration,
    /// A SOCKS 5 proxy for every connection, such as socks5://127.0.0.1:9050
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "TRACEDOOR_PROXY",
        hide_env_values = true
    )]
    pub(crate) proxy: Option<String>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=1e7).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected a number of seconds above 0")
}

impl Common {
    pub(crate) fn home_dir(&self) -> Result<PathBuf> {
        self.home
            .clone()
            .or_else(Home::default_dir)
            .context("there is no default home here: give one with --home")
    }

    pub(crate) fn home(&self) -> Result<Home> {
        Ok(Home::open(&self.home_dir()?)?)
    }

    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.timeout = self.timeout;
        options.proxy = self.proxy.clone();
        options.progress = bars();
        options
    }

    pub(crate) fn network(&self) -> Result<Network> {
        Ok(Network::new(&self.home()?, &self.options())?)
    }
}
