//! Docs that the core and the commands share, for methods that each writes by hand.

macro_rules! join_namespace_doc {
    () => {
        r"Moves the child into an existing namespace, given as an open file such as `/proc/PID/ns/net`. Call it once for each
namespace, in any order.

Joining takes `CAP_SYS_ADMIN` over the namespace (`EPERM`). An ordinary user gets that by also joining the user
namespace that owns it. In a mount namespace the child starts in `/`, and the program is looked up there. Whoever owns a user
namespace can trace the program, so give it a [`uid`](Self::uid) and a [`gid`](Self::gid) of that namespace, or it keeps the caller's.

The spawn fails with `EINVAL` if the file is not a namespace, if its kind is joined twice or is also among the new
[`namespaces`](Self::namespaces), or if it is the caller's own user namespace. It does so for a pid namespace too,
since no process can change its own. To start a child in one, call `setns` on a thread of yours, and spawn from that.

Namespaces are joined before new ones are made, except with a new pid namespace, when all the new ones come first. Two
combinations cannot work and are `EINVAL`: joining a user namespace with a new pid namespace, and joining a mount
namespace with [`map_ids`](Self::map_ids).

Joining a time namespace copies the caller's memory. Joining a user namespace may do so, as [`uid`](Self::uid) does."
    };
}

/// It ends in a list, to which each front adds its own rule for descriptors.
macro_rules! closure_safety_doc {
    () => {
        r"The closure runs in a new process that shares the caller's memory, and the calling thread's thread-local
storage, while the caller's other threads run on. The child's descriptors, ids, signal actions and working directory
are its own. So the caller sees what the closure writes to memory, and nothing else that it changes.

- Do only what is async-signal-safe: no allocating or locking. The child can be killed at any point, and the
  caller must be able to live with what is then half done.
- Do not panic. A panic that unwinds is caught as a last resort, and the spawn fails with `EINVAL`. But the panic hook
  runs first, and it allocates and locks. Without our `std` feature, or in a program whose panics abort, nothing is caught.
- Do not rely on the caller seeing a write, since some options give the child a copy of the memory.
- Do not call libc's `setuid`, `setgid`, `setgroups` or their relatives, which act on the caller's threads. Do not
  change ids, drop capabilities or enter a user namespace in any other way either: a weaker process could then
  reach the caller's memory through the child. Use the options, which guard against that.
- Do not call `fork`, `exit`, `abort`, `raise` or the `pthread` functions, which take the child for the
  calling thread. Return an error, or call `_exit`.
- Do not change the address space or its flags, as `mmap`, `mlockall`, `PR_SET_DUMPABLE` and
  `PR_SET_THP_DISABLE` do. They are the caller's.
- Do not stop, or wait for the calling thread, which cannot run until exec. `PTRACE_TRACEME` is fine, as its first
  stop comes after exec, but a `SIGSTOP` for the tracer is not.
- Do not drop or store a value that owns a descriptor. The caller would be left with a number from the child's table."
    };
}

pub(crate) use {closure_safety_doc, join_namespace_doc};
