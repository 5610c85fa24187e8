//! The program of a sandbox's process 1, the *init*, as a whole ELF file.
//!
//! It lives until the sandboxed program or the caller has ended, and when it exits the kernel kills all else in its pid
//! namespace. It is a list of system calls, and a few instructions that make them. Any failure makes it exit.

use core::mem::offset_of;

use linux_raw_sys::general as kernel;
use linux_raw_sys::prctl::PR_SET_DUMPABLE;

use crate::sys::sandbox::{self, ELF_MACHINE_AND_FLAGS, INTERPRETER, Interpreter};
use crate::{Errno, RawFd};

/// The init starts with these two descriptors only: a pidfd of the caller, and a socket to the setup process and the caller, which does not block.
pub(super) const CALLER: RawFd = 0;
pub(super) const SETUP: RawFd = 1;
/// The number that its pidfd of the program then gets.
const PROGRAM: RawFd = 2;

const STEPS: usize = 12;

const SCRIPT: [[usize; 5]; STEPS] = {
    const fn call(number: u32, [first, second, third]: [usize; 3]) -> [usize; 5] {
        [number as usize, first, second, third, 0]
    }
    const fn await_either(first: usize) -> [usize; 5] {
        let pair = DATA + offset_of!(Image, watched) + first * size_of::<kernel::pollfd>();
        call(kernel::__NR_ppoll, [pair, 2, 0])
    }
    const fn first_argument_of(step: usize) -> usize {
        DATA + SCRIPT_OFFSET + (5 * step + 1) * size_of::<usize>()
    }
    let byte = [SETUP as usize, DATA + offset_of!(Image, byte), 1];
    [
        // Exec wakes the setup process before it makes the init dumpable, which that has to be until its id maps are written.
        call(kernel::__NR_write, byte),
        // If the caller has ended, the read after each of these waits fails.
        await_either(0),
        call(kernel::__NR_read, byte),
        call(kernel::__NR_prctl, [PR_SET_DUMPABLE as usize, 0, 0]),
        call(kernel::__NR_write, byte),
        // The program's id comes once it exists. At end-of-file the id stays 0, which the next call refuses.
        await_either(0),
        call(kernel::__NR_read, [SETUP as usize, first_argument_of(7), 4]),
        call(kernel::__NR_pidfd_open, [0; 3]),
        await_either(1),
        // A byte from the caller gives the others a grace, until the next byte or end-of-file.
        call(kernel::__NR_read, byte),
        await_either(0),
        call(kernel::__NR_exit_group, [0; 3]),
    ]
};

/// The file is mapped twice: here to be executed, and there to be written.
const CODE: usize = 0x40_0000;
const DATA: usize = 0x80_0000;
const SCRIPT_OFFSET: usize = 0x200;

#[repr(C)]
struct Image {
    header: Header,
    segments: [Segment; 3],
    code: Interpreter,
    gap: [u8; SCRIPT_OFFSET
        - size_of::<Header>()
        - size_of::<[Segment; 3]>()
        - size_of::<Interpreter>()],
    script: [[usize; 5]; STEPS],
    watched: [kernel::pollfd; 3],
    byte: usize,
}

const _: () = assert!(offset_of!(Image, script) == SCRIPT_OFFSET);

/// `ElfN_Ehdr`, as in elf(5).
#[repr(C)]
struct Header {
    identity: [u8; 16],
    kind: u16,
    machine: u16,
    version: u32,
    entry: usize,
    segments_offset: usize,
    sections_offset: usize,
    flags: u32,
    size: u16,
    segment_size: u16,
    segment_count: u16,
    about_sections: [u16; 3],
}

/// `ElfN_Phdr`.
#[repr(C)]
struct Segment {
    kind: u32,
    #[cfg(target_pointer_width = "64")]
    access: u32,
    offset: usize,
    addresses: [usize; 2],
    sizes: [usize; 2],
    #[cfg(target_pointer_width = "32")]
    access: u32,
    alignment: usize,
}

static IMAGE: Image = {
    const EXECUTABLE: u16 = 2;
    const LOADED: u32 = 1;
    const GNU_STACK: u32 = 0x6474_e551;
    const fn whole_file(address: usize, access: u32) -> Segment {
        Segment {
            kind: LOADED,
            access,
            offset: 0,
            addresses: [address; 2],
            sizes: [size_of::<Image>(); 2],
            alignment: 0x1_0000,
        }
    }
    const fn watch(fd: RawFd) -> kernel::pollfd {
        kernel::pollfd {
            fd,
            events: kernel::POLLIN as _,
            revents: 0,
        }
    }
    // Without this entry, all that a 32-bit program can read is executable, which `PR_SET_MDWE` forbids.
    let stack = Segment {
        kind: GNU_STACK,
        sizes: [0; 2],
        ..whole_file(0, 0b110)
    };
    let class = (usize::BITS / 32) as u8;
    Image {
        header: Header {
            // The class is followed by "little-endian" and the version.
            identity: [
                0x7f, b'E', b'L', b'F', class, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0,
            ],
            kind: EXECUTABLE,
            machine: ELF_MACHINE_AND_FLAGS.0,
            version: 1,
            entry: CODE + offset_of!(Image, code),
            segments_offset: offset_of!(Image, segments),
            sections_offset: 0,
            flags: ELF_MACHINE_AND_FLAGS.1,
            size: size_of::<Header>() as u16,
            segment_size: size_of::<Segment>() as u16,
            segment_count: 3,
            about_sections: [0; 3],
        },
        segments: [whole_file(CODE, 0b101), whole_file(DATA, 0b110), stack],
        code: INTERPRETER,
        gap: [0; SCRIPT_OFFSET - offset_of!(Image, gap)],
        script: SCRIPT,
        watched: [watch(SETUP), watch(CALLER), watch(PROGRAM)],
        byte: 0,
    }
};

pub(super) fn write_program(file: RawFd) -> Result<(), Errno> {
    sandbox::write_whole(file, &IMAGE)
}
