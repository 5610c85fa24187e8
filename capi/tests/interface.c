/* The C interface, as a C program sees it. It asks `sh` what a child sees.
 * Link it with --wrap=malloc and --wrap=realloc, by which it plays a full memory. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rawspawn.h"

static int passed, failed;

#define EXPECT(actual, expected) expect(__LINE__, #actual, (actual), (expected))

static void expect(int line, const char *text, long actual, long expected) {
    if (actual == expected) {
        passed++;
    } else {
        failed++;
        printf("line %d: %s is %ld, not %ld\n", line, text, actual, expected);
    }
}

static int memory_is_full;
void *__real_malloc(size_t), *__real_realloc(void *, size_t);
void *__wrap_malloc(size_t size) { return memory_is_full ? NULL : __real_malloc(size); }
void *__wrap_realloc(void *old, size_t size) { return memory_is_full ? NULL : __real_realloc(old, size); }

static int exit_status(pid_t pid) {
    int status;
    return waitpid(pid, &status, 0) > 0 && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

/* The exit status of a script, or the spawn's errno, negated. */
static int run(char *script, const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attr) {
    char *argv[] = {"sh", "-c", script, NULL};
    pid_t pid;
    int error = posix_spawn(&pid, "/bin/sh", actions, attr, argv, NULL);
    return error ? -error : exit_status(pid);
}

static void null_pointers_are_accepted(void) {
    char *argv[] = {"sh", "-c", "exit ${LEAKED:-7}", NULL};
    setenv("LEAKED", "1", 1);
    EXPECT(posix_spawn(NULL, "/bin/sh", NULL, NULL, argv, NULL), 0);
    EXPECT(exit_status(-1), 7);

    int lowest_free = dup(1);
    close(lowest_free);
    EXPECT(pidfd_spawn(NULL, "/bin/sh", NULL, NULL, argv, NULL), 0);
    EXPECT(exit_status(-1), 7);
    for (int fd = lowest_free; fd < lowest_free + 3; fd++) EXPECT(fcntl(fd, F_GETFD), -1);
}

static void errors_are_returned_and_errno_is_kept(void) {
    char *argv[] = {"x", NULL};
    pid_t pid = 42;
    errno = EDOM;
    EXPECT(posix_spawn(&pid, "/no/such/program", NULL, NULL, argv, environ), ENOENT);
    EXPECT(errno, EDOM);
    EXPECT(pid, 42);
    EXPECT(wait(NULL), -1);
}

static void the_callers_path_is_searched(void) {
    char *argv[] = {"sh", "-c", "exit 3", NULL}, *envp[] = {"PATH=/bin", NULL}, **saved = environ;
    char *useless[] = {"", "PATH", "PATHS=/bin", "PATH=/no/such/place", "PATH=/bin", NULL};
    pid_t pid;
    environ = useless;
    EXPECT(posix_spawnp(&pid, "sh", NULL, NULL, argv, envp), ENOENT);
    environ = NULL;
    EXPECT(posix_spawnp(&pid, "sh", NULL, NULL, argv, useless), 0);
    environ = saved;
    EXPECT(exit_status(pid), 3);
}

static void attributes_read_back_and_stay_in_their_object(void) {
    struct { posix_spawnattr_t attr; int after; } boxed;
    posix_spawnattr_t *attr = &boxed.attr;
    struct sched_param param = {.sched_priority = 9};
    sigset_t set;
    short flags;
    int number;

    memset(&boxed, -1, sizeof boxed);
    EXPECT(posix_spawnattr_init(attr), 0);
    EXPECT(posix_spawnattr_getflags(attr, &flags) ? -1 : flags, 0);
    EXPECT(posix_spawnattr_getpgroup(attr, &number) ? -1 : number, 0);
    EXPECT(posix_spawnattr_getsigdefault(attr, &set) ? -1 : sigismember(&set, SIGINT), 0);

    EXPECT(posix_spawnattr_setflags(attr, 0x1ff), 0);
    EXPECT(posix_spawnattr_setflags(attr, 0x200), EINVAL);
    EXPECT(posix_spawnattr_setflags(attr, -1), EINVAL);
    EXPECT(posix_spawnattr_setpgroup(attr, 77), 0);
    EXPECT(posix_spawnattr_setcgroup_np(attr, 78), 0);
    EXPECT(posix_spawnattr_setschedparam(attr, &param), 0);
    EXPECT(posix_spawnattr_setschedpolicy(attr, SCHED_BATCH), 0);
    EXPECT(posix_spawnattr_setschedpolicy(attr, SCHED_IDLE), 0);
    EXPECT(posix_spawnattr_setschedpolicy(attr, 4), EINVAL);
    sigemptyset(&set);
    sigaddset(&set, 64);
    EXPECT(posix_spawnattr_setsigmask(attr, &set), 0);
    sigaddset(&set, SIGINT);
    EXPECT(posix_spawnattr_setsigdefault(attr, &set), 0);

    param.sched_priority = 0;
    EXPECT(posix_spawnattr_getflags(attr, &flags) ? -1 : flags, 0x1ff);
    EXPECT(posix_spawnattr_getpgroup(attr, &number) ? -1 : number, 77);
    EXPECT(posix_spawnattr_getcgroup_np(attr, &number) ? -1 : number, 78);
    EXPECT(posix_spawnattr_getschedparam(attr, &param) ? -1 : param.sched_priority, 9);
    EXPECT(posix_spawnattr_getschedpolicy(attr, &number) ? -1 : number, SCHED_IDLE);
    EXPECT(posix_spawnattr_getsigmask(attr, &set) ? -1 : sigismember(&set, 64), 1);
    EXPECT(sigismember(&set, SIGINT), 0);
    EXPECT(posix_spawnattr_getsigdefault(attr, &set) ? -1 : sigismember(&set, SIGINT), 1);
    EXPECT(posix_spawnattr_destroy(attr), 0);
    EXPECT(boxed.after, -1);
}

static void values_count_only_with_their_flags(void) {
    posix_spawnattr_t attr;
    posix_spawnattr_init(&attr);
    posix_spawnattr_setpgroup(&attr, -1);
    posix_spawnattr_setcgroup_np(&attr, -1);
    posix_spawnattr_setflags(&attr, POSIX_SPAWN_USEVFORK);
    EXPECT(run("exit 0", NULL, &attr), 0);
    posix_spawnattr_setflags(&attr, POSIX_SPAWN_SETPGROUP);
    EXPECT(run("exit 0", NULL, &attr), -EINVAL);
    posix_spawnattr_setflags(&attr, POSIX_SPAWN_SETCGROUP);
    EXPECT(run("exit 0", NULL, &attr), -EINVAL);
}

static int run_in_cgroup(int fd) {
    posix_spawnattr_t attr;
    posix_spawnattr_init(&attr);
    posix_spawnattr_setflags(&attr, POSIX_SPAWN_SETCGROUP);
    EXPECT(posix_spawnattr_setcgroup_np(&attr, fd), 0);
    return run("exit 0", NULL, &attr);
}

static void a_bad_cgroup_descriptor_fails_as_in_clone3(void) {
    int closed = fcntl(1, F_DUPFD, 50);
    EXPECT(close(closed), 0);
    EXPECT(run_in_cgroup(-1), -EINVAL);
    EXPECT(run_in_cgroup(AT_FDCWD), -EINVAL);
    EXPECT(run_in_cgroup(INT_MIN), -EINVAL);
    EXPECT(run_in_cgroup(closed), -EBADF);
    EXPECT(run_in_cgroup(INT_MAX), -EBADF);
    EXPECT(wait(NULL), -1);
}

static void an_ignored_sigpipe_stays_ignored(void) {
    posix_spawnattr_t attr;
    sigset_t set;
    sigfillset(&set);
    posix_spawnattr_init(&attr);
    posix_spawnattr_setsigdefault(&attr, &set);
    signal(SIGPIPE, SIG_IGN);
    EXPECT(run("kill -PIPE $$", NULL, &attr), 0);
    posix_spawnattr_setflags(&attr, POSIX_SPAWN_SETSIGDEF);
    EXPECT(run("kill -PIPE $$", NULL, &attr), -1);
}

static void impossible_descriptors_are_refused_when_added(void) {
    struct rlimit limit;
    posix_spawn_file_actions_t actions;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = 100;
    setrlimit(RLIMIT_NOFILE, &limit);
    posix_spawn_file_actions_init(&actions);
    int numbers[] = {-1, INT_MIN, 100, INT_MAX};
    for (int *fd = numbers; fd < numbers + 4; fd++) {
        EXPECT(posix_spawn_file_actions_addopen(&actions, *fd, "/", O_RDONLY, 0), EBADF);
        EXPECT(posix_spawn_file_actions_addclose(&actions, *fd), EBADF);
        EXPECT(posix_spawn_file_actions_adddup2(&actions, *fd, 1), EBADF);
        EXPECT(posix_spawn_file_actions_adddup2(&actions, 1, *fd), EBADF);
        EXPECT(posix_spawn_file_actions_addfchdir(&actions, *fd), EBADF);
        EXPECT(posix_spawn_file_actions_addclosefrom_np(&actions, *fd), EBADF);
        EXPECT(posix_spawn_file_actions_addtcsetpgrp_np(&actions, *fd), EBADF);
    }
    EXPECT(posix_spawn_file_actions_addclose(&actions, 99), 0);
    EXPECT(run("exit 0", &actions, NULL), 0);
    posix_spawn_file_actions_destroy(&actions);
}

static void paths_are_copied_when_added(void) {
    struct { posix_spawn_file_actions_t actions; int after; } boxed = {.after = -1};
    posix_spawn_file_actions_t *actions = &boxed.actions;
    char path[8];
    posix_spawn_file_actions_init(actions);
    EXPECT(posix_spawn_file_actions_addchdir(actions, strcpy(path, "/")), 0);
    EXPECT(posix_spawn_file_actions_addopen(actions, 5, strcpy(path, "dev"), O_RDONLY, 0), 0);
    EXPECT(posix_spawn_file_actions_addchdir_np(actions, strcpy(path, "bin")), 0);
    EXPECT(posix_spawn_file_actions_addfchdir_np(actions, 5), 0);
    strcpy(path, "gone");
    EXPECT(run("test -c null", actions, NULL), 0);
    EXPECT(posix_spawn_file_actions_destroy(actions), 0);
    EXPECT(boxed.after, -1);
}

static void a_full_memory_leaves_the_object_usable(void) {
    posix_spawn_file_actions_t actions;
    int error = 0;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addchdir(&actions, "/dev");
    memory_is_full = 1;
    int open_error = posix_spawn_file_actions_addopen(&actions, 5, "/missing", O_RDONLY, 0);
    int chdir_error = posix_spawn_file_actions_addchdir(&actions, "/missing");
    for (int count = 0; !error && count < 1000; count++) error = posix_spawn_file_actions_addclose(&actions, 9);
    int status = run("test -c null", &actions, NULL);
    memory_is_full = 0;
    EXPECT(open_error, ENOMEM);
    EXPECT(chdir_error, ENOMEM);
    EXPECT(error, ENOMEM);
    EXPECT(status, 0);
    EXPECT(posix_spawn_file_actions_addchdir(&actions, ".."), 0);
    EXPECT(run("test -d dev", &actions, NULL), 0);
    posix_spawn_file_actions_destroy(&actions);
}

static void pidfds_name_their_process(void) {
    char *argv[] = {"sh", "-c", "exit 4", NULL};
    int pidfd;
    EXPECT(pidfd_spawnp(&pidfd, "sh", NULL, NULL, argv, environ), 0);
    EXPECT(fcntl(pidfd, F_GETFD), FD_CLOEXEC);
    pid_t pid = pidfd_getpid(pidfd);
    EXPECT(pid > 0 && exit_status(pid) == 4, 1);
    EXPECT(pidfd_getpid(pidfd) == -1 ? errno : 0, ESRCH);
    close(pidfd);
    EXPECT(pidfd_getpid(pidfd) == -1 ? errno : 0, EBADF);
    EXPECT(pidfd_getpid(1) == -1 ? errno : 0, EBADF);
    EXPECT(pidfd_getpid(-1) == -1 ? errno : 0, EBADF);
}

static void *spawn_while_cancelled(void *error) {
    char *argv[] = {"x", NULL};
    pthread_cancel(pthread_self());
    /* A failure takes the most calls: it reads, closes and waits. */
    *(int *)error = posix_spawnp(NULL, "no-such-program", NULL, NULL, argv, environ);
    pthread_testcancel();
    return NULL;
}

static void spawning_is_no_cancellation_point(void) {
    pthread_t thread;
    void *result;
    int error = 0;
    pthread_create(&thread, NULL, spawn_while_cancelled, &error);
    pthread_join(thread, &result);
    EXPECT(error, ENOENT);
    EXPECT(result == PTHREAD_CANCELED, 1);
}

int main(void) {
    setenv("PATH", "/usr/bin:/bin", 1);
    null_pointers_are_accepted();
    errors_are_returned_and_errno_is_kept();
    the_callers_path_is_searched();
    attributes_read_back_and_stay_in_their_object();
    values_count_only_with_their_flags();
    a_bad_cgroup_descriptor_fails_as_in_clone3();
    an_ignored_sigpipe_stays_ignored();
    impossible_descriptors_are_refused_when_added();
    paths_are_copied_when_added();
    a_full_memory_leaves_the_object_usable();
    pidfds_name_their_process();
    spawning_is_no_cancellation_point();
    /* The host's own users of spawn.h must get on with ours. */
    EXPECT(system("exit 5"), 5 << 8);
    EXPECT(pclose(popen("exit 6", "r")), 6 << 8);
    printf("%d passed, %d failed\n", passed, failed);
    return failed != 0;
}
