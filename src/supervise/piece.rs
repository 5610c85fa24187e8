//! Cutting output into the pieces that a stream hands over.

use core::fmt;
use std::vec::Vec;

use crate::sys::libc;

/// Which of the child's streams some output came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// Standard output, or the run's [terminal](crate::process::RunOptions::terminal).
    Stdout,
    /// Standard error.
    Stderr,
}

/// A line or a chunk of output, which a [stream](crate::process::RunStream) lends until its next call.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece<'a> {
    /// Where it came from.
    pub source: Source,
    /// The bytes as the child wrote them, which need not be UTF-8. There is at least one, and at most 64 KiB.
    pub bytes: &'a [u8],
}

impl fmt::Debug for Piece<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The bytes may be a part of a secret.
        f.debug_struct("Piece")
            .field("source", &self.source)
            .field("length", &self.bytes.len())
            .finish()
    }
}

const LONGEST_PIECE: usize = 64 * 1024;

#[derive(Clone, Copy)]
pub(crate) enum Cut {
    Line,
    Chunk,
}

/// What has been read from one stream.
#[derive(Default)]
pub(super) struct Backlog {
    bytes: Vec<u8>,
    /// How many of the bytes have been handed over.
    handed: usize,
    /// How many after those are known to have no newline.
    scanned: usize,
    has_ended: bool,
}

impl Backlog {
    /// Moves the `new` bytes here.
    pub(super) fn add(&mut self, new: &mut Vec<u8>, has_ended: bool) {
        self.bytes.drain(..self.handed);
        self.bytes.append(new);
        (self.handed, self.has_ended) = (0, has_ended);
    }

    /// The length of the next piece, if there is a whole one.
    #[inline]
    pub(super) fn next_length(&mut self, cut: Cut) -> Option<usize> {
        let rest = &self.bytes[self.handed..];
        let rest = &rest[..rest.len().min(LONGEST_PIECE)];
        if rest.is_empty() {
            return None;
        }
        let Cut::Line = cut else {
            return Some(rest.len());
        };
        if let Some(newline) = libc::find_byte(&rest[self.scanned..], b'\n') {
            return Some(self.scanned + newline + 1);
        }
        if rest.len() == LONGEST_PIECE {
            return Some(rest.len() - unfinished_character(rest));
        }
        if self.has_ended {
            return Some(rest.len());
        }
        self.scanned = rest.len();
        None
    }

    #[inline]
    pub(super) fn hand_over(&mut self, length: usize) -> &[u8] {
        (self.handed, self.scanned) = (self.handed + length, 0);
        &self.bytes[self.handed - length..self.handed]
    }

    /// Puts what has not been handed over in front of `later`.
    pub(super) fn give_back(&mut self, later: &mut Vec<u8>) {
        self.add(later, self.has_ended);
        *later = core::mem::take(self).bytes;
    }
}

/// How many bytes at the end of a whole piece begin a character. That is none if the end is not text, so binary data keeps its size.
fn unfinished_character(piece: &[u8]) -> usize {
    let end = &piece[LONGEST_PIECE - 32..];
    let continuing = end[..3].iter().take_while(|&&byte| byte >> 6 == 0b10);
    let text = &end[continuing.count()..];
    match core::str::from_utf8(text) {
        Err(error) if error.error_len().is_none() => text.len() - error.valid_up_to(),
        _ => 0,
    }
}
