//! A command's `Debug` output: std's to the letter, with the further options in the long form.

use core::fmt::{self, Debug, Formatter};

use super::Command;
use super::command::os_str;
use crate::SignalSet;

impl Debug for Command {
    /// `{:?}` resembles a shell command, though it is not safe to run as one. `{:#?}` shows all.
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if f.alternate() {
            self.fmt_fields(f)
        } else {
            self.fmt_line(f)
        }
    }
}

impl Command {
    fn fmt_line(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(directory) = &self.settings.directory {
            write!(f, "cd {directory:?} && ")?;
        }
        if self.environment.is_cleared() {
            f.write_str("env -i ")?;
        } else if self.get_envs().any(|(_, value)| value.is_none()) {
            f.write_str("env ")?;
        }
        for (name, _) in self.get_envs().filter(|(_, value)| value.is_none()) {
            write!(f, "-u {} ", name.display())?;
        }
        for (name, value) in self
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?)))
        {
            write!(f, "{}={value:?} ", name.display())?;
        }
        if self.settings.program != self.args[0] {
            write!(f, "[{:?}] ", self.settings.program)?;
        }
        write!(f, "{:?}", self.args[0])?;
        self.args[1..]
            .iter()
            .try_for_each(|arg| write!(f, " {:?}", os_str(arg)))
    }

    fn fmt_fields(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let it = &*self.settings;
        let mut fields = f.debug_struct("Command");
        let mut show = |name, is_set: bool, value: &dyn Debug| {
            if is_set {
                fields.field(name, value);
            }
        };
        macro_rules! show_some {
            ($($name:literal: $value:expr),*) => { $(show($name, $value.is_some(), &$value);)* };
        }
        show("program", true, &it.program);
        show("args", true, &self.args);
        show("env", !self.environment.is_inherited(), &self.environment);
        show_some!("cwd": it.directory, "uid": it.uid, "gid": it.gid, "groups": it.groups);
        show_some!("stdin": self.streams[0], "stdout": self.streams[1], "stderr": self.streams[2]);
        show_some!("pgroup": it.process_group);
        show("create_pidfd", true, &it.create_pidfd);

        show("fds", !self.fds.is_empty(), &self.fds);
        show("rlimits", !it.limits.is_empty(), &it.limits);
        show_some!("chroot": it.root, "umask": it.umask, "nice": it.nice, "scheduler": it.scheduler);
        show_some!("cpu_affinity": it.affinity, "signal_mask": it.signal_mask);
        show_some!("parent_death_signal": it.parent_death_signal, "cgroup": self.cgroup);
        show_some!("controlling_terminal": self.controlling_terminal);
        show_some!("foreground": self.foreground, "program_fd": self.program_fd);
        for (name, set) in [
            ("default_signals", it.default_signals),
            ("ignored_signals", it.ignored_signals),
        ] {
            show(name, set != SignalSet::empty(), &set);
        }
        for (name, flag) in [
            ("setsid", it.setsid),
            ("close_other_fds", it.close_other_fds),
            ("stderr_to_stdout", it.stderr_to_stdout),
            ("no_new_privs", it.no_new_privs),
        ] {
            show(name, flag, &flag);
        }
        fields.finish()
    }
}
