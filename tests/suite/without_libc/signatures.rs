//! This compiles only if each function of `rawspawn-posix` has the type that it has in the `libc` crate.

macro_rules! same_types {
    ($($name:ident)*) => {$(
        const _: () = _ = [rawspawn_posix::$name, libc::$name];
    )*};
}

same_types! {
    posix_spawn posix_spawnp posix_spawnattr_init
    posix_spawnattr_destroy posix_spawnattr_getflags posix_spawnattr_setflags
    posix_spawnattr_getpgroup posix_spawnattr_setpgroup posix_spawnattr_getsigdefault
    posix_spawnattr_setsigdefault posix_spawnattr_getsigmask posix_spawnattr_setsigmask
    posix_spawnattr_getschedparam posix_spawnattr_setschedparam posix_spawnattr_getschedpolicy
    posix_spawnattr_setschedpolicy posix_spawn_file_actions_init posix_spawn_file_actions_destroy
    posix_spawn_file_actions_addopen posix_spawn_file_actions_addclose posix_spawn_file_actions_adddup2
    posix_spawn_file_actions_addchdir_np posix_spawn_file_actions_addfchdir_np
}

#[cfg(target_env = "gnu")]
same_types! { posix_spawn_file_actions_addclosefrom_np posix_spawn_file_actions_addtcsetpgrp_np }
