//! Where the lines of a text end. Tables and logs are both cut by this.

#[derive(Clone, Copy)]
pub enum LineEnds {
    /// A carriage return is then part of its line.
    LineFeed,
    /// A carriage return alone ends a line too.
    Either,
}

impl LineEnds {
    /// Those of a log that starts so. Progress bars put carriage returns inside lines, so they end lines only
    /// where there is no line feed.
    pub fn of(head: &[u8]) -> Self {
        let is_returned = head.split_last().is_some_and(|(_, before)| before.contains(&b'\r'));
        if is_returned && !head.contains(&b'\n') { Self::Either } else { Self::LineFeed }
    }

    #[inline(always)]
    fn first_in(self, text: &[u8]) -> Option<usize> {
        match self {
            Self::LineFeed => memchr::memchr(b'\n', text),
            Self::Either => memchr::memchr2(b'\n', b'\r', text),
        }
    }

    /// The length of the line that starts `text`, without its end.
    #[inline(always)]
    pub fn line_length(self, text: &[u8]) -> usize {
        self.first_in(text).unwrap_or(text.len())
    }

    /// Where the line after the one at `start` starts.
    #[inline(always)]
    pub fn after_line(self, text: &[u8], start: usize) -> usize {
        self.first_in(&text[start..]).map_or(text.len(), |end| start + end + 1)
    }

    /// The length of the whole lines of `text`.
    #[inline]
    pub fn whole_lines(self, text: &[u8]) -> usize {
        let end = match self {
            Self::LineFeed => memchr::memrchr(b'\n', text),
            Self::Either => memchr::memrchr2(b'\n', b'\r', text),
        };
        end.map_or(0, |end| end + 1)
    }

    pub fn count(self, text: &[u8]) -> u64 {
        match self {
            Self::LineFeed => memchr::memchr_iter(b'\n', text).count() as u64,
            Self::Either => memchr::memchr2_iter(b'\n', b'\r', text).count() as u64,
        }
    }
}
