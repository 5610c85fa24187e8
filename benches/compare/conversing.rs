//! One line through `cat` and back, by `send` and by std's and tokio's pipes with a `BufReader`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use rawspawn::process::RunOptions;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt};
use tokio::runtime::Builder;

use crate::LENGTH;
use crate::race::{Side, duel, duel_cells};

const LINE: &[u8] = b"{\"id\": 1, \"method\": \"ping\"}\n";
const TRIPS: usize = 1000;
const INTERACTIVE: RunOptions<'static> = RunOptions::new().interactive(true);

fn by_std() -> usize {
    let mut command = std::process::Command::new("cat");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let (mut reader, mut lines) = (BufReader::new(child.stdout.take().unwrap()), Vec::new());
    for _ in 0..TRIPS {
        child.stdin.as_ref().unwrap().write_all(LINE).unwrap();
        reader.read_until(b'\n', &mut lines).unwrap();
    }
    child.wait().unwrap();
    lines.len()
}

async fn by_tokio() -> usize {
    let mut command = tokio::process::Command::new("cat");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let (mut child, mut lines) = (command.spawn().unwrap(), Vec::new());
    let mut reader = tokio::io::BufReader::new(child.stdout.take().unwrap());
    for _ in 0..TRIPS {
        child.stdin.as_mut().unwrap().write_all(LINE).await.unwrap();
        reader.read_until(b'\n', &mut lines).await.unwrap();
    }
    child.wait().await.unwrap();
    lines.len()
}

fn by_stream() -> usize {
    let mut command = rawspawn::process::Command::new("cat");
    let (mut stream, mut lines) = (command.stream(INTERACTIVE).unwrap(), Vec::new());
    for _ in 0..TRIPS {
        stream.send(LINE).unwrap();
        lines.extend_from_slice(stream.next_line().unwrap().unwrap().bytes);
    }
    stream.finish().unwrap();
    lines.len()
}

async fn by_async_stream() -> usize {
    let mut command = rawspawn::tokio::Command::new("cat");
    let (mut stream, mut lines) = (command.stream(INTERACTIVE).unwrap(), Vec::new());
    for _ in 0..TRIPS {
        stream.send(LINE).unwrap();
        lines.extend_from_slice(stream.next_line().await.unwrap().unwrap().bytes);
    }
    stream.finish().await.unwrap();
    lines.len()
}

pub fn compare(cpus: &str) {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let (ours, tokios) = (
        || runtime.block_on(by_async_stream()),
        || runtime.block_on(by_tokio()),
    );
    type Way<'a> = &'a dyn Fn() -> usize;
    let duels: [(&str, [Way<'_>; 2]); 2] = [
        ("blocking", [&by_stream, &by_std]),
        ("on tokio", [&ours, &tokios]),
    ];
    println!(
        "\nA round trip of one line on {cpus}, in µs\n\n| | `send` | pipes | times as fast |\n|---|--:|--:|--:|"
    );
    for (name, ways) in duels {
        let sides =
            || ways.map(|way| Side::new("", way, |read| assert_eq!(read, TRIPS * LINE.len())));
        let rounds = (0..5).map(|_| duel(LENGTH / 4, sides()).map(|time| time / TRIPS as f64));
        println!("| {name} | {} |", duel_cells(rounds));
    }
}
