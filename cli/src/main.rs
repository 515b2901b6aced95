fn main() -> std::process::ExitCode {
    tracedoor::main()
}
