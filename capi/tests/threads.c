/* Two threads spawn at once, for a sanitizer to watch. They share nothing of their own, so any
 * report is about the library. */

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void require(int condition, const char *complaint) {
    if (condition) return;
    fprintf(stderr, "%s\n", complaint);
    exit(1);
}

static void *spawn_often(void *unused) {
    char *argv[] = {"true", NULL};
    for (int round = 0; round < 100; round++) {
        pid_t pid;
        int status;
        require(posix_spawnp(&pid, "true", NULL, NULL, argv, environ) == 0, "a spawn failed");
        require(waitpid(pid, &status, 0) == pid && status == 0, "a child failed");
        require(posix_spawnp(&pid, "no-such-program", NULL, NULL, argv, environ) == ENOENT, "no ENOENT");
    }
    return unused;
}

/* glibc's child ignores signal 32, and ours does not. This takes no other function of spawn.h,
 * which would change what the linker picks. */
static int the_spawn_is_ours(void) {
    char *argv[] = {"sh", "-c", "kill -32 $$", NULL};
    pid_t pid;
    int status;
    /* It may have been inherited as ignored, and libc's sigaction refuses to touch it. */
    long default_action[8] = {0};
    require(syscall(SYS_rt_sigaction, 32, default_action, NULL, 8) == 0, "signal 32 was not reset");
    require(posix_spawnp(&pid, "sh", NULL, NULL, argv, environ) == 0, "a spawn failed");
    return waitpid(pid, &status, 0) == pid && WIFSIGNALED(status);
}

int main(void) {
    pthread_t threads[2];
    if (!the_spawn_is_ours()) {
        puts("glibc");
        return 0;
    }
    for (int index = 0; index < 2; index++)
        require(pthread_create(&threads[index], NULL, spawn_often, NULL) == 0, "no thread");
    for (int index = 0; index < 2; index++) pthread_join(threads[index], NULL);
    puts("rawspawn");
    return 0;
}
