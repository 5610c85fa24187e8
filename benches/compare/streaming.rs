//! A million short lines, from `stream` and from a `BufReader` on std's and on tokio's child.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rawspawn::process::RunOptions;
use tokio::io::AsyncBufReadExt;
use tokio::runtime::Builder;

use crate::LENGTH;
use crate::race::{Side, duel, duel_cells};

const LINES: usize = 1_000_000;

fn from_std(file: &str) -> usize {
    let mut child = std::process::Command::new("cat")
        .arg(file)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut reader, mut line, mut count) =
        (BufReader::new(child.stdout.take().unwrap()), Vec::new(), 0);
    while reader.read_until(b'\n', &mut line).unwrap() > 0 {
        count += 1;
        line.clear();
    }
    child.wait().unwrap();
    count
}

async fn from_tokio(file: &str) -> usize {
    let mut child = tokio::process::Command::new("cat")
        .arg(file)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut reader, mut line, mut count) = (
        tokio::io::BufReader::new(child.stdout.take().unwrap()),
        Vec::new(),
        0,
    );
    while reader.read_until(b'\n', &mut line).await.unwrap() > 0 {
        count += 1;
        line.clear();
    }
    child.wait().await.unwrap();
    count
}

fn from_stream(file: &str) -> usize {
    let mut stream = rawspawn::process::Command::new("cat")
        .arg(file)
        .stream(RunOptions::new())
        .unwrap();
    let mut count = 0;
    while stream.next_line().unwrap().is_some() {
        count += 1;
    }
    stream.finish().unwrap();
    count
}

async fn from_async_stream(file: &str) -> usize {
    let mut stream = rawspawn::tokio::Command::new("cat")
        .arg(file)
        .stream(RunOptions::new())
        .unwrap();
    let mut count = 0;
    while stream.next_line().await.unwrap().is_some() {
        count += 1;
    }
    stream.finish().await.unwrap();
    count
}

pub fn compare() {
    let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/lines");
    std::fs::write(
        file,
        String::from_iter((0..LINES).map(|number| format!("line {number}\n"))),
    )
    .unwrap();
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    type Reader<'a> = &'a dyn Fn() -> usize;
    let duels: [(&str, [Reader<'_>; 2]); 2] = [
        ("blocking", [&|| from_stream(file), &|| from_std(file)]),
        (
            "on tokio",
            [&|| runtime.block_on(from_async_stream(file)), &|| {
                runtime.block_on(from_tokio(file))
            }],
        ),
    ];
    println!(
        "\nA million lines, in ms\n\n| | `next_line` | `read_until` | times as fast |\n|---|--:|--:|--:|"
    );
    for (name, ways) in duels {
        let sides = || ways.map(|way| Side::new("", way, |count| assert_eq!(count, LINES)));
        let rounds = (0..5).map(|_| duel(LENGTH / 8, sides()).map(|time| time / 1e3));
        println!("| {name} | {} |", duel_cells(rounds));
    }
    crate::conversing::compare("any CPU");
    let _pinned = crate::support::Pinned::new();
    crate::conversing::compare("one CPU");
}
