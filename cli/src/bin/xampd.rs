//! Runs this host's station and its Unix socket.

fn main() -> std::process::ExitCode {
    xamp_cli::xampd()
}
