//! The seccomp filter that every sandbox has. It refuses the calls by which a program could reach out of its namespaces.

use linux_raw_sys::general::{
    CLONE_NEWCGROUP, CLONE_NEWUSER, CLONE_PARENT, F_SETFL, F_SETSIG, FASYNC, PRIO_USER,
};
use linux_raw_sys::ioctl::{FIOASYNC, TIOCLINUX, TIOCSTI};

use self::Scope::{Always, GuardsHostFiles, HasForeignTerminal, HasOwnNetwork};
use self::Test::{HasAny, Is, IsNot};
use crate::sys::confinement;
use crate::{BpfInstruction, Errno};

#[rustfmt::skip]
const RULES: &[Rule] = &[
    // It could make the caller its tracer, whose wait would give a stop for an end. Or it could have one of its threads
    // traced from inside, and so keep the caller from reaping it and the sandbox from ending.
    rule(Always, PTRACE, &[], Errno::PERM),
    // The caller would get children that it does not know, whose zombies would keep the sandbox from ending.
    rule(Always, CLONE, &[HasAny(0, CLONE_PARENT)], Errno::PERM),
    // It could mount its own cgroup, and lift the limits there.
    rule(Always, CLONE, &[HasAny(0, CLONE_NEWCGROUP)], Errno::PERM),
    rule(Always, UNSHARE, &[HasAny(0, CLONE_NEWCGROUP)], Errno::PERM),
    // Its flags are in memory, where no filter can read. On this answer a C library falls back to `clone`.
    rule(Always, CLONE3, &[], Errno::NOSYS),
    // Keys belong to a user, in whichever namespace.
    rule(Always, ADD_KEY, &[], Errno::PERM),
    rule(Always, REQUEST_KEY, &[], Errno::PERM),
    rule(Always, KEYCTL, &[], Errno::PERM),
    // It can take a terminal that no session has, and would then type commands for that terminal's next reader.
    rule(Always, IOCTL, &[Is(1, TIOCSTI)], Errno::PERM),
    rule(Always, IOCTL, &[Is(1, TIOCLINUX)], Errno::PERM),
    // Process 1 has to get a processor in order to end the sandbox. Its process group has the id 1 too.
    rule(Always, SCHED_SETPARAM, &[Is(0, INIT)], Errno::PERM),
    rule(Always, SCHED_SETSCHEDULER, &[Is(0, INIT)], Errno::PERM),
    rule(Always, SCHED_SETATTR, &[Is(0, INIT)], Errno::PERM),
    rule(Always, SCHED_SETAFFINITY, &[Is(0, INIT)], Errno::PERM),
    rule(Always, PRLIMIT64, &[Is(0, INIT)], Errno::PERM),
    rule(Always, SETPRIORITY, &[Is(1, INIT)], Errno::PERM),
    rule(Always, SETPRIORITY, &[Is(0, PRIO_USER)], Errno::PERM),
    rule(Always, IOPRIO_SET, &[Is(1, INIT)], Errno::PERM),
    rule(Always, IOPRIO_SET, &[Is(0, IOPRIO_WHO_USER)], Errno::PERM),
    // Under `O_ASYNC` a terminal signals its foreground group, wherever that is, with the signal of `F_SETSIG`.
    rule(HasForeignTerminal, FCNTL, &[Is(1, F_SETFL), HasAny(2, FASYNC)], Errno::PERM),
    rule(HasForeignTerminal, FCNTL64, &[Is(1, F_SETFL), HasAny(2, FASYNC)], Errno::PERM),
    rule(HasForeignTerminal, FCNTL, &[Is(1, F_SETSIG)], Errno::PERM),
    rule(HasForeignTerminal, FCNTL64, &[Is(1, F_SETSIG)], Errno::PERM),
    rule(HasForeignTerminal, IOCTL, &[Is(1, FIOASYNC)], Errno::PERM),
    // Some families ignore the network namespace, as `AF_VSOCK` does, and `AF_ALG` with the user's keys. The last two calls hide the family in memory.
    rule(HasOwnNetwork, SOCKET, NO_CONFINED_FAMILY, Errno::AFNOSUPPORT),
    rule(HasOwnNetwork, SOCKETCALL, &[Is(0, SYS_SOCKET)], Errno::NOSYS),
    rule(HasOwnNetwork, IO_URING_SETUP, &[], Errno::NOSYS),
    // A mount holds its name only in the caller's mount namespace, and a user namespace would let the program leave that.
    rule(GuardsHostFiles, CLONE, &[HasAny(0, CLONE_NEWUSER)], Errno::PERM),
    rule(GuardsHostFiles, UNSHARE, &[HasAny(0, CLONE_NEWUSER)], Errno::PERM),
];

const INIT: u32 = 1;
const IOPRIO_WHO_USER: u32 = 3;
const SYS_SOCKET: u32 = 1;

/// Not `AF_UNIX`, `AF_INET`, `AF_INET6`, `AF_NETLINK` or `AF_PACKET`.
#[rustfmt::skip]
const NO_CONFINED_FAMILY: &[Test] = &[IsNot(0, 1), IsNot(0, 2), IsNot(0, 10), IsNot(0, 16), IsNot(0, 17)];

/// What is true of one sandbox.
pub(super) struct Circumstances {
    /// It can reach a terminal other than its own controlling one.
    pub(super) has_foreign_terminal: bool,
    pub(super) has_own_network: bool,
    /// Something is mounted inside a writable directory of the host's.
    pub(super) guards_host_files: bool,
}

/// Which sandboxes have a rule.
#[derive(Clone, Copy)]
enum Scope {
    Always,
    HasForeignTerminal,
    HasOwnNetwork,
    GuardsHostFiles,
}

/// A test of the argument with some index. It sees the low 32 bits, which are all that the kernel takes of these.
#[derive(Clone, Copy)]
enum Test {
    Is(u8, u32),
    IsNot(u8, u32),
    HasAny(u8, u32),
}

/// The call fails with `errno` if all the tests hold.
struct Rule {
    scope: Scope,
    call: Call,
    tests: &'static [Test],
    errno: u32,
}

const fn rule(scope: Scope, call: Call, tests: &'static [Test], errno: Errno) -> Rule {
    let errno = errno.raw_os_error() as u32;
    Rule {
        scope,
        call,
        tests,
        errno,
    }
}

/// A call's numbers on x86_64, on i386, on aarch64 and RISC-V, and on arm.
type Call = [u16; 4];
const ABSENT: u16 = 0;

const ADD_KEY: Call = [248, 286, 217, 309];
const CLONE: Call = [56, 120, 220, 120];
const CLONE3: Call = [435; 4];
const FCNTL: Call = [72, 55, 25, 55];
const FCNTL64: Call = [ABSENT, 221, ABSENT, 221];
const IOCTL: Call = [16, 54, 29, 54];
const IOPRIO_SET: Call = [251, 289, 30, 314];
const IO_URING_SETUP: Call = [425; 4];
const KEYCTL: Call = [250, 288, 219, 311];
const PRLIMIT64: Call = [302, 340, 261, 369];
const PTRACE: Call = [101, 26, 117, 26];
const REQUEST_KEY: Call = [249, 287, 218, 310];
const SCHED_SETAFFINITY: Call = [203, 241, 122, 241];
const SCHED_SETATTR: Call = [314, 351, 274, 380];
const SCHED_SETPARAM: Call = [142, 154, 118, 154];
const SCHED_SETSCHEDULER: Call = [144, 156, 119, 156];
const SETPRIORITY: Call = [141, 97, 140, 97];
const SOCKET: Call = [41, 359, 198, 281];
const SOCKETCALL: Call = [ABSENT, 102, ABSENT, ABSENT];
const UNSHARE: Call = [272, 310, 97, 337];

/// The two ways to call this kernel, each with its `AUDIT_ARCH` and its index in a [`Call`]. A program need not use ours.
const ABIS: [(u32, usize); 2] = if cfg!(any(target_arch = "x86_64", target_arch = "x86")) {
    [(0xc000_003e, 0), (0x4000_0003, 1)]
} else if cfg!(any(target_arch = "aarch64", target_arch = "arm")) {
    [(0xc000_00b7, 2), (0x4000_0028, 3)]
} else {
    [(0xc000_00f3, 2), (0x4000_00f3, 2)]
};

#[inline(never)] // Keeps the program off the stack of the other steps.
pub(super) fn install(sandbox: &Circumstances) -> Result<(), Errno> {
    const FIRST_OF_X32: u32 = 0x4000_0000;
    let mut program = Program {
        instructions: [statement(RETURN, 0); 320],
        length: 0,
    };
    for (audit_arch, abi) in ABIS {
        program.push(statement(LOAD, ARCH))?;
        let other_abi = program.push(jump(EQUAL, audit_arch, 0, 0))?;
        program.push(statement(LOAD, NUMBER))?;
        // x32 shares its `AUDIT_ARCH` with x86_64.
        program.push(jump(AT_LEAST, FIRST_OF_X32, 0, 1))?;
        program.push(statement(RETURN, FAIL | ENOSYS))?;
        for rule in RULES {
            let applies = match rule.scope {
                Always => true,
                HasForeignTerminal => sandbox.has_foreign_terminal,
                HasOwnNetwork => sandbox.has_own_network,
                GuardsHostFiles => sandbox.guards_host_files,
            };
            if let (true, Some(&number @ 1..)) = (applies, rule.call.get(abi)) {
                program.refuse(number.into(), rule)?;
            }
        }
        program.push(statement(RETURN, ALLOW))?;
        program.land_here(other_abi)?;
    }
    program.push(statement(RETURN, FAIL | ENOSYS))?;
    let whole = program.instructions.get(..program.length);
    confinement::install_filter(whole.ok_or(Errno::TOOBIG)?)
}

/// Classic BPF in the making.
struct Program {
    instructions: [BpfInstruction; 320],
    length: usize,
}

impl Program {
    /// The accumulator holds the call's number before and after these instructions.
    fn refuse(&mut self, number: u32, rule: &Rule) -> Result<(), Errno> {
        let other_call = self.push(jump(EQUAL, number, 0, 0))?;
        // Each test has two instructions, and one that does not hold skips the later tests and the refusal.
        let mut rest = (rule.tests.len() as u8).wrapping_mul(2).wrapping_add(1);
        for &test in rule.tests {
            rest = rest.wrapping_sub(2);
            let (argument, check) = match test {
                Is(argument, value) => (argument, jump(EQUAL, value, 0, rest)),
                IsNot(argument, value) => (argument, jump(EQUAL, value, rest, 0)),
                HasAny(argument, bits) => (argument, jump(HAS_ANY, bits, 0, rest)),
            };
            self.push(statement(LOAD, ARGUMENTS + 8 * u32::from(argument)))?;
            self.push(check)?;
        }
        self.push(statement(RETURN, FAIL | rule.errno))?;
        if !rule.tests.is_empty() {
            self.push(statement(LOAD, NUMBER))?;
        }
        self.land_here(other_call)
    }

    /// Returns the place of the instruction.
    fn push(&mut self, instruction: BpfInstruction) -> Result<usize, Errno> {
        let place = self.length;
        *self.instructions.get_mut(place).ok_or(Errno::TOOBIG)? = instruction;
        self.length = place.wrapping_add(1);
        Ok(place)
    }

    /// Makes the jump at `place` lead to the next instruction if its test fails.
    fn land_here(&mut self, place: usize) -> Result<(), Errno> {
        let distance = self.length.wrapping_sub(place).wrapping_sub(1);
        let jump = self.instructions.get_mut(place).ok_or(Errno::TOOBIG)?;
        jump.jf = distance.try_into().map_err(|_| Errno::TOOBIG)?;
        Ok(())
    }
}

// Offsets in `seccomp_data`.
const NUMBER: u32 = 0;
const ARCH: u32 = 4;
const ARGUMENTS: u32 = 16;

const LOAD: u16 = 0x20;
const EQUAL: u16 = 0x15;
const AT_LEAST: u16 = 0x35;
const HAS_ANY: u16 = 0x45;
const RETURN: u16 = 0x06;

const ALLOW: u32 = 0x7fff_0000;
const FAIL: u32 = 0x5_0000;
const ENOSYS: u32 = Errno::NOSYS.raw_os_error() as u32;

const fn statement(code: u16, k: u32) -> BpfInstruction {
    jump(code, k, 0, 0)
}

const fn jump(code: u16, k: u32, jt: u8, jf: u8) -> BpfInstruction {
    BpfInstruction { code, jt, jf, k }
}
