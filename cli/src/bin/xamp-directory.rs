//! Serves one domain of the directory.

fn main() -> std::process::ExitCode {
    xamp_cli::xamp_directory()
}
