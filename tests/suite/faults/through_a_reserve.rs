//! Commands whose descriptors are high, and go through the process's reserve.

use super::*;

fn reserve() {
    crate::reserving::reserve_and_crowd(64);
    warm_up();
}

scenarios! {
    None, check;
    spawn after reserve: Some(1), |probe, _| finish(command(probe)?.spawn()?);
    start after reserve: Some(1), |probe, _| finish(command(probe)?.start()?.finish()?);
    start_that_fails after reserve: None, |_, _| {
        finish(Command::new("/missing").stdin(Stdio::null()).close_other_fds(true).start()?.finish()?)
    };
}
