use super::*;

#[test]
fn a_package_sees_its_siblings_and_the_manifest() {
    let host = Host::new();
    host.shows_and_hides(
        &["home/app/node_modules/other/a.js", "home/node_modules/b.js", "home/app/package.json"],
        &["home/app/.env", "home/app/src/main.js", "home/.ssh/id"],
    );
    host.expect(Access::Write, &[PACKAGE]);
    let profile = host.profile();
    assert_eq!(profile.project, Some(host.root.join("home/app")));
    assert_eq!(profile.files.makefile_mirror.unwrap().output, profile.package.join("build"));
}

#[cfg(target_os = "linux")]
#[test]
fn the_system_is_granted_in_parts() {
    let files = Host::new().profile().files;
    let map = files.access_map();
    assert_eq!(map.of(&Path::new("/bin/sh").canonicalize().unwrap()), Access::Read);
    assert!(files.is_public(Path::new("/etc/ld.so.conf.d/libc.conf")));
    for path in ["/usr/src/app", "/usr/local/etc/npmrc", "/opt", "/etc/npmrc", "/etc/ssl/private"] {
        assert_eq!(map.of(Path::new(path)), Access::None, "{path}");
        assert!(!files.is_public(Path::new(path)), "{path}");
    }
}

#[test]
fn a_bad_package_folder_is_refused() {
    let mut host = Host::new();
    host.caller.account_home = Some(host.place("accounts/me/x").with_file_name(""));
    host.link("alias", "home");
    host.link("loop", "loop");
    for (folder, words) in [
        ("/", "the root folder"),
        ("~", "it is your home folder"),
        ("@/alias", "it is your home folder"),
        ("@/", "above your home folder"),
        ("@/accounts/me", "it is your home folder"),
        ("absent", "does not exist"),
        ("package.json", "is not a folder"),
        ("@/loop", "too many levels"),
        ("~other/x", "not expanded"),
        ("", "empty"),
    ] {
        host.request.pkg_dir = Some(host.expand(folder).into());
        host.refuses(words);
    }
}

#[test]
fn the_working_folder_needs_a_grant() {
    let mut host = Host::new();
    host.request.cwd = Some("~/app".into());
    host.request.write = vec!["~/out".into()];
    host.refuses("add --allow-read @/home/app");
    assert!(!host.root.join("home/out").exists());
    host.request.read = vec!["../..".into()];
    assert_eq!(host.var("PWD").unwrap(), "@/home/app");
}

#[test]
fn only_a_write_path_may_be_missing() {
    let mut host = Host::new();
    host.request.read = vec!["~/absent".into()];
    host.refuses("does not exist");
    host.request = Request { write: vec!["~/a/b".into()], dry_run: true, ..Request::default() };
    host.expect(Access::Write, &["home/a/b"]);
    assert!(!host.root.join("home/a").exists());
    host.request.dry_run = false;
    host.expect(Access::None, &["home/a"]);
    assert!(host.root.join("home/a/b").is_dir());
}

#[test]
fn a_planted_link_widens_nothing() {
    let mut host = Host::new();
    let planted = [
        "home/app/node_modules/addon/out",
        "home/app/node_modules/@scope/other/out",
        "home/app/node_modules/other/node_modules/dep",
        "home/cache/out",
    ];
    for link in planted {
        host.link(link, "@/home/.ssh");
        let path = host.root.join(link);
        let base = Request { write: vec!["~/cache".into()], ..Request::default() };
        for request in [
            Request { read: vec![path.clone()], ..base.clone() },
            Request { cwd: Some(path.clone()), ..base.clone() },
            Request { write: vec![path.join("new"), "~/cache".into()], ..base.clone() },
        ] {
            host.request = request;
            host.refuses("could have planted it");
        }
    }
    host.request = Request { pkg_dir: Some("out".into()), ..Request::default() };
    host.refuses("could have planted it");
    assert!(!host.root.join("home/.ssh/new").exists());
}

#[test]
fn a_link_made_by_the_manager_is_followed() {
    let mut host = Host::new();
    let real = "home/app/node_modules/.pnpm/@s+a@1/node_modules/@s/a";
    host.files(&[&format!("{real}/index.js")]);
    host.link("home/app/node_modules/@s/a", "../.pnpm/@s+a@1/node_modules/@s/a");
    host.link("shortcut", "home/app");
    host.request.pkg_dir = Some(host.root.join("shortcut/node_modules/@s/a"));
    host.expect(Access::Write, &[real]);
    host.expect(Access::Read, &["home/app/node_modules/.pnpm/b@1"]);
    assert!(host.has_link("shortcut"));
}

#[test]
fn linked_dependency_folders_and_manifests_are_distrusted() {
    let mut host = Host::new();
    host.files(&["work/app/pkg/a", "cache/node_modules/a"]);
    host.caller.cwd = host.root.join("work/app/pkg");
    host.set("INIT_CWD", "@/work/app");
    host.link("work/app/node_modules", "@/cache/node_modules");
    host.link("work/node_modules", "@/home/.ssh");
    host.link("work/app/package.json", "@/home/app/.env");
    host.shows_and_hides(&["cache/node_modules/a"], &["home/.ssh/id", "home/app/.env"]);
}

#[test]
fn a_global_store_is_known_by_the_real_path() {
    for (store, entry) in [("store/v10/links", "@/a/1.0.0/f00"), ("bun/cache/links", "a@1-f00")] {
        let mut host = Host::new();
        host.caller.cwd =
            host.place(&format!("{store}/{entry}/node_modules/a/x")).with_file_name("");
        host.set("INIT_CWD", "@/home/app");
        host.shows_and_hides(
            &[&format!("{store}/b/index.js"), "home/app/package.json"],
            &["store/v10/files/00", "bun/cache/other"],
        );
    }
}
