use buildjail::cli;
use buildjail::jail::Exit;
use buildjail::report::say;

fn main() {
    #[cfg(target_os = "macos")]
    buildjail::jail::launch_if_asked();
    let exit = cli::dispatch(std::env::args_os()).unwrap_or_else(|error| {
        say(&format!("{error:#}"));
        Exit::OWN_FAILURE
    });
    exit.end_this_process()
}
