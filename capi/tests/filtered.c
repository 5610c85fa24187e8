// Spawns under a seccomp filter that kills every call outside a list. For x86_64.
// The program that is spawned inherits the filter. So it is this file again, built with -DPROGRAM, and only exits.
#define _GNU_SOURCE
#include <sys/syscall.h>

#define PROGRAM_STATUS 42

#ifdef PROGRAM
void _start(void) { __asm__ volatile("syscall" : : "a"(SYS_exit_group), "D"(PROGRAM_STATUS)); }
#else

#include <errno.h>
#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <spawn.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CALL(name) {SYS_##name, #name}
#define MUST(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

static const struct { unsigned number; const char *name; } allowed[] = {
    // Any spawn.
    CALL(clone3), CALL(close), CALL(execve), CALL(exit_group), CALL(pipe2), CALL(read), CALL(rt_sigaction),
    CALL(rt_sigprocmask), CALL(wait4), CALL(write),
    // The file actions and attributes.
    CALL(chdir), CALL(dup3), CALL(fcntl), CALL(fstat), CALL(openat), CALL(setpgid), CALL(setsid),
};

enum {
    SEARCHES = 1,
    HAS_OPTIONS = 2,
    NEW_SESSION = 4,
    EXEC_FAILS = 8,
    TABLE_IS_FULL = 16,
    CASES = 32,
};

// The result of a case is a wait status. A spawned child that the filter kills is passed on as this exit status.
enum { CHILD_WAS_KILLED = 100, WRONG_RESULT = 101 };

// `withheld` is the index of a call to leave out, or -1.
static void install_filter(int withheld) {
    struct sock_filter code[2 * COUNT(allowed) + 5] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, arch)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, AUDIT_ARCH_X86_64, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
    };
    unsigned short length = 4;
    for (int index = 0; index < (int)COUNT(allowed); index++) {
        if (index == withheld) continue;
        code[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, allowed[index].number, 0, 1);
        code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    }
    code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, code}) == 0);
}

static void add_options(posix_spawn_file_actions_t *actions, posix_spawnattr_t *attr) {
    MUST(posix_spawn_file_actions_addclose(actions, 0) == 0);
    MUST(posix_spawn_file_actions_addopen(actions, 1, "/dev/null", O_WRONLY, 0) == 0);
    MUST(posix_spawn_file_actions_adddup2(actions, 1, 2) == 0);
    MUST(posix_spawn_file_actions_adddup2(actions, 2, 2) == 0);
    MUST(posix_spawn_file_actions_addchdir_np(actions, ".") == 0);
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGPIPE);
    MUST(posix_spawnattr_setsigmask(attr, &signals) == 0);
    MUST(posix_spawnattr_setsigdefault(attr, &signals) == 0);
    MUST(posix_spawnattr_setflags(attr, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP) == 0);
}

static _Noreturn void spawn_under_filter(int traits, int withheld) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attr;
    MUST(posix_spawn_file_actions_init(&actions) == 0 && posix_spawnattr_init(&attr) == 0);
    if (traits & HAS_OPTIONS) add_options(&actions, &attr);
    if (traits & NEW_SESSION) MUST(posix_spawnattr_setflags(&attr, POSIX_SPAWN_SETSID) == 0);
    if (traits & TABLE_IS_FULL) {
        MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
        while (dup(2) >= 0) continue;
        MUST(errno == EMFILE);
    }
    install_filter(withheld);

    char *argv[] = {traits & EXEC_FAILS ? "missing" : "program", NULL};
    // A process's first spawn differs from its later ones.
    for (int round = 0; round < 3; round++) {
        pid_t pid;
        int status;
        int error = (traits & SEARCHES ? posix_spawnp : posix_spawn)(&pid, argv[0], &actions, &attr, argv, environ);
        if (error == 0 && waitpid(pid, &status, 0) != pid) _exit(WRONG_RESULT);
        if (error == 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS) _exit(CHILD_WAS_KILLED);
        if (error != (traits & EXEC_FAILS ? ENOENT : 0)) _exit(WRONG_RESULT);
        if (error == 0 && status != W_EXITCODE(PROGRAM_STATUS, 0)) _exit(WRONG_RESULT);
    }
    _exit(0);
}

// This process never spawns, so each case starts with the library's state untouched.
static int run_case(int traits, int withheld) {
    int status;
    pid_t pid = fork();
    if (pid == 0) spawn_under_filter(traits, withheld);
    MUST(pid > 0 && waitpid(pid, &status, 0) == pid);
    return status;
}

static int kills_without(int withheld) {
    for (int traits = 0; traits < CASES; traits++) {
        int status = run_case(traits, withheld);
        if (WIFSIGNALED(status) ? WTERMSIG(status) == SIGSYS : WEXITSTATUS(status) == CHILD_WAS_KILLED) return 1;
    }
    return 0;
}

int main(void) {
    MUST(setenv("PATH", "/nowhere:.", 1) == 0);
    MUST(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    int failures = 0;
    for (int traits = 0; traits < CASES; traits++) {
        int status = run_case(traits, -1);
        if (status == 0) continue;
        fprintf(stderr, "case %d ended with wait status %#x; strace -f shows the call\n", traits, status);
        failures++;
    }
    // The control: the filter does kill, and the list has nothing to spare.
    for (int index = 0; index < (int)COUNT(allowed); index++) {
        // Only a child that has failed writes. Its errno is in shared memory by then, so its death would not show.
        if (allowed[index].number == SYS_write || kills_without(index)) continue;
        fprintf(stderr, "nothing is killed without %s\n", allowed[index].name);
        failures++;
    }
    if (failures == 0) printf("%d cases passed with %zu calls\n", CASES, COUNT(allowed));
    return failures != 0;
}
#endif
