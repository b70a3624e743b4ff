//! gzip (RFC 1952): all members of a file, with a checkpoint wherever a deflate block starts.

use std::io::{self, BufReader, ErrorKind, Read};

use super::inflate::{Inflater, Stop, WINDOW_BYTES, Wrapper};
use super::{Checkpoint, Counted, Trail};
use crate::source::storage::{Extent, Stream};

#[derive(PartialEq)]
enum State {
    /// In a member that was begun at its header, so that zlib checks its CRC.
    Whole,
    /// In a member that was entered at a checkpoint.
    Entered,
    /// After the last block of such a member.
    BeforeTrailer,
    BetweenMembers,
    Damaged,
}

pub struct GzipMembers {
    input: Counted,
    inflater: Inflater,
    state: State,
    /// Of the next byte of text.
    offset: u64,
    trail: Option<Trail>,
}

impl GzipMembers {
    pub(super) fn new(mut input: Counted, start: &Checkpoint, trail: Option<Trail>) -> io::Result<Self> {
        let (inflater, state) = match (&start.window, start.bit % 8) {
            (None, _) => (Inflater::new(Wrapper::Gzip)?, State::Whole),
            (Some(window), 0) => (Inflater::at_block(0, 0, window)?, State::Entered),
            (Some(window), passed) => {
                let [byte] = input.next()?;
                (Inflater::at_block(byte, 8 - passed as u32, window)?, State::Entered)
            }
        };
        let mut members = Self { input, inflater, state, offset: start.offset, trail };
        if members.state == State::Whole {
            members.note_header(false)?;
        }
        Ok(members)
    }

    /// Comes at the start of a member, or at the end of the file.
    fn note_header(&mut self, is_after_padding: bool) -> io::Result<()> {
        /// The flags for an extra field, which bgzip has, and for a name.
        const USUAL_FLAGS: u8 = 0x0c;
        let Some(trail) = &self.trail else { return Ok(()) };
        trail.note_rare_feature(
            is_after_padding || self.input.peek()?.get(3).is_some_and(|flags| flags & !USUAL_FLAGS != 0),
        );
        Ok(())
    }

    /// Returns whether there is another. Zeros may follow a member, as tapes and block devices pad it.
    fn begin_member(&mut self) -> io::Result<bool> {
        let start = self.input.offset;
        loop {
            let bytes = self.input.peek()?;
            match bytes.iter().take_while(|&&byte| byte == 0).count() {
                0 if bytes.is_empty() => return self.note_header(self.input.offset > start).map(|()| false),
                0 => break,
                zeros => self.input.consume(zeros),
            }
        }
        self.note_header(self.input.offset > start)?;
        self.inflater.reset(Wrapper::Gzip)?;
        self.state = State::Whole;
        self.trail.iter().for_each(|trail| trail.note(self.offset, 8 * self.input.offset, || None));
        Ok(true)
    }

    fn inflate(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let compressed = self.input.peek()?;
        let is_at_end = compressed.is_empty();
        let step = self.inflater.step(compressed, out, self.trail.is_some());
        self.input.consume(step.read);
        self.offset += step.written as u64;
        match (step.stop, &self.trail) {
            (Stop::End, _) if self.state == State::Entered => self.state = State::BeforeTrailer,
            (Stop::End, _) => self.state = State::BetweenMembers,
            (Stop::Damaged, _) => self.state = State::Damaged,
            _ if is_at_end && step.written == 0 => return Err(ErrorKind::UnexpectedEof.into()),
            (Stop::BetweenBlocks { unused_bits }, Some(trail)) => {
                trail.note(self.offset, 8 * self.input.offset - unused_bits, || Some(self.inflater.window()));
            }
            _ => {}
        }
        Ok(step.written)
    }
}

impl Read for GzipMembers {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !out.is_empty() {
            match self.state {
                State::Whole | State::Entered => match self.inflate(out)? {
                    0 => {}
                    length => return Ok(length),
                },
                State::BeforeTrailer => {
                    self.input.next::<8>()?;
                    self.state = State::BetweenMembers;
                }
                State::BetweenMembers => {
                    if !self.begin_member()? {
                        break;
                    }
                }
                State::Damaged => return Err(io::Error::new(ErrorKind::InvalidData, "corrupt gzip stream")),
            }
        }
        Ok(0)
    }
}

/// Which bytes of a window of this length are copied by the text that starts at `bit`.
///
/// Only the next 32 KiB can reach it. They are decoded twice, after windows that hold the low and the high
/// half of each byte's place and that differ everywhere. Where the two texts differ, they spell a place.
pub fn used_of_window(file: &Extent, bit: u64, length: usize) -> io::Result<Vec<bool>> {
    let mut compressed = Vec::new();
    let mut rest = file.from(bit / 8);
    let mut decode = |mark: fn(usize) -> u8| -> io::Result<Vec<u8>> {
        let window = Some((0..length).map(mark).collect());
        let start = Checkpoint { offset: 0, bit, window };
        loop {
            let copy: Stream = Box::new(io::Cursor::new(compressed.clone()));
            let mut text = Vec::with_capacity(WINDOW_BYTES);
            let decoded = GzipMembers::new(Counted { reader: BufReader::new(copy), offset: 0 }, &start, None)
                .and_then(|members| members.take(WINDOW_BYTES as u64).read_to_end(&mut text));
            let more = compressed.len().max(WINDOW_BYTES / 4) as u64;
            if decoded.is_ok_and(|length| length == WINDOW_BYTES)
                || rest.by_ref().take(more).read_to_end(&mut compressed)? == 0
            {
                // A file that ends this early may yet grow, and copy more.
                return Ok(text);
            }
        }
    };
    let lows = decode(|place| place as u8)?;
    let highs = decode(|place| (place >> 8) as u8 | !(place as u8) & 0x80)?;
    let mut used = vec![lows.len() < WINDOW_BYTES; length];
    for (&low, &high) in lows.iter().zip(&highs).filter(|(low, high)| low != high) {
        used[usize::from(high & 0x7f) << 8 | usize::from(low)] = true;
    }
    Ok(used)
}
