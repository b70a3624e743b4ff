//! zlib's inflate, as far as it takes to stop at the end of a deflate block and to start from one.
//!
//! The safe crates around zlib-rs tell neither the bit at which a block ends, nor take one to start at.

use std::ffi::{c_int, c_uint};
use std::io;

use libz_rs_sys as zlib;

/// How far back deflate copies from.
pub const WINDOW_BYTES: usize = 1 << 15;

/// What stands around the deflate stream. The numbers are zlib's.
#[derive(Clone, Copy, PartialEq)]
pub enum Wrapper {
    None = -15,
    Gzip = 31,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    /// It needs more input or more room.
    Midway,
    /// Another block starts in the last byte read, with so many of its bits left.
    BetweenBlocks {
        unused_bits: u64,
    },
    End,
    Damaged,
}

pub struct Step {
    pub read: usize,
    pub written: usize,
    pub stop: Stop,
}

/// Boxed, because zlib's state may point back at the stream.
pub struct Inflater(Box<zlib::z_stream>);

// SAFETY: the stream owns its state, and its pointers into buffers are used only during a call.
unsafe impl Send for Inflater {}

fn checked(code: c_int) -> io::Result<()> {
    if code == zlib::Z_OK { Ok(()) } else { Err(io::Error::other(format!("zlib's error {code}"))) }
}

impl Inflater {
    pub fn new(wrapper: Wrapper) -> io::Result<Self> {
        let mut stream = Box::<zlib::z_stream>::default();
        let size = size_of::<zlib::z_stream>() as c_int;
        // SAFETY: the stream is valid, and its default has Rust's allocator.
        checked(unsafe { zlib::inflateInit2_(&mut *stream, wrapper as c_int, zlib::zlibVersion(), size) })?;
        Ok(Self(stream))
    }

    /// For a block that starts with the highest `bits` bits of `byte`, after the text `window`.
    pub fn at_block(byte: u8, bits: u32, window: &[u8]) -> io::Result<Self> {
        let mut inflater = Self::new(Wrapper::None)?;
        // SAFETY: the stream is initialised, and the window is readable for its length.
        unsafe {
            checked(zlib::inflatePrime(&mut *inflater.0, bits as c_int, c_int::from(byte) >> (8 - bits)))?;
            checked(zlib::inflateSetDictionary(&mut *inflater.0, window.as_ptr(), window.len() as c_uint))?;
        }
        Ok(inflater)
    }

    pub fn reset(&mut self, wrapper: Wrapper) -> io::Result<()> {
        // SAFETY: the stream is initialised.
        checked(unsafe { zlib::inflateReset2(&mut *self.0, wrapper as c_int) })
    }

    pub fn step(&mut self, input: &[u8], out: &mut [u8], stops_between_blocks: bool) -> Step {
        let stream = &mut *self.0;
        let [offered, room] = [input.len(), out.len()].map(|length| length.min(1 << 30) as c_uint);
        stream.next_in = input.as_ptr();
        stream.avail_in = offered;
        stream.next_out = out.as_mut_ptr();
        stream.avail_out = room;
        let flush = if stops_between_blocks { zlib::Z_BLOCK } else { zlib::Z_NO_FLUSH };
        // SAFETY: the stream is initialised, and both buffers are valid for the lengths just set.
        let code = unsafe { zlib::inflate(stream, flush) };
        let stop = match code {
            zlib::Z_STREAM_END => Stop::End,
            // 128 says that a block has just ended, and 64 that it was the last.
            zlib::Z_OK if stops_between_blocks && stream.data_type & (128 | 64) == 128 => {
                Stop::BetweenBlocks { unused_bits: (stream.data_type & 63) as u64 }
            }
            zlib::Z_OK | zlib::Z_BUF_ERROR => Stop::Midway,
            _ => Stop::Damaged,
        };
        Step { read: (offered - stream.avail_in) as usize, written: (room - stream.avail_out) as usize, stop }
    }

    /// The last text, which later blocks may copy from.
    pub fn window(&self) -> Vec<u8> {
        let mut window = vec![0; WINDOW_BYTES];
        let mut length = 0;
        // SAFETY: the stream is initialised, and no window is longer than the buffer.
        unsafe { zlib::inflateGetDictionary(&*self.0, window.as_mut_ptr(), &mut length) };
        window.truncate(length as usize);
        window
    }
}

impl Drop for Inflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { zlib::inflateEnd(&mut *self.0) };
    }
}
