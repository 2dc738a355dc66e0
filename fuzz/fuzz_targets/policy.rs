//! Any file is refused in printable words, or is a policy that `allow` can add to.
#![no_main]

use std::fs;
use std::sync::LazyLock;

use buildjail::policy::edit::Draft;
use buildjail::policy::{Decision, Identity, Permissions, Policy};
use tempfile::TempDir;

static SCRATCH: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in ["buildjail.json", "package.json", "pnpm-workspace.yaml"] {
        let file = SCRATCH.path().join(name);
        fs::write(&file, bytes).unwrap();
        match Policy::load(SCRATCH.path()) {
            Ok(_) => check_approval(),
            Err(error) => {
                let text = format!("{error:#}");
                assert!(text.chars().all(|c| c == '\n' || !c.is_control()), "{text:?}");
            }
        }
        fs::remove_file(file).unwrap();
    }
});

fn check_approval() {
    let mut draft = Draft::open(SCRATCH.path()).unwrap();
    let grants = Permissions { env: vec!["WANTED".into()], ..Permissions::default() };
    if draft.approve("sharp", &grants).is_err() {
        return;
    }
    let sharp = Identity::Registry { name: "sharp".into(), version: String::new() };
    match draft.policy().unwrap().decide(&sharp) {
        Decision::Jail(granted) => assert!(granted.env.contains(&grants.env[0])),
        Decision::Unjailed(_) => {}
        Decision::Skip(reason) => panic!("approved, yet {reason}"),
    }
}
