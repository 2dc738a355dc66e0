//! After each of a series of random edits, a build with `--cache` must end as one without it does.
//! `BUILDJAIL_TEST_SEED` chooses another series.

use std::process::Command;

use fastrand::Rng;

use crate::cache::{cached, verdict};
use crate::fixture::Fixture;
use crate::process::Run;
use crate::suite::{Suite, needs_program};

const STEPS: usize = 40;

/// Each input is reached in another way. Only make's part depends on times.
const BUILD: &str = r#"
    make -s
    cat ../dep/read > read
    cat /proc/self/cwd/../alias/linked > linked || :
    ls ../dep > listed
    test -e ../dep/optional && cp ../dep/optional copied
    cat ~/.tool/setting > setting
    tool > tool-output
    echo "$CFLAGS ${ADDON_LEVEL-unset}" > variables"#;
const MAKEFILE: &str = "
program: object ../dep/library
\tcat $^ > $@
object: source ../dep/header
\tcat $^ > $@
";
const CLEAN: &str = "rm -f program object read linked listed copied setting tool-output variables";

pub fn add(suite: &mut Suite) {
    suite.each_case(
        a_cached_build_equals_a_fresh_one,
        &[("installed", ("project/node_modules", 1)), ("checkout", ("work", 2))],
    );
}

/// Few values, all of one length, so that earlier states come back and sizes tell nothing.
fn random_edit(random: &mut Rng, plays_with_times: bool) -> String {
    const FILES: [&str; 8] = [
        "source",
        "../dep/header",
        "../dep/library",
        "../dep/read",
        "../dep/linked",
        "../dep/optional",
        "../dep/unused",
        "$HOME/.tool/setting",
    ];
    let (file, value) = (FILES[random.usize(..FILES.len())], random.u8(..2));
    let made =
        ["source", "object", "program", "../dep/header", "../dep/library"][random.usize(..5)];
    match random.u8(..if plays_with_times { 16 } else { 10 }) {
        0..3 => format!("echo {value} > {file}"),
        3 => "rm -f ../dep/optional".into(),
        4 => format!("ln -sfn {} ../alias", ["dep", "absent"][usize::from(value)]),
        5 => format!("echo 'echo {value}' > $ROOT/tools/bin/tool"),
        6 => "cd $ROOT/tools/bin; cp tool new; mv new tool".into(),
        7 => format!("touch ../dep/optional; chmod 6{}0 ../dep/optional", value * 4),
        8..10 => String::new(),
        10..12 => format!("echo {value} > {made}; touch -t 200101010000 {made}"),
        _ => format!("touch -c -t 200{}01010000 {made}", random.u8(1..4)),
    }
}

fn a_cached_build_equals_a_fresh_one(f: &Fixture, (folder, seed): (&str, u64)) {
    needs_program("make");
    let seed = std::env::var("BUILDJAIL_TEST_SEED").map_or(seed, |it| it.parse().unwrap());
    let (mut random, is_checkout) = (Rng::with_seed(seed), folder == "work");
    let package = f.path(folder).join("pkg");
    f.write(&format!("{folder}/pkg/Makefile"), MAKEFILE);
    let outside = |script: &str| f.unjailed(script).current_dir(&package).succeeds();
    outside(
        "mkdir -p ../dep $HOME/.tool $ROOT/tools/bin; ln -s dep ../alias
        for file in source ../dep/header ../dep/library ../dep/read ../dep/linked $HOME/.tool/setting
        do echo 0 > $file; done
        echo 'echo 0' > $ROOT/tools/bin/tool; chmod +x $ROOT/tools/bin/tool",
    );
    let setting = f.path("home/.tool");
    let flags =
        ["--allow-read", "..", "--allow-read", setting.to_str().unwrap(), "--env", "ADDON_*"];
    let (mut variables, mut history, mut hits) =
        ([("CFLAGS", 0), ("ADDON_LEVEL", 0)], Vec::new(), 0);
    for _ in 0..STEPS {
        let edit = random_edit(&mut random, is_checkout);
        if random.u8(..10) == 0 {
            variables[random.usize(..2)].1 ^= 1;
        }
        // An installed package is always built afresh, and a checkout now and then.
        let clean = if !is_checkout || random.u8(..4) == 0 { CLEAN } else { "" };
        outside(&format!("{clean}\n({edit}\n:); rm -rf $ROOT/before; cp -a . $ROOT/before"));
        history.push(format!("{clean}; {edit}; {variables:?}"));
        let result = |mut command: Command| {
            command.env("PATH", format!("{}:/usr/bin:/bin", f.path("tools/bin").display()));
            command.envs(variables.map(|(name, value)| (name, value.to_string())));
            command.current_dir(&package).succeeds();
            outside("stat -c '%n %a' *; grep '' *")
        };
        let fresh = result(f.jailed_with(&flags, BUILD));
        outside("rm *; cp -a $ROOT/before/* .");
        let replayed = result(cached(f, &flags, BUILD));
        assert_eq!(replayed, fresh, "seed {seed}: {}\n{}", verdict(f), history.join("\n"));
        assert!(verdict(f)["not_stored"].is_null(), "{}", verdict(f));
        hits += usize::from(verdict(f)["status"] == "hit");
    }
    assert!(hits > 0, "seed {seed} replayed nothing");
}
