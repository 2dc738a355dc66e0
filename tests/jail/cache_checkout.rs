//! `--cache` for builds that only a watching jail can store: those that go by times, meet the
//! user's edits, or ask about the processor.

use std::fs;

use crate::cache::{cached, verdict};
use crate::fixture::Fixture;
use crate::process::Run;
use crate::quarantine::with_mount;
use crate::suite::{Suite, needs_program};

pub fn add(suite: &mut Suite) {
    suite.each_layer(make_rebuilds_after_an_edit_or_a_touch);
    suite.each_layer(times_count_in_an_installed_package_once_make_has_skipped_a_file);
    suite.each_case(
        an_edit_during_the_build_is_not_stored,
        &[
            ("changed", "echo mine > own"),
            ("changed_after_chmod", "echo mine > package.json"),
            ("added", "echo mine > made/notes"),
            ("removed", "rm own"),
            ("mode", "chmod +x own"),
            ("input", "cd ../dep; touch -t 200101010000 index.js"),
        ],
    );
    suite.each_case(
        an_edit_to_a_file_that_the_build_writes_is_not_stored,
        &[
            ("before", ("true", "echo mine >> file", "echo built >> file")),
            ("before_removal", ("true", "echo mine >> file", "cp file out; rm file")),
            ("new", ("true", "echo mine > log", "echo built >> log")),
            ("after", ("echo built >> file", "echo mine >> file", "true")),
            ("after_rename", ("sed -i s/^/b/ file", "echo mine >> file", "true")),
            ("after_removal", ("rm file; echo built > file", "echo mine >> file", "true")),
            ("after_mv", ("echo built > new; mv new file", "sed -i s/^/m/ file", "true")),
            ("by_rename", ("echo built >> file", "sed -i s/^/m/ file", "true")),
        ],
    );
    suite.each_layer(every_way_of_writing_is_the_builds_own);
    suite.once(the_processor_counts_only_where_it_could_be_asked);
    suite.once(the_machines_own_names_are_no_inputs);
    suite.once(a_programs_loader_is_an_input);
}

fn make_rebuilds_after_an_edit_or_a_touch(f: &Fixture) {
    needs_program("make");
    f.write("app/Makefile", "build/out: in\n\tcp in build/out\n");
    let after = |edit: &str| {
        f.unjailed(&format!("cd $ROOT/app; mkdir -p build; {edit}")).succeeds();
        let flags = ["--pkg-dir", "build", "--allow-read", ".", "--cwd", "."];
        cached(f, &flags, "make -s").current_dir(f.path("app")).succeeds();
        format!("{} {}", verdict(f)["status"].as_str().unwrap(), f.read("app/build/out").trim())
    };
    assert_eq!(after("echo 1 > in"), "miss 1");
    assert_eq!(after("rm -r build; mkdir build; touch in Makefile"), "hit 1");
    assert_eq!(
        after("touch -t 200101010000 in Makefile; touch -t 200201010000 build/out"),
        "miss 1"
    );
    assert_eq!(after(""), "hit 1");
    assert_eq!(after("echo 2 > in; touch -t 200101010000 in"), "miss 1");
    assert_eq!(after("touch -t 200301010000 in"), "miss 2");
}

fn times_count_in_an_installed_package_once_make_has_skipped_a_file(f: &Fixture) {
    needs_program("make");
    f.write(
        "project/node_modules/pkg/Makefile",
        "all: a.o b.o\n\tcat $^ > all\n%.o: %\n\tcp $< $@\n",
    );
    let after = |edit: &str| {
        f.unjailed(&format!("rm -f all b.o; {edit}")).succeeds();
        cached(f, &[], "make -s").succeeds();
        format!(
            "{} {}",
            verdict(f)["status"].as_str().unwrap(),
            f.read("project/node_modules/pkg/all")
        )
    };
    assert_eq!(after("printf 1 | tee a > b; touch -t 200101010000 a"), "miss 11");
    assert_eq!(after("rm a.o; touch a; touch -t 200101010000 b"), "hit 11");
    assert_eq!(
        after("printf 2 > a; touch -t 200101010000 a; touch -t 200201010000 a.o"),
        "miss 11"
    );
    assert_eq!(after("touch -t 200301010000 a"), "miss 21");
}

fn an_edit_during_the_build_is_not_stored(f: &Fixture, edit: &str) {
    let script = "cat ../dep/index.js own; chmod +x package.json; mkdir made; echo > made/ready
        until test -e go; do sleep 0.05; done; rmdir go";
    let build = cached(f, &[], script).start();
    f.unjailed(&format!(
        "for i in $(seq 600); do test -e made/ready || sleep 0.1; done; ({edit}); mkdir go"
    ))
    .succeeds();
    build.finish().succeeded();
    assert!(verdict(f)["not_stored"].as_str().unwrap().contains("changed"), "{}", verdict(f));
}

fn an_edit_to_a_file_that_the_build_writes_is_not_stored(
    f: &Fixture,
    (first, edit, last): (&str, &str, &str),
) {
    let script =
        format!("{first}; echo ready; until test -e go; do sleep 0.05; done; rmdir go; {last}");
    for (edit, is_stored) in [(edit, false), ("true", true)] {
        f.unjailed("cd $ROOT/outside; rm -f *; echo old > file").succeeds();
        let build = cached(f, &["--pkg-dir", "../../../outside"], &script).start().ready();
        f.unjailed(&format!("cd $ROOT/outside; {edit}; mkdir go")).succeeds();
        build.finish().succeeded();
        assert_eq!(verdict(f)["stored"], is_stored, "{}", verdict(f));
    }
}

fn every_way_of_writing_is_the_builds_own(f: &Fixture) {
    // That makes it a checkout, which is watched most closely.
    f.write("project/node_modules/pkg/.git/HEAD", "");
    f.unjailed(
        "mkdir -p old/deep; echo > old/deep/a; for f in a b c d; do echo 1 > $f; done; ln d twin",
    )
    .succeeds();
    let script = "mv old new; mkdir -p $TMPDIR/t/u; echo > $TMPDIR/t/u/v; mv $TMPDIR/t .; ln -s a l
        echo 2 > l; truncate -s 0 b; touch -t 200101010000 c; chmod 700 . d; echo 2 >> twin
        echo > /proc/self/cwd/p; sed -i s/own/new/ own; tar -cf x.tar t; tar -xpf x.tar -C new";
    cached(f, &[], script).succeeds();
    assert_eq!(verdict(f)["stored"], true, "{}", verdict(f));
}

fn the_processor_counts_only_where_it_could_be_asked(f: &Fixture) {
    f.write("other-processor", "flags : few\n");
    let finished = with_mount(
        f,
        "mount --bind /proc/cpuinfo /proc/cpuinfo",
        "export BUILDJAIL_CACHE_DIR=$ROOT/cache; cp /bin/true ../dep/program
        all() {
            for use in plain flag description program; do
                case $use in
                plain) script='env true -O2' ;;
                flag) script='env true -march=$(echo native)' ;;
                description) script='cat /proc/cpuinfo > /dev/null' ;;
                program) script=../dep/program ;;
                esac
                $BUILDJAIL run --namespaces off --cache -- sh -c \"$script; printf '$use '\"
            done
            echo .
        }
        all; all; mount --bind $ROOT/other-processor /proc/cpuinfo; all",
    );
    assert_eq!(
        finished.succeeded(),
        "plain flag description program .\n.\nflag description program ."
    );
}

fn the_machines_own_names_are_no_inputs(f: &Fixture) {
    let finished = with_mount(
        f,
        "mount -t tmpfs none /sys/fs/cgroup && mount --bind $ROOT/outside/file /etc/hosts",
        "export BUILDJAIL_CACHE_DIR=$ROOT/cache
        for machine in a b; do
            rm -rf /sys/fs/cgroup/*; mkdir /sys/fs/cgroup/$machine; echo $machine > /etc/hosts
            $BUILDJAIL run --namespaces off --cache -- sh -c 'echo ran; ls /sys/fs/cgroup/* > /dev/null; : < /etc/hosts'
        done",
    );
    assert_eq!(finished.succeeded(), "ran");
}

fn a_programs_loader_is_an_input(f: &Fixture) {
    needs_program("cc");
    f.write("main.c", "int main(void) { return 0; }");
    let loader = f.path("project/node_modules/dep/loader");
    f.unjailed(&format!(
        "cp -L $(ldd /bin/sh | grep -o '/[^ ]*/ld-[^ ]*' | head -1) {0}
        cc -o program $ROOT/main.c -Wl,--dynamic-linker={0}",
        loader.display()
    ))
    .succeeds();
    let build = &mut cached(f, &[], "./program; echo ran");
    assert_eq!([build.succeeds(), build.succeeds()], ["ran", ""]);
    fs::write(&loader, [fs::read(&loader).unwrap(), vec![0]].concat()).unwrap();
    assert_eq!(build.succeeds(), "ran");
}
