//! Making raw system calls inside a sandbox, in each way that a program has.

use libc::c_long;

use super::*;

/// A page that the program maps, low enough for a 32-bit call to point at.
const PAGE: u32 = 0x3000_0000;
pub(super) const ZEROS: u32 = PAGE;
/// An `int` of 1, followed by zeros.
pub(super) const ONE: u32 = PAGE + 1024;
/// The string "user".
pub(super) const USER: u32 = PAGE + 2048;

/// A call's numbers for the suite's own ABI and for i386's, where it has them.
#[derive(Clone, Copy)]
pub(super) struct Numbers(pub Option<c_long>, pub Option<c_long>);

pub(super) const fn numbers(own: c_long, i386: c_long) -> Numbers {
    Numbers(Some(own), Some(i386))
}

#[derive(Clone)]
pub(super) struct Attempt {
    pub what: String,
    pub numbers: Numbers,
    pub arguments: Vec<u32>,
    pub expected: Result<(), Errno>,
}

/// `attempt!(IOCTL(0, TIOCSTI, ONE) => Err(Errno::PERM))`
macro_rules! attempt {
    ($call:ident($($argument:expr),*) => $expected:expr) => {
        Attempt {
            what: stringify!($call($($argument),*)).into(),
            numbers: $call,
            arguments: vec![$($argument as u32),*],
            expected: $expected,
        }
    };
}
pub(super) use attempt;

/// The program that makes the calls, with `sandbox` around it.
pub(super) fn maker_of_calls(sandbox: &Sandbox) -> Command {
    let sandbox = sandbox.clone().read_only(Probe::path(), "/suite");
    let mut command = confined(Command::new("/suite"), &sandbox);
    command.arg("--calls");
    command
}

#[track_caller]
pub(super) fn assert_results(sandbox: &Sandbox, attempts: &[Attempt]) {
    assert_results_of(maker_of_calls(sandbox), DEFAULTS, attempts);
}

/// Makes the calls in order, once in each way, and expects their results.
#[track_caller]
pub(super) fn assert_results_of(mut maker: Command, options: RunOptions<'_>, attempts: &[Attempt]) {
    // A 64-bit program can make the calls of a 32-bit one, if the kernel has those.
    let has_i386 = cfg!(target_arch = "x86_64") && fs::exists("/proc/sys/abi/vsyscall32").unwrap();
    let mut made = Vec::new();
    for abi in ["own", "i386"].into_iter().take(1 + usize::from(has_i386)) {
        for garbage in [0, 0xdead_beef_u64 << 32] {
            let mut series = Vec::new();
            for attempt in attempts {
                let Numbers(own, i386) = attempt.numbers;
                let Some(number) = (if abi == "own" { own } else { i386 }) else {
                    continue;
                };
                let words = attempt.words(garbage);
                series.push(format!("{abi} {number} {words}"));
                made.push((attempt, format!("{abi} ABI: {words}")));
            }
            maker.arg(series.join(","));
        }
    }
    let said = printed(maker.run(options).unwrap());
    assert_eq!(said.lines().count(), made.len(), "{said}");
    let mut wrong = String::new();
    for (line, (attempt, how)) in said.lines().zip(made) {
        let result = match line.parse().unwrap() {
            0 => Ok(()),
            errno => Err(Errno::from_raw_os_error(errno)),
        };
        if result != attempt.expected {
            wrong += &format!("{} gave {result:?} ({how})\n", attempt.what);
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
}

impl Attempt {
    /// The kernel ignores the high half of an `int`, so garbage there must not get a call past the filter.
    fn words(&self, garbage: u64) -> String {
        let is_refused = matches!(self.expected, Err(Errno::PERM | Errno::AFNOSUPPORT));
        let word = |&argument: &u32| match is_refused && argument & !0xfff != PAGE {
            true => format!("{:x}", u64::from(argument) | garbage),
            false => format!("{argument:x}"),
        };
        Vec::from_iter(self.arguments.iter().map(word)).join(" ")
    }
}

/// The suite runs this for `--calls`. It makes each series of calls in a fork, and prints each errno.
pub fn make_all(all_series: &[&CStr]) {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED_NOREPLACE;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: the mapping replaces none, and the writes are within it.
    unsafe {
        let page = libc::mmap(PAGE as usize as _, 4096, access, flags, -1, 0);
        assert_eq!(page as usize, PAGE as usize);
        page.byte_add((ONE - PAGE) as usize).cast::<i32>().write(1);
        let user = page.byte_add((USER - PAGE) as usize);
        user.cast::<[u8; 4]>().write(*b"user");
    }
    // Some of the calls ask for it, and a terminal may send it for our own output.
    ignore(Signal::IO.into());
    for series in all_series.iter().filter(|it| !it.is_empty()) {
        apart(|| {
            for call in series.to_str().unwrap().split(',') {
                println!("{}", make(call));
            }
        });
    }
}

fn make(call: &str) -> i32 {
    let mut words = call.split_whitespace();
    let abi = words.next().unwrap();
    let number: c_long = words.next().unwrap().parse().unwrap();
    let next = |_| u64::from_str_radix(words.next().unwrap_or("0"), 16).unwrap() as usize;
    let [a, b, c, d, e] = std::array::from_fn(next);
    let maker = std::process::id();
    let errno = match abi {
        #[cfg(target_arch = "x86_64")]
        "i386" => {
            let mut result = number as i32;
            // SAFETY: the calls touch no memory but the page, and `rbx` gets its value back.
            unsafe {
                std::arch::asm!(
                    "xchg rbx, {0}", "int 0x80", "xchg rbx, {0}", inout(reg) a => _, inout("eax") result,
                    in("rcx") b, in("rdx") c, in("rsi") d, in("rdi") e,
                    out("r8") _, out("r9") _, out("r10") _, out("r11") _,
                );
            }
            -result.min(0)
        }
        // SAFETY: the calls touch no memory but the page, and a clone has a copy of ours.
        _ => match unsafe { libc::syscall(number, a, b, c, d, e) } {
            -1 => last_errno().raw_os_error(),
            _ => 0,
        },
    };
    if std::process::id() != maker {
        // SAFETY: this is a clone, which has nothing more to do.
        unsafe { libc::_exit(0) }
    }
    errno
}
