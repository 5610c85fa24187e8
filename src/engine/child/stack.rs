//! Measures the child's stack, which has no guard page.

use core::ffi::CStr;
use std::vec::Vec;

use linux_raw_sys::general::__NR_close_range;

use crate::engine::clone::clone;
use crate::engine::context::Setup;
use crate::engine::frame::Frame;
use crate::engine::{PidfdNeed, Plan, sharing, with_arrays};
use crate::sys::{confinement, files, process};
use crate::{
    BpfInstruction, FileAction, Mode, OFlags, Program, Signal, SignalSet, SpawnAttr, Step,
};

const PAINT: u8 = 0xa5;

/// Runs a child to its failing search for a program. Returns the bytes of stack used, and had.
fn measure(adjust: impl FnOnce(&mut Plan<'_>)) -> (usize, usize) {
    const NONE: &[&CStr] = &[];
    let program = Program::Search {
        file: c"missing",
        search_path: Some(c"/no/such/place:/nor/this"),
    };
    let attr = SpawnAttr::new().signal_mask(SignalSet::empty());
    let measured = with_arrays(NONE, NONE, |argv, envp| {
        let mut plan = Plan::new(program, &attr, argv, envp);
        adjust(&mut plan);
        let mut setup = Setup {
            parent: -1,
            ..Setup::default()
        };
        let frame = Frame::new(&plan, setup.mode).unwrap();
        let stack = frame.stack();
        // SAFETY: the frame is new, and nothing uses its stack before or after the vforked child.
        let (child, bytes) = unsafe {
            stack.cast::<u8>().write_bytes(PAINT, stack.len());
            let child = clone(&frame, &plan, &mut setup, PidfdNeed::None);
            (child.unwrap(), stack.as_ref())
        };
        assert_eq!(crate::wait(child.pid).unwrap().exit_status(), Some(127));
        assert_eq!(frame.mailbox().error().unwrap().step(), Step::Exec);
        let untouched = bytes.iter().take_while(|&&byte| byte == PAINT).count();
        (bytes.len() - untouched, bytes.len())
    });
    measured.unwrap()
}

#[test]
fn the_deepest_path_under_a_signal_leaves_half_the_stack() {
    assert!(sharing::works(), "this test needs a real kernel");
    let open = FileAction::Open {
        fd: 9,
        path: c"/",
        flags: OFlags::RDONLY,
        mode: Mode::empty(),
    };
    let few: &[_] = Vec::leak([open, FileAction::CloseFrom(3)].into());
    let (search, size) = measure(|plan| plan.actions = few);
    let many: &[_] = Vec::leak(few.repeat(5000));
    let (long_search, _) = measure(|plan| plan.actions = many);
    assert_eq!(long_search, search, "it grows with its input");

    // Told that its parent is another, the child raises the signal, and its handler runs.
    let (shallow, _) = measure(|plan| plan.program = Program::Path(c""));
    let (signal, _) = measure(|plan| {
        plan.program = Program::Path(c"");
        plan.attr.parent_death_signal = Some(Signal::TSTP);
    });
    assert!(signal > shallow, "the signal's frame was not seen");

    // The filter stays with this thread. It takes the child through the fallbacks.
    let (fallbacks, _) = std::thread::spawn(move || {
        refuse_close_range();
        assert!(!files::has_close_range());
        measure(|plan| plan.actions = few)
    })
    .join()
    .unwrap();

    // An upper bound: the signal's own path is counted on top of the deepest one.
    let worst = search.max(fallbacks) + signal;
    std::println!("search {search}, fallbacks {fallbacks}, signal {signal}, of {size} bytes");
    assert!(search > 4096, "the search's buffer was not seen");
    assert!(worst < size / 2, "{worst} of {size} bytes");
}

fn refuse_close_range() {
    let step = |code: u32, jf, k| {
        let (code, jt) = (code as u16, 0);
        BpfInstruction { code, jt, jf, k }
    };
    let refusal = libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32;
    let filter = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ, 1, __NR_close_range),
        step(libc::BPF_RET, 0, refusal),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    process::set_no_new_privs().unwrap();
    confinement::install_filter(&filter).unwrap();
}
