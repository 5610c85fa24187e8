//! In random layouts a program changes all that is writable, and nothing else.
//!
//! A tree has the same path inside as on the host, and parts of it are mounted over themselves. So each file has one place, and a
//! link means the same on both sides.

use std::os::unix::fs::symlink;

use fastrand::Rng;
use rustix::fs::{AtFlags, Stat, fstat, statat};

use super::meddler::{CREATED, hand_over, meddle};
use super::*;

const ACTIONS: [&str; 6] = ["write", "create", "chmod", "rename", "remove", "replace"];

#[derive(Debug)]
enum Kind {
    Directory,
    File,
    Link { to: Route, is_absolute: bool },
}

/// Nodes are known by their index. The top is 0, and a parent comes before its children.
#[derive(Debug)]
struct Node {
    parent: usize,
    /// From the top, through no link. It is empty or starts with a slash.
    path: String,
    kind: Kind,
}

/// A path from the top, which may go through links.
#[derive(Clone, Debug, Default)]
struct Route {
    path: String,
    /// Each node that its lookup meets.
    way: Vec<usize>,
    end: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Access {
    ReadOnly,
    Writable,
    UnderTmpfs,
    Hidden,
}

#[derive(Debug, Default)]
struct Layout {
    nodes: Vec<Node>,
    mounts: Vec<(Route, Access)>,
}

impl Layout {
    fn random(rng: &mut Rng) -> Self {
        let mut layout = Self::default();
        layout.nodes.push(Node {
            parent: 0,
            path: String::new(),
            kind: Kind::Directory,
        });
        for index in 1..rng.usize(8..30) {
            let directories = (0..index).filter(|&it| layout.is_directory(it));
            let parent = rng.choice(Vec::from_iter(directories)).unwrap();
            let kind = match rng.u8(..4) {
                0 => Kind::File,
                1 => Kind::Link {
                    to: layout.random_route(rng),
                    is_absolute: rng.bool(),
                },
                _ => Kind::Directory,
            };
            let path = format!("{}/{index}", layout.nodes[parent].path);
            layout.nodes.push(Node { parent, path, kind });
        }
        let top = [Access::Writable, Access::ReadOnly][usize::from(rng.u8(..5) == 0)];
        layout.mounts.push((Route::default(), top));
        for _ in 0..rng.usize(1..7) {
            let access = [Access::ReadOnly, Access::Writable][usize::from(rng.u8(..3) == 0)];
            layout.mounts.push((layout.random_route(rng), access));
        }
        // These come last, since they take away the links that later routes would need.
        let route = layout.random_route(rng);
        if rng.bool() && route.end != 0 && layout.is_directory(route.end) {
            layout.mounts.push((route, Access::UnderTmpfs));
        } else if rng.bool() && route.end != 0 {
            layout.mounts.push((route, Access::Hidden));
        }
        layout
    }

    fn random_route(&self, rng: &mut Rng) -> Route {
        let mut route = Route::default();
        for _ in 0..rng.usize(1..6) {
            let Some(next) = rng.choice(self.children(route.end)) else {
                break;
            };
            let mut longer = route.clone();
            longer.path += &format!("/{next}");
            longer.way.push(next);
            longer.end = next;
            if let Kind::Link { to, .. } = &self.nodes[next].kind {
                longer.way.extend(&to.way);
                longer.end = to.end;
            }
            // A lookup follows at most 40 links.
            if longer.way.len() > 30 {
                break;
            }
            route = longer;
        }
        route
    }

    fn children(&self, parent: usize) -> Vec<usize> {
        let all = 1..self.nodes.len();
        all.filter(|&it| self.nodes[it].parent == parent).collect()
    }

    fn is_directory(&self, node: usize) -> bool {
        matches!(self.nodes[node].kind, Kind::Directory)
    }

    fn is_within(&self, node: usize, top: usize) -> bool {
        node == top || node != 0 && self.is_within(self.nodes[node].parent, top)
    }

    /// The index of the last mount at or above `node`.
    fn mount_of(&self, node: usize) -> usize {
        let mut mounts = self.mounts.iter();
        let last = mounts.rposition(|(route, _)| self.is_within(node, route.end));
        last.unwrap()
    }

    fn is_writable(&self, node: usize) -> bool {
        self.mounts[self.mount_of(node)].1 == Access::Writable
    }

    /// Whether the name can be changed. Nothing is promised for one that is on the way only to mounts that were covered later,
    /// or that was itself covered, by that mount or a later one.
    fn is_name_free(&self, node: usize) -> Option<bool> {
        let parent = self.nodes[node].parent;
        if node == 0 || !self.is_writable(parent) {
            return Some(false);
        }
        let mut is_free = Some(true);
        for (index, (route, _)) in self.mounts.iter().enumerate() {
            if !route.way.contains(&node) {
                continue;
            }
            if self.mount_of(route.end) == index && self.mount_of(parent) < index {
                return Some(false);
            }
            is_free = None;
        }
        is_free
    }

    /// Makes the tree, and returns an `O_PATH` descriptor of each node, by which it is found under any name.
    fn make(&self, top: &str) -> Vec<OwnedFd> {
        let mut handles = Vec::new();
        for node in &self.nodes {
            let path = format!("{top}{}", node.path);
            match &node.kind {
                Kind::Directory => {
                    fs::create_dir(&path).unwrap();
                    set_mode(&path, 0o755);
                }
                Kind::File => write_file(&path, "", 0o644),
                Kind::Link { to, is_absolute } => {
                    let start = match is_absolute {
                        true => top.into(),
                        false => "../".repeat(node.path.matches('/').count() - 1) + ".",
                    };
                    symlink(start + &to.path, &path).unwrap();
                }
            }
            let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            handles.push(rustix::fs::open(path, flags, Mode::empty()).unwrap());
        }
        hand_over(top);
        handles
    }

    fn sandbox(&self, mut sandbox: Sandbox, top: &str) -> Sandbox {
        for (route, access) in &self.mounts {
            let path = format!("{top}{}", route.path);
            sandbox = match access {
                Access::ReadOnly => sandbox.read_only(&path, &path),
                Access::Writable => sandbox.writable(&path, &path),
                Access::UnderTmpfs => sandbox.tmpfs(&path, 1 << 20),
                Access::Hidden => sandbox.hide(&path),
            };
        }
        sandbox
    }

    /// Has `action` tried on every node of a new tree, and compares what the host then has with what was promised.
    fn check(&self, base: &Sandbox, top: &str, action: &str) {
        let handles = self.make(top);
        let before = Vec::from_iter(handles.iter().map(|it| fstat(it).unwrap()));
        // Children come first, so that each path is still good when its turn comes.
        let paths = self.nodes.iter().rev();
        let paths = Vec::from_iter(paths.map(|node| format!("{top}{}", node.path)));
        meddle(&self.sandbox(base.clone(), top), action, &paths);

        let look = |parent: usize, name: &str| -> Option<Stat> {
            statat(&handles[parent], name, AtFlags::SYMLINK_NOFOLLOW).ok()
        };
        let has_lost_name = |node: usize| {
            let found = look(self.nodes[node].parent, &node.to_string());
            node != 0 && found.is_none_or(|it| it.st_ino != before[node].st_ino)
        };
        for (index, node) in self.nodes.iter().enumerate() {
            let about = format!("{action} {top}{}", node.path);
            let (old, new) = (before[index], fstat(&handles[index]).unwrap());
            let may = |wanted| action == wanted && self.is_writable(index);
            match node.kind {
                Kind::File => assert_eq!(new.st_size != 0, may("write"), "{about}"),
                Kind::Directory => {
                    assert_eq!(look(index, CREATED).is_some(), may("create"), "{about}");
                }
                Kind::Link { .. } => {}
            }
            if !matches!(node.kind, Kind::Link { .. }) {
                assert_eq!(new.st_mode != old.st_mode, may("chmod"), "{about}");
            }
            let is_empty = self.children(index).into_iter().all(has_lost_name);
            let loses_name = match action {
                "rename" | "replace" => self.is_name_free(index),
                "remove" if is_empty => self.is_name_free(index),
                _ => Some(false),
            };
            if let Some(expected) = loses_name {
                assert_eq!(has_lost_name(index), expected, "{about}");
            }
        }
    }
}

#[apply(as_each_user)]
fn all_that_is_writable_changes_and_nothing_else() {
    let (base, here) = (system(), std::env::current_dir().unwrap());
    let first = runner::setting("RAWSPAWN_TEST_SEED", 0);
    for seed in first..first + runner::rounds().div_ceil(20).max(4) {
        let layout = Layout::random(&mut Rng::with_seed(seed));
        let top = format!("{}/seed-{seed}", here.display());
        for action in ACTIONS {
            let checked = std::panic::catch_unwind(|| layout.check(&base, &top, action));
            assert!(checked.is_ok(), "seed {seed}: {layout:?}");
            fs::remove_dir_all(&top).unwrap();
        }
    }
}
