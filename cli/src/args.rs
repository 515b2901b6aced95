//! The command line's top level. Each command's own arguments are beside its code.

use anyhow::Result;
use clap::{
    CommandFactory, FromArgMatches, Parser, Subcommand, error::ErrorKind, parser::ValueSource,
};

use crate::{
    bench,
    commands::{
        amend, buckets, ca, ceremony, codes, documents, join, ledger, members, node, patients,
        project, recover, search, status, testnet, trace, ui, upload, whoami,
    },
    common::Common,
    demo, output,
};

/// Anonymous, traceable search over a consortium's encrypted health records.
#[derive(Parser)]
#[command(name = "tracedoor", bin_name = "tracedoor", version, max_term_width = 100)]
#[command(after_help = "Start with:\n  tracedoor demo")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) common: Common,
}

impl Cli {
    /// The process's arguments. It exits if they are wrong.
    pub(crate) fn read() -> Self {
        let matches = Self::command().get_matches();
        let mut cli = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        if matches.value_source("proxy") != Some(ValueSource::CommandLine) {
            // An empty variable is an unset one. An empty flag is more likely a script's mistake.
            cli.common.proxy.take_if(|proxy| proxy.is_empty());
        } else if cli.command.runs_nodes() {
            let message = "--proxy is for clients: nodes connect to each other directly";
            Self::command().error(ErrorKind::ArgumentConflict, message).exit();
        }
        cli
    }
}

#[derive(Subcommand)]
pub(crate) enum Command {
    Demo(demo::Demo),
    Join(join::Join),
    Whoami(whoami::Whoami),
    Ui(ui::Ui),
    Search(search::Search),
    Codes(codes::Codes),
    Trapdoor(search::Trapdoor),
    Upload(upload::Upload),
    Documents(documents::Documents),
    Erase(documents::Erase),
    Patients(patients::Patients),
    Void(documents::Void),
    Recover(recover::Recover),
    Buckets(buckets::Buckets),
    #[command(subcommand)]
    Project(project::Project),
    Status(status::Status),
    #[command(subcommand)]
    Ledger(ledger::Ledger),
    #[command(subcommand)]
    Trace(trace::Trace),
    #[command(subcommand)]
    Ca(ca::Ca),
    #[command(subcommand)]
    Node(node::Node),
    #[command(subcommand)]
    Members(members::Members),
    #[command(subcommand)]
    Amend(amend::Amend),
    #[command(subcommand)]
    Ceremony(ceremony::Ceremony),
    #[command(subcommand)]
    Testnet(testnet::Testnet),
    Bench(bench::Bench),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  source <(tracedoor completions bash)")]
    Completions {
        /// Which shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// For what must come before any other thread starts.
    pub(crate) fn prepare(&self) {
        if matches!(self, Self::Node(node::Node::Run { .. })) {
            node::allocator::tune();
        }
    }

    /// These fetch what an owner's home lacks of the consortium's public files.
    fn is_for_owners(&self) -> bool {
        match self {
            Self::Upload(upload) => upload.needs_home(),
            Self::Documents(_) | Self::Erase(_) | Self::Void(_) | Self::Recover(_) => true,
            Self::Patients(_) | Self::Project(_) => true,
            Self::Buckets(_) | Self::Status(_) | Self::Whoami(_) | Self::Ui(_) => true,
            _ => false,
        }
    }

    fn runs_nodes(&self) -> bool {
        matches!(self, Self::Demo(_) | Self::Node(_) | Self::Testnet(_) | Self::Bench(_))
    }

    pub(crate) async fn run(self, common: &Common) -> Result<()> {
        if self.is_for_owners() {
            tracedoor_client::restore_home(&common.home_dir()?, &common.options()).await?;
        }
        match self {
            Self::Demo(command) => command.run(common).await,
            Self::Join(command) => command.run(common).await,
            Self::Whoami(command) => command.run(common).await,
            Self::Ui(command) => command.run(common).await,
            Self::Search(command) => command.run(common).await,
            Self::Codes(command) => command.run(common).await,
            Self::Trapdoor(command) => command.run(common).await,
            Self::Upload(command) => command.run(common).await,
            Self::Documents(command) => command.run(common).await,
            Self::Erase(command) => command.run(common).await,
            Self::Patients(command) => command.run(common).await,
            Self::Void(command) => command.run(common).await,
            Self::Recover(command) => command.run(common).await,
            Self::Buckets(command) => command.run(common).await,
            Self::Project(command) => command.run(common).await,
            Self::Status(command) => command.run(common).await,
            Self::Ledger(command) => command.run(common).await,
            Self::Trace(command) => command.run(common).await,
            Self::Ca(command) => command.run(common).await,
            Self::Node(command) => command.run(common).await,
            Self::Members(command) => command.run(common).await,
            Self::Amend(command) => command.run(common).await,
            Self::Ceremony(command) => command.run(common),
            Self::Testnet(command) => command.run(common).await,
            Self::Bench(command) => command.run(common).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "tracedoor", &mut script);
                let script = String::from_utf8(script)?;
                output::print(common, &script, |out| write!(out, "{script}"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_a_description_and_an_example() {
        fn check(command: &clap::Command) {
            assert!(command.get_about().is_some(), "{}", command.get_name());
            if !command.has_subcommands() {
                let example = command.get_after_help().map(ToString::to_string).unwrap_or_default();
                assert!(example.contains(command.get_name()), "{}", command.get_name());
            }
            command.get_subcommands().for_each(check);
        }
        Cli::command().debug_assert();
        check(&Cli::command());
    }
}
