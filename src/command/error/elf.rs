//! The two facts about an ELF file that explain why it will not run. The file may be damaged in any way.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
use std::vec;

/// The processors by their `e_machine`, as Rust names them.
const PROCESSORS: [(u64, &str); 10] = [
    (3, "x86"),
    (8, "mips"),
    (20, "powerpc"),
    (21, "powerpc64"),
    (22, "s390x"),
    (40, "arm"),
    (62, "x86_64"),
    (183, "aarch64"),
    (243, "riscv64"),
    (258, "loongarch64"),
];

pub(super) struct Elf<'a> {
    header: &'a [u8],
    is_64_bit: bool,
    is_big_endian: bool,
}

impl<'a> Elf<'a> {
    /// `start` is the start of a file.
    pub(super) fn parse(start: &'a [u8]) -> Option<Self> {
        let [class, encoding] = *start.strip_prefix(b"\x7fELF")?.first_chunk()?;
        Some(Self {
            header: start,
            is_64_bit: class == 2,
            is_big_endian: encoding == 2,
        })
    }

    /// The processor that the file is for, unless that is ours.
    pub(super) fn other_processor(&self) -> Option<&'static str> {
        let machine = self.number(self.header, 18, 2)?;
        let known = PROCESSORS.iter().find(|processor| processor.0 == machine);
        let name = known.map_or("unknown", |processor| processor.1);
        (name != std::env::consts::ARCH).then_some(name)
    }

    /// The path of the dynamic loader, if the file names one.
    pub(super) fn loader(&self, file: &File) -> Option<OsString> {
        const PT_INTERP: u64 = 3;
        // The kernel accepts no more than these.
        const LARGEST_TABLE: usize = 65_536;
        const LONGEST_PATH: u64 = 4096;
        let read = |offset: u64, length: usize| {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
        };
        // The size of an address, and of an entry; the places of `e_phoff`, `e_phnum` and `p_filesz`.
        let (word, entry_size, table_at, count_at, length_at) = match self.is_64_bit {
            true => (8, 56, 32, 56, 32),
            false => (4, 32, 28, 44, 16),
        };
        let table_size = self.number(self.header, count_at, 2)? as usize * entry_size;
        let table_start = self.number(self.header, table_at, word)?;
        let table = read(table_start, table_size.min(LARGEST_TABLE))?;
        let mut entries = table.chunks_exact(entry_size);
        let entry = entries.find(|entry| self.number(entry, 0, 4) == Some(PT_INTERP))?;
        let length = LONGEST_PATH.min(self.number(entry, length_at, word)?);
        let mut path = read(self.number(entry, word, word)?, length as usize)?;
        path.truncate(path.iter().position(|&byte| byte == 0)?);
        Some(OsString::from_vec(path))
    }

    fn number(&self, bytes: &[u8], offset: usize, size: usize) -> Option<u64> {
        let digits = bytes.get(offset..offset + size)?.iter();
        let append = |number: u64, &byte| number << 8 | u64::from(byte);
        Some(match self.is_big_endian {
            true => digits.fold(0, append),
            false => digits.rfold(0, append),
        })
    }
}
