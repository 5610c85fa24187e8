//! Putting users' text into messages.

use core::error::Error;
use core::fmt::{self, Write};
use std::ffi::{CString, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::string::String;
use std::sync::Arc;
use std::vec::Vec;

use crate::command::Secrets;
use crate::command::strings::Strings;

/// The programs and arguments of a pipeline, or of one command. It is cheap until it is shown.
#[derive(Clone)]
pub(crate) struct CommandLine {
    stages: Vec<(Arc<CString>, Arc<Strings>)>,
    pub(crate) secrets: Secrets,
}

impl CommandLine {
    pub(crate) fn new(program: Arc<CString>, argv: Arc<Strings>, secrets: Secrets) -> Self {
        let stages = std::vec![(program, argv)];
        Self { stages, secrets }
    }

    pub(crate) fn joined(lines: &[Self]) -> Self {
        let (mut stages, mut secrets) = (Vec::new(), Secrets::default());
        for line in lines {
            stages.extend_from_slice(&line.stages);
            secrets.extend(&line.secrets);
        }
        Self { stages, secrets }
    }
}

impl fmt::Display for CommandLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST_STAGE: usize = 1000;
        for (index, (program, argv)) in self.stages.iter().enumerate() {
            f.write_str(if index == 0 { "`" } else { " | " })?;
            write_word(f, &self.secrets.hide(program.to_bytes()))?;
            let mut room = LONGEST_STAGE;
            for with_nul in argv.with_nuls().skip(1) {
                let arg = self.secrets.hide(&with_nul[..with_nul.len() - 1]);
                f.write_char(' ')?;
                write_word(f, &arg[..arg.len().min(room)])?;
                let Some(left) = room.checked_sub(arg.len() + 1) else {
                    f.write_str("...")?;
                    break;
                };
                room = left;
            }
        }
        f.write_char('`')
    }
}

fn write_word(f: &mut fmt::Formatter<'_>, word: &[u8]) -> fmt::Result {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(byte);
    if !word.is_empty() && word.iter().all(is_plain) {
        write!(f, "{}", word.escape_ascii())
    } else {
        write!(f, "{:?}", OsStr::from_bytes(word))
    }
}

/// Makes a line safe to show on a terminal.
pub(crate) fn escape(line: &str) -> String {
    let mut escaped = String::new();
    for character in line.chars() {
        // Beside the control characters, this knows those that reorder or hide text.
        match character.escape_debug() {
            _ if "\"'\\".contains(character) => escaped.push(character),
            escape => escaped.extend(escape),
        }
    }
    escaped
}

/// An error that reads the same in `Debug` form, which is what `main` prints.
pub(crate) struct Message {
    pub(crate) text: String,
    pub(crate) source: io::Error,
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Error for Message {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.source)
    }
}
