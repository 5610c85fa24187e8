//! The host's real tools work in `Sandbox::system`, with nothing added but a project.

use super::meddler::hand_over;
use super::*;

/// What a script prints in `project`, with the sandbox's own `PATH`.
#[track_caller]
fn in_project(script: &str) -> String {
    fs::create_dir_all("project").unwrap();
    hand_over("project");
    let mut command = confined(sh(script), &ready().writable("project", "/project"));
    printed(command.current_dir("/project").run(DEFAULTS).unwrap())
}

#[apply(as_each_user)]
fn make_and_gcc_build_a_program_that_runs() {
    require_tools(&["make", "gcc", "cc", "awk"]);
    let source = "#include <stdio.h>\nint main(void) { puts(\"6 7\"); }\n";
    write_file("project/main.c", source, 0o644);
    // On Debian, `cc` and `awk` are links through `/etc/alternatives`.
    let rules = "test: main\n\t./main | awk '{ print $$1 * $$2 }'\n";
    write_file("project/Makefile", rules, 0o644);
    assert_eq!(in_project("make --silent"), "42");
    assert_eq!(in_project("gcc main.c -o /tmp/main && /tmp/main"), "6 7");
}

#[apply(as_each_user)]
fn git_commits_and_clones() {
    require_tools(&["git"]);
    write_file("project/file", "text", 0o644);
    let script =
        "set -e; git config --global user.email me@example.test; git config --global user.name Me
        git init -q; git add file; git commit -qm First; git clone -q file:///project ~/copy
        cd ~/copy; git log --format='%an %s'; cat file";
    assert_eq!(in_project(script), "Me First\ntext");
}

#[apply(as_each_user)]
fn python_makes_a_venv() {
    require_tools(&["python3"]);
    let script =
        "python3 -m venv --without-pip venv && venv/bin/python -c 'import sys; print(sys.prefix)'";
    assert_eq!(in_project(script), "/project/venv");
}

/// Installing pip takes seconds, so only one user does it.
#[apply(isolated)]
fn python_installs_pip_in_a_venv() {
    drop_root();
    require_tools(&["python3"]);
    if in_project("python3 -c 'import ensurepip' || echo lacking") == "lacking" {
        skip("needs python3-venv");
    }
    let said = in_project("python3 -m venv venv && venv/bin/pip --version");
    assert!(said.contains(" from /project/venv/"), "{said}");
}
