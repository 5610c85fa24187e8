//! A command's `Debug` output: std's to the letter, with the further options in the long form.

use core::fmt::{self, Debug, Formatter};
use std::ffi::CString;
use std::vec::Vec;

use super::Spec;
use super::environment::Environment;
use super::strings::os_str;
use crate::Signal;

impl Debug for Spec {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let hide = |text: &CString| self.secrets.hide_in_c_str(text);
        let shown = Shown {
            spec: self,
            program: hide(&self.program),
            args: self.args.iter().map(hide).collect(),
            directory: self.directory.as_deref().map(hide),
            environment: self.environment.without(&self.secrets),
        };
        match f.alternate() {
            true => shown.fmt_fields(f),
            false => shown.fmt_line(f),
        }
    }
}

/// A command, with its texts as they may be shown.
struct Shown<'a> {
    spec: &'a Spec,
    program: CString,
    args: Vec<CString>,
    directory: Option<CString>,
    environment: Environment,
}

impl Shown<'_> {
    fn fmt_line(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let changes = || self.environment.changes();
        if let Some(directory) = &self.directory {
            write!(f, "cd {directory:?} && ")?;
        }
        if self.environment.is_cleared() {
            f.write_str("env -i ")?;
        } else if changes().any(|(_, value)| value.is_none()) {
            f.write_str("env ")?;
        }
        for (name, _) in changes().filter(|(_, value)| value.is_none()) {
            write!(f, "-u {} ", name.to_string_lossy())?;
        }
        for (name, value) in changes().filter_map(|(name, value)| Some((name, value?))) {
            write!(f, "{}={value:?} ", name.to_string_lossy())?;
        }
        if self.program != self.args[0] {
            write!(f, "[{:?}] ", self.program)?;
        }
        write!(f, "{:?}", self.args[0])?;
        self.args[1..]
            .iter()
            .try_for_each(|arg| write!(f, " {:?}", os_str(arg)))
    }

    fn fmt_fields(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (spec, settings) = (self.spec, &self.spec.settings);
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
        show_some!("stdin": spec.streams[0], "stdout": spec.streams[1], "stderr": spec.streams[2]);
        show_some!("pgroup": settings.process_group);
        show("create_pidfd", true, &spec.create_pidfd);

        show("fds", !spec.fds.is_empty(), &spec.fds);
        show("close_other_fds", spec.close_other_fds, &true);
        show("stderr_to_stdout", spec.stderr_to_stdout, &true);
        show_some!("sandbox": spec.sandbox);
        show_some!("process_death_signal": spec.process_death_signal);
        let (signal, is_child_first) = (spec.termination.signal, spec.termination.is_child_first);
        let signal = signal.unwrap_or(Signal::TERM);
        show("terminate_signal", signal != Signal::TERM, &signal);
        show("terminate_child_first", is_child_first, &true);
        settings.as_attr().describe(&mut |name, value| {
            let is_shown_above = ["uid", "gid", "groups", "process_group"].contains(&name);
            show(name, !is_shown_above, value);
        });
        fields.finish()
    }
}
