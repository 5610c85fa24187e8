//! `secret_arg`.

use super::*;

const SECRET: &str = "hunter2-\"quoted\"\nsecond-line-é";

#[track_caller]
fn assert_hides(shown: String) {
    assert!(shown.contains("<secret>"), "{shown}");
    for part in ["hunter", "quoted", "second", "line-"] {
        assert!(!shown.contains(part), "{shown}");
    }
}

fn with_secret(script: &str) -> Command {
    let mut command = sh(script);
    command.secret_arg(SECRET);
    command
}

#[apply(isolated)]
fn the_child_gets_it_and_no_message_shows_it() {
    on_each_front(|front| {
        let command = || with_secret(r#"printf %s "$0"; echo "bad token $0!" >&2; exit 1"#);
        for done in front.both(command, DEFAULTS.keep_tail(100)) {
            assert_eq!(text(&done.stdout), SECRET);
            assert_hides(format!("{done:?}"));
            let error = done.check().unwrap_err();
            assert_hides(format!("{error} {error:?} {error:#?}"));
        }
        let error = front
            .try_run(Command::new("/missing").secret_arg(SECRET), DEFAULTS)
            .unwrap_err();
        assert_hides(format!("{error} {error:?}"));
    });
}

#[apply(isolated)]
fn a_command_does_not_show_it_wherever_it_stands() {
    let mut command = with_secret("true");
    command
        .arg(format!("--token={SECRET}"))
        .env("TOKEN", SECRET);
    assert_eq!(command.get_args().nth(2).unwrap(), SECRET);
    assert_hides(format!("{command:?} {command:#?} {:?}", command.get_args()));
    assert_hides(format!("{:?}", Pipeline::new().pipe(command)));
}

#[apply(isolated)]
fn a_part_of_it_is_hidden_where_output_was_cut() {
    // The quoted end starts within the secret, and so does the end of what is kept.
    let script = r#"printf %s "$0"; printf "%s%02034d" "$0" 0 >&2; exit 1"#;
    let done = with_secret(script).run(DEFAULTS.max_output(12)).unwrap();
    assert_hides(format!("{done:?}"));
    assert_hides(done.check().unwrap_err().to_string());

    let pipeline = Pipeline::new()
        .pipe(with_secret(r#"echo "$0""#))
        .pipe(sh("cat >&2; exit 1"));
    assert_hides(
        pipeline
            .run(DEFAULTS)
            .unwrap()
            .check()
            .unwrap_err()
            .to_string(),
    );
}

#[apply(isolated)]
fn it_is_hidden_where_it_was_trimmed_or_shown_on_a_terminal() {
    let mut trimming = sh("echo $0 is wrong >&2; exit 1");
    let done = trimming.secret_arg(" hunter2\n").run(DEFAULTS).unwrap();
    assert_hides(done.check().unwrap_err().to_string());

    let mut command = with_secret(r#"echo "bad token $0!" >&2; exit 1"#);
    let done = command.run(DEFAULTS.terminal(24, 80)).unwrap();
    assert_hides(format!("{done:?}"));
    let message = done.check().unwrap_err().to_string();
    assert!(message.ends_with("output ends:\nbad token <secret>!"));
}
