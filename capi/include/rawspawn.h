/* What librawspawn_c has beyond an older <spawn.h>. Include it in place of that header. */

#ifndef RAWSPAWN_H
#define RAWSPAWN_H

#include <spawn.h>
#include <sys/types.h>

#ifndef POSIX_SPAWN_SETSID
#define POSIX_SPAWN_SETSID 0x80
#endif
#ifndef POSIX_SPAWN_SETCGROUP
#define POSIX_SPAWN_SETCGROUP 0x100
#endif

/* In C++, a declaration that the system's header has too must agree with it about exceptions. */
#ifdef __THROW
#define RAWSPAWN_NOTHROW __THROW
#else
#define RAWSPAWN_NOTHROW
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* These return 0 or an errno. */

int posix_spawn_file_actions_addchdir(posix_spawn_file_actions_t *, const char *path) RAWSPAWN_NOTHROW;
int posix_spawn_file_actions_addfchdir(posix_spawn_file_actions_t *, int fd) RAWSPAWN_NOTHROW;

/* Closes `first` and every higher descriptor. */
int posix_spawn_file_actions_addclosefrom_np(posix_spawn_file_actions_t *, int first) RAWSPAWN_NOTHROW;

/* Makes the child's process group the foreground group of the terminal `fd`. */
int posix_spawn_file_actions_addtcsetpgrp_np(posix_spawn_file_actions_t *, int fd) RAWSPAWN_NOTHROW;

/* The open cgroup directory in which POSIX_SPAWN_SETCGROUP starts the child. */
int posix_spawnattr_getcgroup_np(const posix_spawnattr_t *, int *cgroup) RAWSPAWN_NOTHROW;
int posix_spawnattr_setcgroup_np(posix_spawnattr_t *, int cgroup) RAWSPAWN_NOTHROW;

/* As posix_spawn and posix_spawnp, but they give a close-on-exec pidfd. ENOSYS before Linux 5.4. */
int pidfd_spawn(int *pidfd, const char *path, const posix_spawn_file_actions_t *,
                const posix_spawnattr_t *, char *const argv[], char *const envp[]);
int pidfd_spawnp(int *pidfd, const char *file, const posix_spawn_file_actions_t *,
                 const posix_spawnattr_t *, char *const argv[], char *const envp[]);

/* Returns the process id behind a pidfd, or -1 with errno set: EBADF if it is no pidfd, ESRCH if
 * the process has been reaped, EREMOTE if it is in another namespace, ENOENT without /proc. */
pid_t pidfd_getpid(int pidfd) RAWSPAWN_NOTHROW;

#ifdef __cplusplus
}
#endif

#undef RAWSPAWN_NOTHROW

#endif
