//! Datagrams on a byte stream, in homing frames.

use std::io::{self, ErrorKind, Read};

use tersecast_codec::homing::{Frame, Framer, Kind, Synchroniser};

use super::End;

/// About what a frame adds: zeros on both sides, its kind, a checksum, and stuffed bits.
pub const BYTES: usize = 9;
const LONGEST_FRAME: usize = 1 << 17;

/// Each frame has zeros of its own before it, since the far end may have been plugged in after the last.
pub fn frame(datagram: Vec<u8>) -> Vec<u8> {
    let mut framer = Framer::default();
    framer.push(&Frame::Other(Kind::Datagram, datagram));
    framer.take()
}

/// Hands the link each datagram until the stream fails, and calls `heard` for each that was a far end's.
pub fn read(mut stream: impl Read, end: &End, mut heard: impl FnMut()) -> io::Error {
    let (mut synchroniser, mut buffer) = (Synchroniser::default(), [0; 16 << 10]);
    loop {
        match stream.read(&mut buffer) {
            Ok(0) => return io::Error::other("the far end has closed it"),
            Ok(length) => synchroniser.feed(&buffer[..length], |frame| match frame {
                Ok(Frame::Other(Kind::Datagram, datagram)) => {
                    end.link.receive(&datagram).then(&mut heard).unwrap_or(())
                }
                _ => end.damaged.inc(),
            }),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return error,
        }
        if synchroniser.pending() > LONGEST_FRAME {
            synchroniser = Synchroniser::default();
            end.damaged.inc();
        }
    }
}
