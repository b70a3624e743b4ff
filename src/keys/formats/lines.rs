//! Lines of bounded length, ended by LF, CRLF or CR.

use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::input::UNREADABLE;
use super::request::Taken;

pub const MAX_LINE_BYTES: usize = 1 << 20;
/// The lines that are looked at to find a delimiter are those within so many bytes, up to so many.
const SAMPLE: (usize, usize) = (1 << 16, 200);

pub struct Lines {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is read and not yet given out.
    start: usize,
    end: usize,
    after_cr: bool,
    at_end: bool,
    /// Of the line given out last, from 1.
    pub number: u64,
}

impl Lines {
    pub fn new(reader: Box<dyn Read>) -> Self {
        let buffer = vec![0; MAX_LINE_BYTES + 1];
        Self { reader, buffer, start: 0, end: 0, after_cr: false, at_end: false, number: 0 }
    }

    /// Where the next line is, if it can be had without waiting for input.
    #[inline(always)]
    fn advance(&mut self) -> Option<std::ops::Range<usize>> {
        if self.after_cr && self.start < self.end {
            self.start += usize::from(self.buffer[self.start] == b'\n');
            self.after_cr = false;
        }
        let start = self.start;
        let end = match memchr::memchr2(b'\n', b'\r', &self.buffer[start..self.end]) {
            Some(length) => start + length,
            None if self.at_end && start < self.end => self.end,
            None => return None,
        };
        let is_crlf = self.buffer[end..self.end].starts_with(b"\r\n");
        self.after_cr = !is_crlf && self.buffer[end] == b'\r';
        self.start = (end + 1 + usize::from(is_crlf)).min(self.end);
        self.number += 1;
        Some(start..end)
    }

    /// The next line, if it can be had without waiting for input.
    #[inline(always)]
    pub fn buffered(&mut self) -> Option<&[u8]> {
        self.advance().map(|line| &self.buffer[line])
    }

    /// All that is read and not yet given out.
    #[inline(always)]
    pub fn rest(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Passes over whole lines at the start of [`Lines::rest`].
    pub fn skip(&mut self, taken: Taken) {
        self.after_cr &= taken.bytes == 0;
        (self.start, self.number) = (self.start + taken.bytes, self.number + taken.lines as u64);
    }

    /// The first lines that are not empty, which are still to be given out. With `promptly`, it
    /// waits for no more than one.
    pub fn sample(&mut self, promptly: bool) -> Result<Vec<Vec<u8>>> {
        let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        while self.rest().len() < SAMPLE.0
            && !(promptly && self.rest().iter().any(is_end))
            && self.refill()?
        {}
        let start = &self.rest()[..self.rest().len().min(SAMPLE.0)];
        let whole = if self.at_end && start.len() < SAMPLE.0 {
            start.len()
        } else {
            start.iter().rposition(is_end).unwrap_or(0)
        };
        Ok(start[..whole]
            .split(is_end)
            .filter(|line| !line.is_empty())
            .take(SAMPLE.1)
            .map(<[u8]>::to_vec)
            .collect())
    }

    /// Waits for more input once the buffered lines are used up. False when there is no more.
    pub fn refill(&mut self) -> Result<bool> {
        if self.at_end {
            return Ok(false);
        }
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        ensure!(
            self.end < MAX_LINE_BYTES,
            "line {} is longer than the limit of {MAX_LINE_BYTES} bytes; write a key per line, or pass --key-format if this is not text",
            self.number + 1
        );
        let length = self.reader.read(&mut self.buffer[self.end..MAX_LINE_BYTES]).context(UNREADABLE)?;
        self.end += length;
        self.at_end = length == 0;
        Ok(true)
    }

    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<&[u8]>> {
        loop {
            if let Some(line) = self.advance() {
                return Ok(Some(&self.buffer[line]));
            } else if !self.refill()? {
                return Ok(None);
            }
        }
    }
}
