//! The cases of `capi/tests/interface.c`, through `rawspawn-posix`.

use std::ffi::{c_char, c_int, c_short};
use std::mem::zeroed;
use std::ptr::{null, null_mut};

use libc::{EBADF, EINVAL, ENOENT, ENOMEM, sigaddset, sigismember};
use rawspawn_posix::*;

use crate::support::*;

/// Makes a test whose whole body calls C's functions.
macro_rules! in_c {
    (fn $name:ident() $body:block) => {
        isolated!(
            fn $name() {
                // SAFETY: the pointers lead to local variables and literals, and the test has its process to itself.
                unsafe { $body }
            }
        );
    };
}

unsafe extern "C" {
    static mut environ: *const *mut c_char;
}

fn list(strings: &[&'static CStr]) -> Vec<*mut c_char> {
    let pointers = strings.iter().map(|string| string.as_ptr().cast_mut());
    pointers.chain([null_mut()]).collect()
}

/// It is -1 for a child that was killed.
fn next_exit_status() -> c_int {
    let (_, status) = rustix::process::wait(rustix::process::WaitOptions::empty())
        .unwrap()
        .unwrap();
    status.exit_status().unwrap_or(-1)
}

/// The exit status of a script, or the spawn's errno, negated.
unsafe fn shell(
    script: &CStr,
    actions: *const posix_spawn_file_actions_t,
    attr: *const posix_spawnattr_t,
) -> c_int {
    let argv = [c"sh".as_ptr(), c"-c".as_ptr(), script.as_ptr(), null()];
    // SAFETY: the caller's objects are initialised.
    match unsafe {
        posix_spawn(
            null_mut(),
            c"/bin/sh".as_ptr(),
            actions,
            attr,
            argv.as_ptr().cast(),
            null(),
        )
    } {
        0 => next_exit_status(),
        errno => -errno,
    }
}

fn new_attr() -> posix_spawnattr_t {
    // SAFETY: the object is integers throughout. It is first filled with what `init` has to clear.
    unsafe {
        let mut attr: posix_spawnattr_t = zeroed();
        std::ptr::from_mut(&mut attr).write_bytes(0xff, 1);
        assert_eq!(posix_spawnattr_init(&mut attr), 0);
        attr
    }
}

fn new_actions() -> posix_spawn_file_actions_t {
    // SAFETY: as in `new_attr`.
    unsafe {
        let mut actions: posix_spawn_file_actions_t = zeroed();
        std::ptr::from_mut(&mut actions).write_bytes(0xff, 1);
        assert_eq!(posix_spawn_file_actions_init(&mut actions), 0);
        actions
    }
}

unsafe fn get<T>(
    attr: &posix_spawnattr_t,
    getter: unsafe extern "C" fn(*const posix_spawnattr_t, *mut T) -> c_int,
) -> T {
    // SAFETY: the caller's type is integers throughout.
    unsafe {
        let mut value = zeroed();
        assert_eq!(getter(attr, &mut value), 0);
        value
    }
}

fn require_pidfds() {
    if spawn_pidfd(Program::Path(TRUE), &[], &PLAIN, &[TRUE], &[])
        .map(|it| wait(it.0))
        .is_err()
    {
        leave_to_other_platforms("pidfds");
    }
}

#[apply(in_c)]
fn null_pointers_are_accepted() {
    std::env::set_var("LEAKED", "1");
    assert_eq!(shell(c"exit ${LEAKED:-7}", null(), null()), 7);
    require_pidfds();
    let (before, argv) = (open_descriptors(), list(&[TRUE]));
    assert_eq!(
        pidfd_spawn(
            null_mut(),
            TRUE.as_ptr(),
            null(),
            null(),
            argv.as_ptr(),
            null()
        ),
        0
    );
    assert_eq!((next_exit_status(), open_descriptors()), (0, before));
}

#[apply(in_c)]
fn errors_are_returned_and_the_id_is_kept() {
    let (argv, mut pid) = (list(&[c"x"]), 42);
    assert_eq!(
        posix_spawn(
            &mut pid,
            MISSING.as_ptr(),
            null(),
            null(),
            argv.as_ptr(),
            environ
        ),
        ENOENT
    );
    assert_eq!(pid, 42);
    assert_no_children();
}

#[apply(in_c)]
fn the_callers_path_is_searched() {
    let (argv, envp) = (list(&[c"sh", c"-c", c"exit 3"]), list(&[c"PATH=/bin"]));
    let useless = list(&[
        c"",
        c"PATH",
        c"PATHS=/bin",
        c"PATH=/no/such/place",
        c"PATH=/bin",
    ]);
    environ = useless.as_ptr();
    assert_eq!(
        posix_spawnp(
            null_mut(),
            argv[0],
            null(),
            null(),
            argv.as_ptr(),
            envp.as_ptr()
        ),
        ENOENT
    );
    environ = null();
    assert_eq!(
        posix_spawnp(
            null_mut(),
            argv[0],
            null(),
            null(),
            argv.as_ptr(),
            useless.as_ptr()
        ),
        0
    );
    assert_eq!(next_exit_status(), 3);
}

#[apply(in_c)]
fn attributes_read_back() {
    let (mut attr, mut set, mut param) = (new_attr(), zeroed(), zeroed::<libc::sched_param>());
    assert_eq!(
        (
            get(&attr, posix_spawnattr_getflags),
            get(&attr, posix_spawnattr_getpgroup)
        ),
        (0, 0)
    );
    assert_eq!(
        sigismember(&get(&attr, posix_spawnattr_getsigdefault), libc::SIGINT),
        0
    );

    assert_eq!(
        [0x1ff, 0x200, -1].map(|flags| posix_spawnattr_setflags(&mut attr, flags)),
        [0, EINVAL, EINVAL]
    );
    let policies = [libc::SCHED_BATCH, libc::SCHED_IDLE, 4];
    assert_eq!(
        policies.map(|policy| posix_spawnattr_setschedpolicy(&mut attr, policy)),
        [0, 0, EINVAL]
    );
    param.sched_priority = 9;
    assert_eq!(posix_spawnattr_setschedparam(&mut attr, &param), 0);
    assert_eq!(posix_spawnattr_setpgroup(&mut attr, 77), 0);
    assert_eq!(posix_spawnattr_setcgroup_np(&mut attr, 78), 0);
    sigaddset(&mut set, libc::SIGHUP);
    assert_eq!(posix_spawnattr_setsigmask(&mut attr, &set), 0);
    sigaddset(&mut set, libc::SIGINT);
    assert_eq!(posix_spawnattr_setsigdefault(&mut attr, &set), 0);

    assert_eq!(get(&attr, posix_spawnattr_getflags), 0x1ff);
    let getters = [
        posix_spawnattr_getpgroup,
        posix_spawnattr_getcgroup_np,
        posix_spawnattr_getschedpolicy,
    ];
    assert_eq!(
        getters.map(|getter| get(&attr, getter)),
        [77, 78, libc::SCHED_IDLE]
    );
    assert_eq!(get(&attr, posix_spawnattr_getschedparam).sched_priority, 9);
    let (mask, default) = (
        get(&attr, posix_spawnattr_getsigmask),
        get(&attr, posix_spawnattr_getsigdefault),
    );
    assert_eq!(
        [libc::SIGHUP, libc::SIGINT].map(|signal| sigismember(&mask, signal)),
        [1, 0]
    );
    assert_eq!(sigismember(&default, libc::SIGINT), 1);
    assert_eq!(posix_spawnattr_destroy(&mut attr), 0);
}

#[apply(in_c)]
fn values_count_only_with_their_flags() {
    let mut attr = new_attr();
    posix_spawnattr_setpgroup(&mut attr, -1);
    posix_spawnattr_setcgroup_np(&mut attr, -1);
    let results = [
        POSIX_SPAWN_USEVFORK,
        POSIX_SPAWN_SETPGROUP as c_short,
        POSIX_SPAWN_SETCGROUP,
    ]
    .map(|flags| {
        posix_spawnattr_setflags(&mut attr, flags);
        shell(c"exit 0", null(), &attr)
    });
    assert_eq!(results, [0, -EINVAL, -EINVAL]);
}

#[apply(in_c)]
fn a_bad_cgroup_descriptor_fails_as_in_clone3() {
    let mut attr = new_attr();
    posix_spawnattr_setflags(&mut attr, POSIX_SPAWN_SETCGROUP);
    let results = [-1, libc::AT_FDCWD, c_int::MIN, 50, c_int::MAX].map(|fd| {
        assert_eq!(posix_spawnattr_setcgroup_np(&mut attr, fd), 0);
        -shell(c"exit 0", null(), &attr)
    });
    assert_eq!(results, [EINVAL, EINVAL, EINVAL, EBADF, EBADF]);
    assert_no_children();
}

#[apply(in_c)]
fn an_ignored_sigpipe_stays_ignored() {
    let (mut attr, mut set) = (new_attr(), zeroed());
    libc::sigfillset(&mut set);
    posix_spawnattr_setsigdefault(&mut attr, &set);
    ignore(Signal::PIPE.into());
    assert_eq!(shell(c"kill -PIPE $$", null(), &attr), 0);
    posix_spawnattr_setflags(&mut attr, POSIX_SPAWN_SETSIGDEF as c_short);
    assert_eq!(shell(c"kill -PIPE $$", null(), &attr), -1);
}

#[apply(in_c)]
fn impossible_descriptors_are_refused_when_added() {
    limit_descriptors(100);
    let actions = &mut new_actions();
    for fd in [-1, c_int::MIN, 100, c_int::MAX] {
        let results = [
            posix_spawn_file_actions_addopen(actions, fd, c"/".as_ptr(), libc::O_RDONLY, 0),
            posix_spawn_file_actions_addclose(actions, fd),
            posix_spawn_file_actions_adddup2(actions, fd, 1),
            posix_spawn_file_actions_adddup2(actions, 1, fd),
            posix_spawn_file_actions_addfchdir(actions, fd),
            posix_spawn_file_actions_addclosefrom_np(actions, fd),
            posix_spawn_file_actions_addtcsetpgrp_np(actions, fd),
        ];
        assert_eq!(results, [EBADF; 7]);
    }
    assert_eq!(posix_spawn_file_actions_addclose(actions, 99), 0);
    assert_eq!(shell(c"exit 0", actions, null()), 0);
}

#[apply(in_c)]
fn paths_are_copied_when_added_and_freed_with_the_object() {
    let in_use = allocations::bytes_in_use();
    let actions = &mut new_actions();
    // Each of these strings is overwritten when it is freed.
    assert_eq!(
        posix_spawn_file_actions_addchdir(actions, c_string("/").as_ptr()),
        0
    );
    assert_eq!(
        posix_spawn_file_actions_addopen(actions, 5, c_string("dev").as_ptr(), libc::O_RDONLY, 0),
        0
    );
    for _ in 0..20 {
        assert_eq!(
            posix_spawn_file_actions_addchdir_np(actions, c_string("/bin").as_ptr()),
            0
        );
    }
    assert_eq!(posix_spawn_file_actions_addfchdir_np(actions, 5), 0);
    assert_eq!(shell(c"test -c null", actions, null()), 0);
    assert_eq!(posix_spawn_file_actions_destroy(actions), 0);
    assert_eq!(allocations::bytes_in_use(), in_use);
}

#[apply(in_c)]
fn a_full_memory_leaves_the_object_usable() {
    let actions = &mut new_actions();
    posix_spawn_file_actions_addchdir(actions, c"/dev".as_ptr());
    let results = allocations::with_full_memory(|| {
        [
            posix_spawn_file_actions_addopen(actions, 5, MISSING.as_ptr(), libc::O_RDONLY, 0),
            posix_spawn_file_actions_addchdir(actions, MISSING.as_ptr()),
            (0..1000)
                .map(|_| posix_spawn_file_actions_addclose(actions, 9))
                .max()
                .unwrap(),
            shell(c"test -c null", actions, null()),
        ]
    });
    assert_eq!(results, [ENOMEM, ENOMEM, ENOMEM, 0]);
    assert_eq!(
        posix_spawn_file_actions_addchdir(actions, c"..".as_ptr()),
        0
    );
    assert_eq!(shell(c"test -d dev", actions, null()), 0);
}

#[apply(in_c)]
fn pidfds_name_their_process() {
    require_pidfds();
    if !sandbox::has_proc() {
        leave_to_other_platforms("/proc");
    }
    let (argv, mut pidfd) = (list(&[c"sh", c"-c", c"exit 4"]), -1);
    assert_eq!(
        pidfd_spawnp(&mut pidfd, argv[0], null(), null(), argv.as_ptr(), environ),
        0
    );
    assert!(is_cloexec(pidfd));
    assert_eq!(exit_status(Pid::from_raw(pidfd_getpid(pidfd)).unwrap()), 4);
    let failure = |fd| (pidfd_getpid(fd), confinement::last_errno());
    assert_eq!(failure(pidfd), (-1, Errno::SRCH));
    close(pidfd);
    assert_eq!([pidfd, 1, -1].map(failure), [(-1, Errno::BADF); 3]);
}
