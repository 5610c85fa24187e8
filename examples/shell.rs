//! A small interactive shell: `cargo run --example shell`.
//!
//! It knows words, `|`, a final `&`, `jobs`, `fg [N]`, `bg [N]`, `cd [DIRECTORY]`, `exit`, Ctrl-C
//! and Ctrl-Z. There is no quoting.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{BufRead, stdin};
use std::os::unix::process::ExitStatusExt;

use rawspawn::job::{self, Job, JobState, Pipeline};
use rawspawn::process::Command;
use rawspawn::{Signal, SignalSet};

/// The shell ignores these, and its jobs must not.
const FROM_KEYBOARD: [Signal; 3] = [Signal::INT, Signal::QUIT, Signal::TSTP];

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// By number, each with its text.
#[derive(Default)]
struct Jobs(BTreeMap<usize, (Job, String)>);

/// Runs the shell.
pub fn main() -> Result {
    let outer = job::foreground(stdin()).map_err(|_| "standard input must be the terminal")?;
    for signal in FROM_KEYBOARD {
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(signal.as_raw(), libc::SIG_IGN) };
    }
    // A session leader is refused, and has a group of its own already.
    job::setpgrp().ok();
    job::set_foreground(stdin(), job::getpgrp()?)?;

    let mut jobs = Jobs::default();
    loop {
        jobs.report(false)?;
        eprint!("$ ");
        let mut line = Vec::new();
        if stdin().lock().read_until(b'\n', &mut line)? == 0 || line.trim_ascii() == b"exit" {
            break;
        }
        let ran = std::str::from_utf8(&line)
            .map_err(Into::into)
            .and_then(|line| jobs.run(line.trim()));
        if let Err(error) = ran {
            eprintln!("shell: {error}");
        }
    }
    for (job, _) in jobs.0.values_mut() {
        job.terminate(std::time::Duration::from_secs(1))?;
    }
    Ok(job::set_foreground(stdin(), outer)?)
}

impl Jobs {
    fn run(&mut self, line: &str) -> Result {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [] => Ok(()),
            ["jobs"] => self.report(true),
            ["cd"] => Ok(std::env::set_current_dir(
                std::env::home_dir().ok_or("no home")?,
            )?),
            ["cd", directory] => Ok(std::env::set_current_dir(directory)?),
            [verb @ ("fg" | "bg"), ref which @ ..] => self.resume(verb == "fg", which),
            _ => self.start(line),
        }
    }

    fn start(&mut self, line: &str) -> Result {
        let background = line.strip_suffix('&');
        let text = background.unwrap_or(line).trim();
        let pipeline: Pipeline = text.split('|').map(stage).collect::<Result<_>>()?;
        let job = match background {
            Some(_) => pipeline.spawn()?,
            None => pipeline.spawn_foreground(stdin())?,
        };
        let number = self.0.keys().last().map_or(1, |last| last + 1);
        if background.is_some() {
            eprintln!("[{number}] {}", job.id());
        }
        self.0.insert(number, (job, text.into()));
        if background.is_some() {
            Ok(())
        } else {
            self.wait(number)
        }
    }

    fn resume(&mut self, in_foreground: bool, which: &[&str]) -> Result {
        let number = match which {
            [] => self.0.keys().last().copied(),
            [number] => number.trim_start_matches('%').parse().ok(),
            _ => None,
        };
        let number = number
            .filter(|number| self.0.contains_key(number))
            .ok_or("no such job")?;
        let (job, text) = self.0.get_mut(&number).unwrap();
        if !in_foreground {
            eprintln!("[{number}] {text} &");
            return Ok(job.resume_background()?);
        }
        job.resume_foreground(stdin())?;
        eprintln!("{text}");
        self.wait(number)
    }

    /// Waits for the job in the foreground. The terminal comes back by itself.
    fn wait(&mut self, number: usize) -> Result {
        let (job, text) = self.0.get_mut(&number).unwrap();
        if job.wait()? == JobState::Stopped {
            eprintln!("\n[{number}] Stopped  {text}");
        } else {
            if let Some(signal) = job
                .statuses()
                .next_back()
                .flatten()
                .and_then(|status| status.signal())
            {
                eprintln!("\nEnded by signal {signal}");
            }
            self.0.remove(&number);
        }
        Ok(())
    }

    /// Lists all jobs or those that have changed, and forgets the finished ones.
    fn report(&mut self, all: bool) -> Result {
        for (number, (job, text)) in &mut self.0 {
            if job.try_wait()?.is_some() || all {
                eprintln!("[{number}] {:?}  {text}", job.state());
            }
        }
        self.0
            .retain(|_, (job, _)| job.state() != JobState::Finished);
        Ok(())
    }
}

fn stage(text: &str) -> Result<Command> {
    let mut words = text.split_whitespace();
    let mut command = Command::new(words.next().ok_or("a command is missing")?);
    command
        .args(words)
        .default_signals(SignalSet::from_iter(FROM_KEYBOARD));
    Ok(command)
}
