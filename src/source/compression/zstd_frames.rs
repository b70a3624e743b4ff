//! zstd (RFC 8878): all frames of a file, with a checkpoint at each.

use std::io::{self, ErrorKind, Read};

use zstd::stream::raw::{DParameter, Decoder, Operation};

use super::{Counted, Trail};

/// The window that `zstd --long=31` makes, which is the largest.
const WINDOW_BITS: u32 = 31;

pub struct ZstdFrames {
    input: Counted,
    decoder: Decoder<'static>,
    is_between_frames: bool,
    /// Of the next byte of text.
    offset: u64,
    trail: Option<Trail>,
}

impl ZstdFrames {
    pub(super) fn new(input: Counted, offset: u64, trail: Option<Trail>) -> io::Result<Self> {
        let mut decoder = Decoder::new()?;
        decoder.set_parameter(DParameter::WindowLogMax(WINDOW_BITS))?;
        Ok(Self { input, decoder, is_between_frames: true, offset, trail })
    }
}

/// Whether a frame needs more than the 128 MiB that decoders allow unless they are told otherwise.
fn has_long_window(frame: &[u8]) -> bool {
    const USUAL_BITS: u8 = 27;
    match *frame {
        // A frame of a single segment has its whole contents as its window.
        [0x28, _, _, _, flags, ..] if flags & 0x20 != 0 => {
            zstd::zstd_safe::get_frame_content_size(frame).is_ok_and(|size| size > Some(1 << USUAL_BITS))
        }
        [0x28, _, _, _, _, window, ..] => window > (USUAL_BITS - 10) << 3,
        _ => false,
    }
}

impl Read for ZstdFrames {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !out.is_empty() {
            let bit = 8 * self.input.offset;
            let compressed = self.input.peek()?;
            let is_at_end = compressed.is_empty();
            match &self.trail {
                _ if self.is_between_frames && is_at_end => break,
                Some(trail) if self.is_between_frames => {
                    trail.note(self.offset, bit, || None);
                    trail.note_rare_feature(has_long_window(compressed));
                }
                _ => {}
            }
            let step = self.decoder.run_on_buffers(compressed, out)?;
            self.input.consume(step.bytes_read);
            self.offset += step.bytes_written as u64;
            self.is_between_frames = step.remaining == 0;
            if step.bytes_written > 0 {
                return Ok(step.bytes_written);
            } else if is_at_end && !self.is_between_frames {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
