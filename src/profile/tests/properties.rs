//! Seeded, so a failure names the seed that repeats it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use fastrand::Rng;

use super::*;
use crate::profile::environment::Scrubber;
use crate::profile::paths::{Resolved, Resolver};
use crate::profile::rules_builder::RulesBuilder;
use crate::profile::trust::Writable;
use crate::profile::{AccessMap, Origin};
use crate::report::profile::{as_json, as_text};

fn path_from(rng: &mut Rng, names: &[&str]) -> String {
    let steps: Vec<_> = (0..rng.usize(1..5)).map(|_| *rng.choice(names).unwrap()).collect();
    steps.join("/")
}

#[test]
fn the_resolver_agrees_with_the_system() {
    const NAMES: &[&str] = &["a", "b", "l", "m", "f", ".."];
    for seed in 0..40 {
        let (mut rng, host) = (Rng::with_seed(seed), Host::new());
        for folder in ["a", "b", "a/a", "a/b", "b/a"] {
            host.files(&[&format!("{folder}/f")]);
            host.link(&format!("{folder}/l"), &path_from(&mut rng, NAMES));
            host.link(&format!("{folder}/m"), &format!("@/{}", path_from(&mut rng, &NAMES[..3])));
        }
        let disk = Resolver::default();
        for _ in 0..200 {
            let path = host.root.join("a").join(path_from(&mut rng, NAMES));
            let found = disk.existing(&path);
            for link in found.iter().flat_map(|found| &found.links) {
                assert_eq!(fs::read_link(&link.path).unwrap(), link.target, "seed {seed}");
            }
            assert_eq!(found.map(|f| f.path), path.canonicalize().ok(), "seed {seed}: {path:?}");
        }
    }
}

#[test]
fn the_fewest_rules_decide_as_all_of_them_would() {
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let mut paths = |count| -> Vec<PathBuf> {
            (0..count)
                .map(|_| Path::new("/").join(path_from(&mut rng, &["a", "ab", "b"])))
                .collect()
        };
        let [write, asked, guessed, hidden, probes] = [1, 2, 6, 4, 50].map(&mut paths);
        let (disk, writable) = (Resolver::default(), Writable(write.clone()));
        let mut builder = RulesBuilder::new(&disk, &writable, hidden.clone());
        let found = |path: &PathBuf| Resolved::folder(path.clone());
        write.iter().for_each(|path| builder.write(&found(path), Origin::Granted));
        asked.iter().for_each(|path| builder.read(&found(path), Origin::Granted));
        guessed.iter().for_each(|path| builder.read(&found(path), Origin::Toolchain));
        let map: AccessMap = builder.finish().access_map();

        for probe in probes {
            let depth = |rules: &[PathBuf]| {
                rules.iter().filter(|rule| probe.starts_with(rule)).map(|r| r.iter().count()).max()
            };
            let is_guessed = depth(&guessed).is_some() && depth(&guessed) >= depth(&hidden);
            let expected = match depth(&write) {
                Some(_) => Access::Write,
                None if depth(&asked).is_some() || is_guessed => Access::Read,
                None => Access::None,
            };
            assert_eq!(map.of(&probe), expected, "seed {seed}: {probe:?}");
        }
    }
}

#[test]
fn no_search_path_exposes_a_secret() {
    const NAMES: &[&str] = &["home", "app", "node_modules", "addon", "bin", ".ssh", "out", "."];
    let mut host = Host::new();
    host.programs(&["home/bin/node", "home/app/bin/node"]);
    host.link("home/app/node_modules/addon/out", "@/home");
    host.link("home/app/node_modules/addon/bin", "@/home/.ssh");
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut place = || {
            let start = rng.choice(["home", "home/app", PACKAGE]).unwrap();
            format!("@/{start}/{}", path_from(&mut rng, NAMES))
        };
        host.set("PATH", &[place(), place(), place()].join(":"));
        for name in ["NODE", "JAVA_HOME", "npm_execpath", "npm_config_nodedir", "INIT_CWD"] {
            host.set(name, &place());
        }
        let map = host.profile().files.access_map();
        for secret in ["home/.ssh/id", "home/app/.env"] {
            assert_eq!(map.of(&host.root.join(secret)), Access::None, "seed {seed}");
        }
    }
}

#[test]
fn a_planted_secret_goes_and_its_neighbours_stay() {
    const HONEST: &[&str] = &["-O2", "--jobserver-auth=3,4", "-I/opt/é", "V=1", "http://a.test/@b"];
    const CARRIERS: &[&str] = &[
        "https://me:%@a.test/",
        "https://%@a.test",
        "http://a.test/?x=1&access_token=%",
        "-DAPI_KEY=%",
        "DB_PASSWORD='a %'",
        "CFLAGS=-DSECRET=%",
        "--token=%",
        "npm_%",
        "ghp_%",
    ];
    for seed in 0..2000 {
        let mut rng = Rng::with_seed(seed);
        let secret: String = (0..36).map(|_| rng.alphanumeric()).collect();
        let [before, after] = [(); 2].map(|()| *rng.choice(HONEST).unwrap());
        let carrier = rng.choice(CARRIERS).unwrap().replace('%', &secret);
        let clean = Scrubber::default().scrub(format!("{before} {carrier} {after}").as_ref());
        let clean = clean.to_str().unwrap();
        assert!(!clean.contains(&secret[..8]) && !clean.contains(&secret[28..]), "seed {seed}");
        assert!(clean.starts_with(before) && clean.ends_with(after), "seed {seed}: {clean}");
    }
}

#[test]
fn arbitrary_bytes_neither_panic_nor_hide_a_known_secret() {
    const PIECES: &[&[u8]] = &[
        b"://",
        b"@",
        b"=",
        b":",
        b"?",
        b"\xff",
        b"\"",
        b"\\",
        b" ",
        b"KEY",
        b":STRING",
        b"\x1b",
        b"s3cr3t-value",
    ];
    let mut host = Host::new();
    host.set("MY_TOKEN", "s3cr3t-value");
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let mut noise = || {
            let pieces = (0..rng.usize(..20)).flat_map(|_| *rng.choice(PIECES).unwrap());
            OsString::from_vec(pieces.copied().collect())
        };
        let mut caller = host.caller.clone();
        caller.env.extend(["CC", "NODE_OPTIONS", "PATH"].map(|name| (name.into(), noise())));
        caller.env.insert(OsString::from_vec(b"LC_\xff\x1b".into()), noise());
        let profile = host.request.resolve(&caller).unwrap();
        for shown in [as_text(&profile), as_json(&profile).to_string()] {
            assert!(!shown.contains("s3cr3t") && !shown.contains('\x1b'), "seed {seed}: {shown}");
        }
    }
}
