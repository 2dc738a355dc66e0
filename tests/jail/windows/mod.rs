//! The tests for Windows, which also run under Wine. This program is its own jailed command.

mod arguments;
mod environment;
mod fixture;
mod home;
mod job;
mod probe;
mod usage;

use std::process::ExitCode;

use libtest_mimic::{Arguments, Completion, Trial};

use fixture::Fixture;

pub fn main() -> ExitCode {
    probe::act_if_asked();
    let topics = [arguments::all, environment::all, home::all, job::all, usage::all];
    let trials = topics.iter().flat_map(|all| all()).collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn test(scenario: impl Fn(&Fixture) + Send + 'static) -> Trial {
    test_unless(None, scenario)
}

/// For a scenario that needs what Wine lacks.
fn native_test(lack: &'static str, scenario: impl Fn(&Fixture) + Send + 'static) -> Trial {
    test_unless(is_wine().then_some(lack), scenario)
}

fn test_unless(
    obstacle: Option<&'static str>,
    scenario: impl Fn(&Fixture) + Send + 'static,
) -> Trial {
    let name = std::any::type_name_of_val(&scenario).trim_start_matches("jail::");
    Trial::ignorable_test(name, move || match obstacle {
        Some(reason) => Ok(Completion::ignored_with(reason)),
        None => {
            scenario(&Fixture::new());
            Ok(Completion::Completed)
        }
    })
}

fn is_wine() -> bool {
    use windows_sys::Win32::System::LibraryLoader::{GetModuleHandleA, GetProcAddress};
    let (library, function) = (c"ntdll.dll".as_ptr().cast(), c"wine_get_version".as_ptr().cast());
    // SAFETY: both names end in a zero, and every process has that library.
    unsafe { GetProcAddress(GetModuleHandleA(library), function) }.is_some()
}
