//! The seccomp filter that every sandbox has. It refuses the few calls by which a program could reach out of its namespaces.
//!
//! - With `ptrace` it could make the caller its tracer, whose wait would give a stop for an end. Or it could have one of its
//!   threads traced from inside, and so keep the caller from reaping it and the sandbox from ending.
//! - `CLONE_PARENT` would give the caller children that it does not know. Their zombies would keep the sandbox from ending.
//! - With `CLONE_NEWCGROUP` it could mount its own cgroup, and lift the limits there.
//! - `clone3` has its flags in memory, where no filter can read. On `ENOSYS` a C library falls back to `clone`.

use linux_raw_sys::general::{__NR_clone3, CLONE_NEWCGROUP, CLONE_PARENT};

use crate::{BpfInstruction, Errno};

/// One way to call the kernel, with its numbers for `clone`, `unshare` and `ptrace`.
struct Abi {
    audit_arch: u32,
    calls: [u32; 3],
}

/// A program need not use the same one as we do.
const ABIS: [Abi; 2] = {
    const fn abi(audit_arch: u32, calls: [u32; 3]) -> Abi {
        Abi { audit_arch, calls }
    }
    const GENERIC: [u32; 3] = [220, 97, 117];
    if cfg!(any(target_arch = "x86_64", target_arch = "x86")) {
        [
            abi(0xc000_003e, [56, 272, 101]),
            abi(0x4000_0003, [120, 310, 26]),
        ]
    } else if cfg!(any(target_arch = "aarch64", target_arch = "arm")) {
        [abi(0xc000_00b7, GENERIC), abi(0x4000_0028, [120, 337, 26])]
    } else {
        [abi(0xc000_00f3, GENERIC), abi(0x4000_00f3, GENERIC)]
    }
};

/// Calls from here on are x32's, which shares its `audit_arch` with x86_64.
const FIRST_OF_X32: u32 = 0x4000_0000;

pub(super) static FILTER: [BpfInstruction; 18] = {
    // Offsets in `seccomp_data`. That of the argument is its low half, which has all the flags.
    const NUMBER: u32 = 0;
    const ARCH: u32 = 4;
    const FIRST_ARGUMENT: u32 = 16;
    // The places that are jumped to.
    const SECOND_ABI: u8 = 6;
    const OTHER_CALL: u8 = 11;
    const FLAGS: u8 = 13;
    const ALLOW: u8 = 15;
    const REFUSE: u8 = 16;
    const ABSENT: u8 = 17;
    let [first, second] = ABIS;
    [
        load(ARCH),
        jump(1, EQUAL, first.audit_arch, 2, SECOND_ABI),
        load(NUMBER),
        jump(3, EQUAL, first.calls[0], FLAGS, 4),
        jump(4, EQUAL, first.calls[1], FLAGS, 5),
        jump(5, EQUAL, first.calls[2], REFUSE, OTHER_CALL),
        jump(SECOND_ABI, EQUAL, second.audit_arch, 7, ABSENT),
        load(NUMBER),
        jump(8, EQUAL, second.calls[0], FLAGS, 9),
        jump(9, EQUAL, second.calls[1], FLAGS, 10),
        jump(10, EQUAL, second.calls[2], REFUSE, OTHER_CALL),
        jump(OTHER_CALL, EQUAL, __NR_clone3, ABSENT, 12),
        jump(12, AT_LEAST, FIRST_OF_X32, ABSENT, ALLOW),
        load(FIRST_ARGUMENT),
        jump(14, HAS_ANY, CLONE_PARENT | CLONE_NEWCGROUP, REFUSE, ALLOW),
        instruction(RETURN, 0x7fff_0000),
        fail(Errno::PERM),
        fail(Errno::NOSYS),
    ]
};

const EQUAL: u16 = 0x15;
const AT_LEAST: u16 = 0x35;
const HAS_ANY: u16 = 0x45;
const RETURN: u16 = 0x06;

const fn instruction(code: u16, k: u32) -> BpfInstruction {
    let (jt, jf) = (0, 0);
    BpfInstruction { code, jt, jf, k }
}

const fn load(offset: u32) -> BpfInstruction {
    instruction(0x20, offset)
}

const fn fail(errno: Errno) -> BpfInstruction {
    instruction(RETURN, 0x5_0000 | errno.raw_os_error() as u32)
}

/// The instruction at place `here`, which goes on at one of two other places.
const fn jump(here: u8, test: u16, operand: u32, if_true: u8, if_false: u8) -> BpfInstruction {
    BpfInstruction {
        jt: if_true - here - 1,
        jf: if_false - here - 1,
        ..instruction(test, operand)
    }
}
