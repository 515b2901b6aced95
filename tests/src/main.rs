//! The `tracedoor` command under another name: Cargo gives a test only its own package's binaries.

fn main() -> std::process::ExitCode {
    tracedoor::main()
}
