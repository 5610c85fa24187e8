/* Times posix_spawn against bare vfork + execve in alternating turns.
 * Prints the two medians and their ratio. */

#define _GNU_SOURCE
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { TURNS = 80, RUNS = 20, SAMPLES = TURNS * RUNS };

static char *argv_of_child[2], **no_variables = &argv_of_child[1];

static pid_t by_vfork(void) {
    pid_t pid = vfork();
    if (pid == 0) {
        execve(argv_of_child[0], argv_of_child, no_variables);
        _exit(127);
    }
    return pid;
}

static pid_t by_posix_spawn(void) {
    pid_t pid;
    return posix_spawn(&pid, argv_of_child[0], NULL, NULL, argv_of_child, no_variables) ? -1 : pid;
}

static double microseconds(pid_t (*start)(void)) {
    struct timespec began, ended;
    int status;
    clock_gettime(CLOCK_MONOTONIC, &began);
    if (waitpid(start(), &status, 0) < 0 || status != 0) exit(1);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    return (ended.tv_sec - began.tv_sec) * 1e6 + (ended.tv_nsec - began.tv_nsec) / 1e3;
}

static int ascending(const void *left, const void *right) {
    double difference = *(const double *)left - *(const double *)right;
    return (difference > 0) - (difference < 0);
}

int main(int argc, char **argv) {
    static double times[2][SAMPLES];
    pid_t (*ways[2])(void) = {by_vfork, by_posix_spawn};
    if (argc != 2) return 2;
    argv_of_child[0] = argv[1];
    for (int turn = 0; turn < TURNS; turn++) {
        for (int way = 0; way < 2; way++) {
            microseconds(ways[way]);
            for (int run = 0; run < RUNS; run++) times[way][turn * RUNS + run] = microseconds(ways[way]);
        }
    }
    for (int way = 0; way < 2; way++) qsort(times[way], SAMPLES, sizeof(double), ascending);
    double floor = times[0][SAMPLES / 2], spawn = times[1][SAMPLES / 2];
    printf("%f %f %f\n", floor, spawn, spawn / floor);
}
