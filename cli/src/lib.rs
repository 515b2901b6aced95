//! The `tracedoor` command: arguments in, text out. Programs use `tracedoor-client`; this library
//! is here so that the tests can link the command, and is not an interface.

#![doc(hidden)]

mod args;
mod bars;
mod bench;
mod commands;
mod common;
mod confirm;
mod demo;
mod output;
mod scratch;
pub mod testnet;

use std::process::ExitCode;

/// A core dump would put keys and decrypted text on disk, where nobody looks for them.
fn forbid_core_dumps() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    // A process may always lower its own limit.
    let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), ..getrlimit(Resource::Core) });
    // The kernel ignores that limit when it pipes dumps to a program.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
}

pub fn main() -> ExitCode {
    forbid_core_dumps();
    let args::Cli { command, common } = args::Cli::read();
    command.prepare();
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
            output::error(&common, &error);
            ExitCode::FAILURE
        }
    }
}
