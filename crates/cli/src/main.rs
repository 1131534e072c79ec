//! The `latewood` command.

fn main() -> std::process::ExitCode {
    latewood_cli::run()
}
