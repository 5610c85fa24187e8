//! Keeping secret arguments out of what is shown to people.

use std::borrow::Cow;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::Arc;
use std::vec::Vec;

const MASK: &[u8] = b"<secret>";

/// Output may have been cut in the middle of a secret. So much of one is hidden at its start and its end too.
const SHORTEST_PART: usize = 4;

#[derive(Clone, Default)]
pub(crate) struct Secrets(Vec<Arc<[u8]>>);

impl Secrets {
    pub(super) fn add(&mut self, secret: &[u8]) {
        // Programs trim what they quote, and a terminal turns each newline into two bytes.
        let trimmed = secret.trim_ascii();
        let on_a_terminal = Vec::from_iter(trimmed.split(|&byte| byte == b'\n')).join(&b"\r\n"[..]);
        let mut forms = Vec::from([secret, trimmed, &on_a_terminal]);
        forms.dedup();
        let forms = forms.into_iter().filter(|form| !form.is_empty());
        self.0.extend(forms.map(Arc::from));
    }

    pub(super) fn extend(&mut self, others: &Self) {
        self.0.extend_from_slice(&others.0);
    }

    /// `text` with a mask in place of each secret.
    pub(crate) fn hide<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        self.mask(text, usize::MAX)
    }

    /// The same for a text that may have been cut.
    pub(crate) fn hide_in_output<'a>(&self, text: &'a [u8]) -> Cow<'a, [u8]> {
        self.mask(text, SHORTEST_PART)
    }

    pub(super) fn hide_in_c_str(&self, text: &CStr) -> CString {
        CString::new(self.hide(text.to_bytes())).unwrap_or_default()
    }

    pub(super) fn hide_in_os_str(&self, text: &OsStr) -> OsString {
        OsString::from_vec(self.hide(text.as_bytes()).into())
    }

    fn mask<'a>(&self, text: &'a [u8], shortest_part: usize) -> Cow<'a, [u8]> {
        if self.0.is_empty() {
            return text.into();
        }
        // All are marked before any is replaced, since they may overlap.
        let mut is_secret = std::vec![false; text.len()];
        for secret in &self.0 {
            for (start, window) in text.windows(secret.len()).enumerate() {
                if *window == **secret {
                    is_secret[start..][..secret.len()].fill(true);
                }
            }
            for length in shortest_part..secret.len() {
                if text.starts_with(&secret[secret.len() - length..]) {
                    is_secret[..length].fill(true);
                }
                if text.ends_with(&secret[..length]) {
                    is_secret[text.len() - length..].fill(true);
                }
            }
        }
        let (mut shown, mut rest) = (Vec::new(), text);
        for run in is_secret.chunk_by(bool::eq) {
            let (part, after) = rest.split_at(run.len());
            shown.extend(if run[0] { MASK } else { part });
            rest = after;
        }
        shown.into()
    }
}
