//! `<spawn.h>` out of a shared library, so that one piece of code drives both glibc and ours.

use std::ffi::{c_char, c_int, c_short, c_void};
use std::{mem, ptr};

use libc::{posix_spawn_file_actions_t as Actions, posix_spawnattr_t as Attr};

use super::case::{Case, Failure};
use crate::support::*;

pub struct CApi(*mut c_void);

/// Calls the library's function `name`, which must take arguments of these types.
macro_rules! call {
    ($api:expr, $name:expr, $($argument:expr => $type:ty),*) => {
        mem::transmute::<*mut c_void, unsafe extern "C" fn($($type),*) -> c_int>($api.find($name))($($argument),*)
    };
}

impl CApi {
    pub fn load(name: &CStr) -> Self {
        // SAFETY: neither library runs code when it is loaded.
        let library = unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        assert!(!library.is_null(), "cannot load {name:?}");
        Self(library)
    }

    fn find(&self, suffix: &str) -> *mut c_void {
        // SAFETY: the library is loaded.
        let symbol =
            unsafe { libc::dlsym(self.0, c_string(format!("posix_spawn{suffix}")).as_ptr()) };
        if symbol.is_null() {
            skip("needs glibc 2.35 or later");
        }
        symbol
    }

    pub fn spawn(&self, case: &Case, argv: &[&CStr]) -> Result<Pid, Failure> {
        let check = |errno, while_adding| match errno {
            0 => Ok(()),
            _ => Err(Failure {
                errno,
                while_adding,
            }),
        };
        let argv: Vec<_> = argv
            .iter()
            .map(|it| it.as_ptr())
            .chain([ptr::null()])
            .collect();
        let envp = [c"A=1".as_ptr(), ptr::null()];
        let (attr, mut pid) = (self.attributes(case), 0);
        // SAFETY: each function has the type that <spawn.h> gives it.
        unsafe {
            let mut actions: Actions = mem::zeroed();
            call!(self, "_file_actions_init", &mut actions => *mut Actions);
            let added = case
                .actions
                .iter()
                .try_for_each(|it| check(self.add(&mut actions, *it), true));
            let spawned = added.and_then(|()| {
                let errno = call!(self, if case.searches { "p" } else { "" },
                    &mut pid => *mut c_int, case.program.as_ptr() => *const c_char,
                    &actions => *const Actions, &attr => *const Attr,
                    argv.as_ptr() => *const *const c_char, envp.as_ptr() => *const *const c_char);
                check(errno, false)
            });
            call!(self, "_file_actions_destroy", &mut actions => *mut Actions);
            spawned.map(|()| Pid::from_raw(pid).unwrap())
        }
    }

    /// Spawns `path` with no actions, attributes, arguments or environment.
    pub fn spawn_plain(&self, path: &CStr) -> Pid {
        let (argv, envp, mut pid) = ([path.as_ptr(), ptr::null()], [ptr::null()], 0);
        // SAFETY: the function has the type that <spawn.h> gives it.
        let errno = unsafe {
            call!(self, "", &mut pid => *mut c_int, path.as_ptr() => *const c_char,
                ptr::null() => *const Actions, ptr::null() => *const Attr,
                argv.as_ptr() => *const *const c_char, envp.as_ptr() => *const *const c_char)
        };
        assert_eq!(errno, 0);
        Pid::from_raw(pid).unwrap()
    }

    fn add(&self, list: &mut Actions, action: FileAction<'_>) -> c_int {
        let name = |name| format!("_file_actions_add{name}");
        // SAFETY: each function has the type that <spawn.h> gives it.
        unsafe {
            let (kind, fd) = match action {
                FileAction::Open {
                    fd,
                    path,
                    flags,
                    mode,
                } => {
                    return call!(self, &name("open"), list => *mut Actions, fd => c_int,
                        path.as_ptr() => *const c_char, flags.bits() => u32, mode.bits() => u32);
                }
                FileAction::Dup2 { from, to } => {
                    return call!(self, &name("dup2"), list => *mut Actions, from => c_int, to => c_int);
                }
                FileAction::Chdir(path) => {
                    return call!(self, &name("chdir_np"), list => *mut Actions, path.as_ptr() => *const c_char);
                }
                FileAction::Close(fd) => ("close", fd),
                FileAction::Fchdir(fd) => ("fchdir_np", fd),
                FileAction::CloseFrom(fd) => ("closefrom_np", fd),
                FileAction::Tcsetpgrp(fd) => ("tcsetpgrp_np", fd),
                _ => unreachable!(),
            };
            call!(self, &name(kind), list => *mut Actions, fd => c_int)
        }
    }

    /// Every value is set, whatever the flags say.
    fn attributes(&self, case: &Case) -> Attr {
        let sigset = |signals: SignalSet| {
            let mut words = [0; 16];
            words[0] = signals.bits();
            words
        };
        let (default, mask) = (
            sigset(case.sigdefault),
            sigset(case.sigmask | real_time(32)),
        );
        // SAFETY: each function has the type that <spawn.h> gives it.
        unsafe {
            let mut attr: Attr = mem::zeroed();
            let it = &raw mut attr;
            let errnos = [
                call!(self, "attr_init", it => *mut Attr),
                call!(self, "attr_setflags", it => *mut Attr, case.flags.bits() as c_short => c_short),
                call!(self, "attr_setpgroup", it => *mut Attr, case.pgroup => c_int),
                call!(self, "attr_setsigdefault", it => *mut Attr, &default => *const [u64; 16]),
                call!(self, "attr_setsigmask", it => *mut Attr, &mask => *const [u64; 16]),
                call!(self, "attr_setschedpolicy", it => *mut Attr, case.policy as c_int => c_int),
                call!(self, "attr_setschedparam", it => *mut Attr, &case.priority => *const c_int),
            ];
            assert_eq!(errnos, [0; 7]);
            attr
        }
    }
}
