//! Stands in for a libc that is written in Rust: it has its own panic handler, allocator and `environ`.

#![no_std]
#![no_main]

#[allow(dead_code)]
#[path = "../../../examples/no-libc/src/output.rs"]
mod output;
#[path = "../../../examples/no-libc/src/runtime.rs"]
mod runtime;

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::{c_char, c_int};
use core::ptr::{null, null_mut};
use core::sync::atomic::{AtomicUsize, Ordering};

use rawspawn::{Environ, Errno, Pid};
use rawspawn_posix::posix_spawn_file_actions_t as Actions;

type Strings = *const *const c_char;

unsafe extern "C" {
    fn posix_spawn_file_actions_init(actions: *mut Actions) -> c_int;
    fn posix_spawn_file_actions_addchdir(actions: *mut Actions, path: *const c_char) -> c_int;
    fn posix_spawnp(
        pid: *mut c_int,
        file: *const c_char,
        actions: *const Actions,
        attr: *const u8,
        argv: Strings,
        envp: Strings,
    ) -> c_int;
}

#[unsafe(no_mangle)]
static mut environ: Strings = [c"PATH=/nowhere:/bin".as_ptr(), null()].as_ptr();

/// It hands out each word once.
struct Bump(AtomicUsize);

const WORDS: usize = 512;
static mut HEAP: [usize; WORDS] = [0; WORDS];

#[global_allocator]
static BUMP: Bump = Bump(AtomicUsize::new(0));

// SAFETY: no two results overlap, and a request for more than a word's alignment fails.
unsafe impl GlobalAlloc for Bump {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let words = layout.size().div_ceil(size_of::<usize>());
        let start = self.0.fetch_add(words, Ordering::Relaxed);
        match start + words <= WORDS && layout.align() <= align_of::<usize>() {
            true => (&raw mut HEAP).cast::<usize>().wrapping_add(start).cast(),
            false => null_mut(),
        }
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

fn main(_: Environ<'_>) -> i32 {
    let (argv, mut pid) = ([c"pwd".as_ptr(), null()], 0);
    // SAFETY: C's contract.
    unsafe {
        let mut actions = core::mem::zeroed();
        assert_eq!(posix_spawn_file_actions_init(&mut actions), 0);
        let error = loop {
            if let error @ 1.. = posix_spawn_file_actions_addchdir(&mut actions, c"/dev".as_ptr()) {
                break error;
            }
        };
        assert_eq!(error, Errno::NOMEM.raw_os_error());
        // The search is in the `PATH` of `environ`, and not in this one.
        let envp = [c"PATH=/nowhere".as_ptr(), null()];
        assert_eq!(
            posix_spawnp(
                &mut pid,
                argv[0],
                &actions,
                null(),
                argv.as_ptr(),
                envp.as_ptr()
            ),
            0
        );
    }
    rawspawn::wait(Pid::from_raw(pid).unwrap())
        .unwrap()
        .exit_status()
        .unwrap()
}
