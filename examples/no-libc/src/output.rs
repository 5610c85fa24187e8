//! What std would otherwise provide for printing: the standard streams, and a panic's message.

use core::fmt::{self, Write};

use rawspawn::{BorrowedFd, Errno};

use crate::runtime::exit;

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    let _ = writeln!(Stream::error(), "{info}");
    exit(101)
}

pub struct Stream(BorrowedFd<'static>);

impl Stream {
    pub fn output() -> Self {
        // SAFETY: this program never closes it.
        Self(unsafe { rustix::stdio::stdout() })
    }

    pub fn error() -> Self {
        // SAFETY: this program never closes it.
        Self(unsafe { rustix::stdio::stderr() })
    }

    pub fn write_all(&self, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            bytes = &bytes[rustix::io::write(self.0, bytes)?..];
        }
        Ok(())
    }
}

impl Write for Stream {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.write_all(text.as_bytes()).map_err(|_| fmt::Error)
    }
}
