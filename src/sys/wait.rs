//! What the parent needs for waiting and signalling, and rustix does not offer.

use core::sync::atomic::{AtomicBool, Ordering};

use linux_raw_sys::general as kernel;

use super::call;
use crate::Errno;

/// Whether the kernel's pidfds can be polled and waited for, as they can since 5.4.
pub(crate) fn has_pidfds() -> bool {
    static IS_KNOWN_TO: AtomicBool = AtomicBool::new(false);
    IS_KNOWN_TO.load(Ordering::Relaxed) || {
        let options = kernel::WEXITED | kernel::WNOHANG;
        let args = [
            kernel::P_PIDFD as usize,
            i32::MAX as usize,
            0,
            options as usize,
        ];
        // SAFETY: no memory is passed, and no descriptor has this number.
        let has_them = unsafe { call(kernel::__NR_waitid, args) } == Err(Errno::BADF);
        IS_KNOWN_TO.store(has_them, Ordering::Relaxed);
        has_them
    }
}
