//! Holding system calls and making them fail, from outside the process.

use libc::{BPF_JEQ, BPF_RET, c_long};
use rustix::net;

use super::sandbox::{NUMBER, install, jump, load, statement};
use super::*;

/// Decides, call by call, what happens to a fork and its descendants.
pub struct Supervisor(OwnedFd);

/// A system call that waits for the supervisor.
pub struct Call {
    id: u64,
    pub caller: Pid,
    pub number: c_long,
    pub arguments: [u64; 6],
}

impl Supervisor {
    /// Runs `body` in a fork, whose `calls` come here. With none named, nearly all do.
    pub fn of_fork(calls: &[c_long], body: impl FnOnce()) -> (Self, Pid) {
        require_real_kernel("seccomp");
        let notify = statement(BPF_RET, libc::SECCOMP_RET_USER_NOTIF);
        let allow = statement(BPF_RET, libc::SECCOMP_RET_ALLOW);
        let (listed, verdict, others) = match calls {
            [] => (&[SEND_MESSAGE, libc::SYS_exit_group][..], allow, notify),
            _ => (calls, notify, allow),
        };
        let mut filter = vec![load(NUMBER)];
        filter.extend(
            listed
                .iter()
                .flat_map(|&call| [jump(BPF_JEQ, call as u32, 0, 1), verdict]),
        );
        filter.push(others);

        // On x86, rustix's first call looks up the vDSO, which must not wait for the supervisor.
        let _ = rustix::process::getpid();
        let (ours, theirs) = std::os::unix::net::UnixDatagram::pair().unwrap();
        let mut space = [std::mem::MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let pid = in_fork(|| {
            let listener = install(filter, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER) as RawFd;
            // SAFETY: it was just opened.
            let fds = [unsafe { BorrowedFd::borrow_raw(listener) }];
            let mut control = net::SendAncillaryBuffer::new(&mut space);
            control.push(net::SendAncillaryMessage::ScmRights(&fds));
            net::sendmsg(&theirs, &[], &mut control, net::SendFlags::empty()).unwrap();
            close(listener);
            body();
        });
        let mut control = net::RecvAncillaryBuffer::new(&mut space);
        net::recvmsg(&ours, &mut [], &mut control, net::RecvFlags::CMSG_CLOEXEC).unwrap();
        let Some(net::RecvAncillaryMessage::ScmRights(mut fds)) = control.drain().next() else {
            panic!("no listener came");
        };
        (Self(fds.next().unwrap()), pid)
    }

    /// Waits for a call. `None` means that its caller has died of a signal meanwhile.
    pub fn next_call(&mut self) -> Option<Call> {
        // SAFETY: the kernel wants zeroes, and writes one notification.
        let notice = unsafe {
            let mut notice: libc::seccomp_notif = std::mem::zeroed();
            let status = libc::ioctl(self.0.as_raw_fd(), NOTIFY_RECEIVE as _, &mut notice);
            (status == 0).then_some(notice)?
        };
        Some(Call {
            id: notice.id,
            caller: Pid::from_raw(notice.pid as i32).unwrap(),
            number: notice.data.nr.into(),
            arguments: notice.data.args,
        })
    }

    pub fn allow(&self, call: &Call) {
        self.answer(call, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32);
    }

    /// Allows whatever else comes, for as long as the test lasts.
    pub fn allow_the_rest(mut self) {
        thread::spawn(move || {
            loop {
                self.next_call().inspect(|call| self.allow(call));
            }
        });
    }

    pub fn fail(&self, call: &Call, errno: Errno) {
        self.answer(call, -errno.raw_os_error(), 0);
    }

    fn answer(&self, call: &Call, error: i32, flags: u32) {
        let answer = libc::seccomp_notif_resp {
            id: call.id,
            val: 0,
            error,
            flags,
        };
        // SAFETY: the kernel reads one answer. It is refused if the caller has been killed.
        unsafe { libc::ioctl(self.0.as_raw_fd(), NOTIFY_SEND as _, &answer) };
    }
}

/// Readable while a call waits.
impl AsFd for Supervisor {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(not(target_arch = "x86"))]
const SEND_MESSAGE: c_long = libc::SYS_sendmsg;
#[cfg(target_arch = "x86")]
const SEND_MESSAGE: c_long = libc::SYS_socketcall;

const NOTIFY_RECEIVE: u32 = 0xc050_2100;
const NOTIFY_SEND: u32 = 0xc018_2101;
