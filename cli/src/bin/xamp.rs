//! Talks to this host's station from a shell, and runs the demo.

fn main() -> std::process::ExitCode {
    xamp_cli::xamp()
}
