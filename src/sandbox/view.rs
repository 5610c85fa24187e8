//! What a sandbox showed at some path, worked out afterwards from the host's side, to explain a failed exec.

use std::fs;
use std::path::{Component, Path, PathBuf};

use super::Layout;
use super::child::Content;
use crate::Errno;

enum Found {
    OnHost(PathBuf),
    Link(PathBuf),
    /// A directory that exists only inside, or something in one that we cannot look into.
    Inside,
}

impl Layout {
    /// The host's file that is at `path` inside. It is `EISDIR` for what exists only there.
    pub(crate) fn on_host(&self, path: &Path) -> Result<PathBuf, Errno> {
        match self.look_at(&self.without_links(path)?)? {
            Found::OnHost(path) => Ok(path),
            _ => Err(Errno::ISDIR),
        }
    }

    fn without_links(&self, path: &Path) -> Result<PathBuf, Errno> {
        const MOST_LINKS: usize = 40;
        let mut rest = path.to_path_buf();
        let (mut walked, mut links) = (PathBuf::from("/"), 0);
        loop {
            let mut components = rest.components();
            let Some(component) = components.next() else {
                break;
            };
            let mut after = components.as_path().to_path_buf();
            match component {
                Component::ParentDir => _ = walked.pop(),
                Component::CurDir => {}
                _ => walked.push(component),
            }
            if let Found::Link(target) = self.look_at(&walked)? {
                walked.pop();
                (after, links) = (target.join(after), links + 1);
            }
            if links > MOST_LINKS {
                return Err(Errno::LOOP);
            }
            rest = after;
        }
        Ok(walked)
    }

    /// The target of the link at `path` inside, if there is one.
    pub(crate) fn link_at(&self, path: &Path) -> Option<PathBuf> {
        let parent = self.without_links(path.parent()?).ok()?;
        match self.look_at(&parent.join(path.file_name()?)) {
            Ok(Found::Link(target)) => Some(target),
            _ => None,
        }
    }

    /// There is no link among the parents of `path`.
    fn look_at(&self, path: &Path) -> Result<Found, Errno> {
        let mut is_parent_of_a_place = false;
        for operation in self.operations.iter().rev() {
            let place = self.path(operation.place);
            is_parent_of_a_place |= place.starts_with(path);
            let Ok(below) = path.strip_prefix(place) else {
                continue;
            };
            match operation.content {
                Content::Directory => {}
                Content::Link { target } => return Ok(Found::Link(self.path(target).into())),
                Content::Bind { source, .. } if path == place => {
                    return Ok(Found::OnHost(self.path(source).into()));
                }
                Content::Bind { source, .. } => {
                    let on_host = self.path(source).join(below);
                    let link = fs::read_link(&on_host);
                    return match link.map_err(|error| Errno::from_io_error(&error)) {
                        Ok(target) => Ok(Found::Link(target)),
                        Err(Some(Errno::INVAL)) => Ok(Found::OnHost(on_host)),
                        Err(errno) => Err(errno.unwrap_or(Errno::IO)),
                    };
                }
                Content::Tmpfs { .. } | Content::Empty if !is_parent_of_a_place => {
                    return Err(Errno::NOENT);
                }
                _ => break,
            }
        }
        Ok(Found::Inside)
    }
}
