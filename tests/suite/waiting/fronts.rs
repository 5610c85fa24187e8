//! One face for the three fronts, so that a test is written once.

use rawspawn::process::{AsyncChild, ExitStatus, Output};

use super::*;

/// Makes a test for each front of a function that takes a [`Front`], and may be async.
macro_rules! on_every_front {
    ($($function:tt)*) => {
        on_fronts!([blocking: Blocking, on_tokio: Tokio, deprecated: Deprecated] $($function)*);
    };
}

macro_rules! on_async_fronts {
    ($($function:tt)*) => {
        on_fronts!([on_tokio: Tokio, deprecated: Deprecated] $($function)*);
    };
}

macro_rules! on_fronts {
    ($fronts:tt $(#[$meta:meta])* async fn $name:ident($front:ident: $type:ty) $body:block) => {
        on_fronts!($fronts $(#[$meta])* fn $name($front: $type) { block_on(async $body) });
    };
    ([$($test:ident: $front:ident),*] $(#[$meta:meta])* fn $name:ident $argument:tt $body:block) => {
        $(#[$meta])*
        fn $name $argument $body
        mod $name {
            $($crate::support::isolated!(fn $test() { super::$name(super::Front::$front) });)*
        }
    };
}

pub(super) use {on_async_fronts, on_every_front, on_fronts};

/// A future whose child exists already.
pub type Started<T> = Pin<Box<dyn Future<Output = T> + Send>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Front {
    Blocking,
    Tokio,
    /// The `*_async` methods.
    Deprecated,
}

impl Front {
    /// In the front's usual way.
    pub async fn spawn(self, command: &mut Command) -> AnyChild {
        match self {
            Self::Blocking => command.spawn().map(AnyChild::Blocking),
            Self::Tokio => as_tokio(command, |it| it.spawn()).map(AnyChild::Tokio),
            Self::Deprecated => self.spawn_async(command).await,
        }
        .unwrap()
    }

    pub async fn spawn_many(self, count: usize, command: &mut Command) -> Vec<AnyChild> {
        let mut children = Vec::new();
        for _ in 0..count {
            children.push(self.spawn(command).await);
        }
        children
    }

    /// In the way that does not block. For the blocking front that is `start`.
    pub fn spawn_async(self, command: &mut Command) -> Started<io::Result<AnyChild>> {
        match self {
            Self::Blocking => {
                let mut starting = command.start().unwrap();
                Box::pin(async move {
                    while !starting.is_ready() {
                        yield_now().await;
                    }
                    starting.finish().map(AnyChild::Blocking)
                })
            }
            Self::Tokio => {
                let child = as_tokio(command, |it| it.spawn_async());
                Box::pin(async { child.await.map(AnyChild::Tokio) })
            }
            Self::Deprecated => {
                let child = command.spawn_async();
                Box::pin(async { child.await.map(AnyChild::Deprecated) })
            }
        }
    }

    pub fn status(self, command: &mut Command) -> Started<io::Result<ExitStatus>> {
        match self {
            Self::Blocking => Box::pin(std::future::ready(command.status())),
            Self::Tokio => Box::pin(as_tokio(command, |it| it.status())),
            Self::Deprecated => Box::pin(command.status_async()),
        }
    }

    pub fn output(self, command: &mut Command) -> Started<io::Result<Output>> {
        match self {
            Self::Blocking => Box::pin(std::future::ready(command.output())),
            Self::Tokio => Box::pin(as_tokio(command, |it| it.output())),
            Self::Deprecated => Box::pin(command.output_async()),
        }
    }
}

fn as_tokio<T>(command: &mut Command, call: impl FnOnce(&mut rawspawn::tokio::Command) -> T) -> T {
    let mut borrower = rawspawn::tokio::Command::new("");
    std::mem::swap(borrower.as_std_mut(), command);
    let result = call(&mut borrower);
    std::mem::swap(borrower.as_std_mut(), command);
    result
}

#[derive(Debug)]
pub enum AnyChild {
    Blocking(Child),
    Tokio(rawspawn::tokio::Child),
    Deprecated(AsyncChild),
}

macro_rules! on_any {
    ($any:expr, $child:ident => $call:expr) => {
        match $any {
            AnyChild::Blocking($child) => $call,
            AnyChild::Tokio($child) => $call,
            AnyChild::Deprecated($child) => $call,
        }
    };
}

impl AnyChild {
    pub fn pid(&self) -> Pid {
        on_any!(self, child => child.pid())
    }

    pub fn pidfd(&self) -> io::Result<BorrowedFd<'_>> {
        on_any!(self, child => child.pidfd())
    }

    pub fn signal_group(&self, signal: Signal) -> io::Result<()> {
        on_any!(self, child => child.signal_group(signal))
    }

    pub async fn wait(&mut self) -> ExitStatus {
        match self {
            Self::Blocking(child) => child.wait(),
            Self::Tokio(child) => child.wait().await,
            Self::Deprecated(child) => child.wait().await,
        }
        .unwrap()
    }

    /// Makes a wait find the child running. The result finishes that wait.
    async fn begin_to_wait(mut self) -> Started<(Self, ExitStatus)> {
        if let Self::Blocking(mut child) = self {
            assert_eq!(
                child.wait_timeout(Duration::from_micros(100)).unwrap(),
                None
            );
            return Box::pin(async {
                let status = child.wait_timeout(AGES).unwrap().unwrap();
                (Self::Blocking(child), status)
            });
        }
        let task = asleep(Box::pin(async move {
            let status = self.wait().await;
            (self, status)
        }));
        let task = task.await;
        Box::pin(async { task.await.unwrap() })
    }
}

/// Waits for all at once. They are let go only when each wait has begun, and must exit with `code`.
pub async fn wait_for_all(
    children: Vec<AnyChild>,
    hold: io::PipeWriter,
    code: i32,
) -> Vec<AnyChild> {
    let (mut waits, mut ended) = (Vec::new(), Vec::new());
    for child in children {
        waits.push(child.begin_to_wait().await);
    }
    drop(hold);
    for wait in waits {
        let (child, status) = wait.await;
        assert_eq!(status.code(), Some(code));
        ended.push(child);
    }
    ended
}
