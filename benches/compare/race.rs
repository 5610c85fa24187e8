//! Timing several ways of doing one thing against each other.

use std::fmt;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::LENGTH;

pub const TURN: Duration = Duration::from_millis(2);

/// One competitor. Each run gives the time until the spawn returned, and until all was done.
pub struct Side<'a> {
    name: String,
    run: Box<dyn FnMut() -> [Duration; 2] + 'a>,
}

impl<'a> Side<'a> {
    pub fn new<T>(name: &str, mut start: impl FnMut() -> T + 'a, finish: impl Fn(T) + 'a) -> Self {
        let run = Box::new(move || {
            let began = Instant::now();
            let started = start();
            let call = began.elapsed();
            finish(started);
            [call, began.elapsed()]
        });
        let name = name.to_owned();
        Self { name, run }
    }

    /// A side that says itself how long a run took.
    pub fn self_timed(mut run: impl FnMut() -> Duration + 'a) -> Self {
        let (name, run) = (String::new(), Box::new(move || [run(); 2]));
        Self { name, run }
    }
}

impl Side<'static> {
    /// A side that `make` builds and that runs on a thread with a descriptor table of its own,
    /// so that callers with few descriptors and with many can be in one race.
    pub fn with_own_table(name: &str, make: impl FnOnce() -> Self + Send + 'static) -> Self {
        let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
        thread::spawn(move || {
            // SAFETY: this thread passes no descriptor to another.
            assert_eq!(unsafe { libc::unshare(libc::CLONE_FILES) }, 0);
            let mut side = make();
            asked.iter().try_for_each(|()| answer.send((side.run)()))
        });
        let run = Box::new(move || ask.send(()).map(|()| answered.recv()).unwrap().unwrap());
        let name = name.to_owned();
        Self { name, run }
    }
}

/// Microseconds.
#[derive(Clone, Copy)]
pub struct Spread {
    pub median: f64,
    pub p99: f64,
}

impl Spread {
    pub fn of(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        let at = |percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1e6;
        Self {
            median: at(50),
            p99: at(99),
        }
    }
}

/// The results of several rounds. It shows their median and their extremes, each with two significant digits.
/// With `#`, a ratio near 1 gets two decimals, since it is its distance from 1 that counts.
pub struct Range(Vec<f64>);

impl Range {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by(f64::total_cmp);
        Self(values)
    }

    fn median(&self) -> f64 {
        self.0[self.0.len() / 2]
    }
}

impl fmt::Display for Range {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.0.len();
        let show = |value: f64| match f.alternate() && value < 2.0 {
            true => format!("{value:.2}"),
            false => rounded(value),
        };
        let [least, median, most] = [0, count / 2, count - 1].map(|index| show(self.0[index]));
        match least == most {
            true => write!(f, "{median}"),
            false => write!(f, "{median} ({least}–{most})"),
        }
    }
}

/// With two significant digits.
fn rounded(value: f64) -> String {
    format!("{value:.1e}").parse::<f64>().unwrap().to_string()
}

pub struct Timing {
    pub name: String,
    pub call: Spread,
    pub total: Spread,
}

/// Runs the sides in short turns and in shuffled order for `length`, so that the machine's moods
/// fall on all alike. The first run of a turn pays for the caches of the side before, and is dropped.
pub fn race(length: Duration, mut sides: Vec<Side<'_>>) -> Vec<Timing> {
    let mut samples = vec![[Vec::new(), Vec::new()]; sides.len()];
    let mut order = Vec::from_iter(0..sides.len());
    let mut random = fastrand::Rng::with_seed(1);
    let (began, mut rounds) = (Instant::now(), 0);
    while began.elapsed() < length || rounds < 5 {
        rounds += 1;
        random.shuffle(&mut order);
        for &index in &order {
            let run = &mut sides[index].run;
            run();
            let turn = Instant::now();
            loop {
                for (list, time) in samples[index].iter_mut().zip(run()) {
                    list.push(time);
                }
                if turn.elapsed() > TURN {
                    break;
                }
            }
        }
    }
    let timing = |(side, [call, total]): (Side<'_>, [_; 2])| Timing {
        name: side.name,
        call: Spread::of(call),
        total: Spread::of(total),
    };
    sides.into_iter().zip(samples).map(timing).collect()
}

/// Races the `sides` five times, and prints a Markdown table with each median also as a multiple of the first side's.
pub fn print<'a>(title: &str, sides: impl Fn() -> Vec<Side<'a>>) {
    let rounds = [(); 5].map(|()| race(LENGTH / 5, sides()));
    println!("\n{title}\n");
    println!("| | call returns | ratio | spawn + wait | ratio |\n|---|--:|--:|--:|--:|");
    for (index, Timing { name, .. }) in rounds[0].iter().enumerate() {
        let cells = |time: fn(&Timing) -> f64| {
            let times = Range::of(rounds.iter().map(|round| time(&round[index])));
            let ratios = rounds
                .iter()
                .map(|round| time(&round[index]) / time(&round[0]));
            format!("{} | {:#}", rounded(times.median()), Range::of(ratios))
        };
        let call = cells(|timing| timing.call.median);
        println!(
            "| {name} | {call} | {} |",
            cells(|timing| timing.total.median)
        );
    }
}

/// Three cells of a table, from rounds that each have our time and the peer's: the two medians, and how many times as fast we are.
pub fn duel_cells(rounds: impl Iterator<Item = [f64; 2]>) -> String {
    let rounds = Vec::from_iter(rounds);
    let time = |side: usize| rounded(Range::of(rounds.iter().map(|round| round[side])).median());
    let ratios = Range::of(rounds.iter().map(|[ours, peer]| peer / ours));
    format!("{} | {} | {ratios:#}", time(0), time(1))
}

/// The median times of two sides that race each other.
pub fn duel(length: Duration, sides: [Side<'_>; 2]) -> [f64; 2] {
    let timings = race(length, sides.into());
    [0, 1].map(|side| timings[side].total.median)
}
