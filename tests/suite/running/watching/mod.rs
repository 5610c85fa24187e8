//! `stream`, and the options that came with it.

mod conversing;
mod pausing;
mod pieces;
mod results;
mod secrets;
mod sessions;
mod terminal;
mod timing;

use rawspawn::process::{Piece, RunStream, Source};

use super::*;

type Owned = (Source, Vec<u8>);

/// One face for the stream of each front.
#[allow(clippy::large_enum_variant)]
enum Watched {
    Blocking(RunStream),
    #[cfg(feature = "tokio")]
    Async(rawspawn::tokio::RunStream, tokio::runtime::Runtime),
}

macro_rules! either {
    ($watched:expr, $method:ident) => {
        match $watched {
            Watched::Blocking(stream) => stream.$method(),
            #[cfg(feature = "tokio")]
            Watched::Async(stream, runtime) => runtime.block_on(stream.$method()),
        }
        .unwrap()
    };
}

macro_rules! at_once {
    ($watched:expr, $($call:tt)*) => {
        match $watched {
            Watched::Blocking(stream) => stream.$($call)*,
            #[cfg(feature = "tokio")]
            Watched::Async(stream, _) => stream.$($call)*,
        }
    };
}

const INTERACTIVE: RunOptions<'static> = DEFAULTS.interactive(true);

#[track_caller]
fn kind_of<T>(result: io::Result<T>) -> io::ErrorKind {
    result.err().unwrap().kind()
}

fn owned(piece: Piece<'_>) -> Owned {
    (piece.source, piece.bytes.into())
}

impl Watched {
    fn id(&self) -> u32 {
        match self {
            Self::Blocking(stream) => stream.id(),
            #[cfg(feature = "tokio")]
            Self::Async(stream, _) => stream.id(),
        }
    }

    fn line(&mut self) -> Option<Owned> {
        either!(self, next_line).map(owned)
    }

    fn chunk(&mut self) -> Option<Owned> {
        either!(self, next_chunk).map(owned)
    }

    fn lines(&mut self) -> Vec<Owned> {
        std::iter::from_fn(|| self.line()).collect()
    }

    /// `None` if nothing comes within `timeout`.
    fn within(&mut self, timeout: Duration, is_line: bool) -> Option<Option<Owned>> {
        match self {
            Self::Blocking(stream) => {
                stream.set_read_timeout(Some(timeout));
                let piece = if is_line {
                    stream.next_line()
                } else {
                    stream.next_chunk()
                };
                let piece = piece.map(|piece| piece.map(owned));
                stream.set_read_timeout(None);
                piece
                    .inspect_err(|error| assert_eq!(error.kind(), io::ErrorKind::TimedOut))
                    .ok()
            }
            #[cfg(feature = "tokio")]
            Self::Async(stream, runtime) => runtime.block_on(async {
                let next = async {
                    let piece = if is_line {
                        stream.next_line().await
                    } else {
                        stream.next_chunk().await
                    };
                    piece.unwrap().map(owned)
                };
                tokio::time::timeout(timeout, next).await.ok()
            }),
        }
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        at_once!(self, send(bytes))
    }

    fn close_input(&mut self) {
        at_once!(self, close_input());
    }

    fn resize(&self, rows: u16, columns: u16) -> io::Result<()> {
        at_once!(self, resize(rows, columns))
    }

    fn signal(&self, signal: Signal) -> io::Result<()> {
        at_once!(self, signal(signal))
    }

    fn finish(self) -> RunOutput {
        either!(self, finish)
    }

    fn terminate(self) -> RunOutput {
        either!(self, terminate)
    }
}

impl Front {
    fn try_stream(self, command: &mut Command, options: RunOptions<'_>) -> io::Result<Watched> {
        let mut command = take(command);
        match self {
            Self::Blocking => command.stream(options).map(Watched::Blocking),
            Self::Pipeline => Pipeline::new()
                .pipe(command)
                .stream(options)
                .map(Watched::Blocking),
            #[cfg(feature = "tokio")]
            Self::Async => {
                let stream = rawspawn::tokio::Command::from(command).stream(options)?;
                let mut runtime = tokio::runtime::Builder::new_current_thread();
                Ok(Watched::Async(stream, runtime.enable_all().build()?))
            }
        }
    }

    #[track_caller]
    fn stream(self, command: &mut Command, options: RunOptions<'_>) -> Watched {
        self.try_stream(command, options).unwrap()
    }

    /// The results of `run`, and of a stream that is finished at once.
    fn both(self, command: impl Fn() -> Command, options: RunOptions<'_>) -> [RunOutput; 2] {
        [
            self.run(&mut command(), options),
            self.stream(&mut command(), options).finish(),
        ]
    }
}

fn out(bytes: &[u8]) -> Owned {
    (Source::Stdout, bytes.into())
}

fn err(bytes: &[u8]) -> Owned {
    (Source::Stderr, bytes.into())
}

/// A script that can wait at a `read`, and what lets it go on.
fn paced(script: &str) -> (Command, io::PipeWriter) {
    let (reader, writer) = io::pipe().unwrap();
    let mut command = sh(script);
    command.stdin(reader);
    (command, writer)
}

fn await_end_of(stream: &Watched) {
    await_end(Pid::from_raw(stream.id() as i32).unwrap());
}
