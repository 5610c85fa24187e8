//! A command's `Debug` output: std's to the letter, with the further options in the long form.

use core::fmt::{self, Debug, Formatter};

use super::strings::os_str;
use super::{Spec, Termination};

impl Debug for Spec {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match f.alternate() {
            true => self.fmt_fields(f),
            false => self.fmt_line(f),
        }
    }
}

impl Spec {
    fn fmt_line(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(directory) = &self.directory {
            write!(f, "cd {directory:?} && ")?;
        }
        if self.environment.is_cleared() {
            f.write_str("env -i ")?;
        } else if self.envs().any(|(_, value)| value.is_none()) {
            f.write_str("env ")?;
        }
        for (name, _) in self.envs().filter(|(_, value)| value.is_none()) {
            write!(f, "-u {} ", name.to_string_lossy())?;
        }
        for (name, value) in self.envs().filter_map(|(name, value)| Some((name, value?))) {
            write!(f, "{}={value:?} ", name.to_string_lossy())?;
        }
        if *self.program != self.args[0] {
            write!(f, "[{:?}] ", self.program)?;
        }
        write!(f, "{:?}", self.args[0])?;
        self.args[1..]
            .iter()
            .try_for_each(|arg| write!(f, " {:?}", os_str(arg)))
    }

    fn fmt_fields(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let settings = &self.settings;
        let mut fields = f.debug_struct("Command");
        let mut show = |name, is_set: bool, value: &dyn Debug| {
            if is_set {
                fields.field(name, value);
            }
        };
        macro_rules! show_some {
            ($($name:literal: $value:expr),*) => { $(show($name, $value.is_some(), &$value);)* };
        }
        show("program", true, &self.program);
        show("args", true, &self.args);
        show("env", !self.environment.is_inherited(), &self.environment);
        show_some!("cwd": self.directory, "uid": settings.uid, "gid": settings.gid, "groups": settings.groups);
        show_some!("stdin": self.streams[0], "stdout": self.streams[1], "stderr": self.streams[2]);
        show_some!("pgroup": settings.process_group);
        show("create_pidfd", true, &self.create_pidfd);

        show("fds", !self.fds.is_empty(), &self.fds);
        show("close_other_fds", self.close_other_fds, &true);
        show("stderr_to_stdout", self.stderr_to_stdout, &true);
        show_some!("process_death_signal": self.process_death_signal);
        let Termination {
            signal,
            is_child_first,
        } = self.termination;
        show(
            "terminate_signal",
            signal != Termination::DEFAULT.signal,
            &signal,
        );
        show("terminate_child_first", is_child_first, &true);
        settings.as_attr().describe(&mut |name, value| {
            let is_shown_above = ["uid", "gid", "groups", "process_group"].contains(&name);
            show(name, !is_shown_above, value);
        });
        fields.finish()
    }
}
