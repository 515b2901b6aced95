//! The `tracedoor` command: arguments in, text out. Programs use `tracedoor-client`; this library
//! is here so that the tests can link the command, and is not an interface.

#![doc(hidden)]

mod args;
mod bench;
mod commands;
mod demo;
mod output;
mod scratch;
pub mod testnet;

use std::process::ExitCode;

use clap::Parser;

pub fn main() -> ExitCode {
    let args::Cli { command, common } = args::Cli::parse();
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(command.run(&common));
        // A blocking thread may still be waiting on a member that no longer matters.
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::error(&error);
            ExitCode::FAILURE
        }
    }
}
