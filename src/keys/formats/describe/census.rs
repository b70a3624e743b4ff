//! The bytes of a text that other programs stumble over.

use anyhow::Result;

use crate::source::decoded::Text;

const CHUNK_BYTES: usize = 1 << 16;

#[derive(Clone, Default)]
pub struct Census {
    /// A bit for each control character that occurs.
    pub controls: u32,
    pub has_lone_return: bool,
    pub has_crlf: bool,
    pub has_lone_feed: bool,
    /// It starts with a byte-order mark, or with NUL bytes.
    pub has_mark: bool,
    pub has_hole: bool,
    /// Characters from U+00A0 to U+00FF, and others beyond ASCII.
    pub has_latin: bool,
    pub has_beyond_latin: bool,
    /// Bytes that are not UTF-8: those that are characters of Latin-1, and the others.
    pub has_latin_bytes: bool,
    pub has_other_bytes: bool,
    /// See [`Trail::has_met_rare_feature`](crate::source::Trail::has_met_rare_feature).
    pub is_rarely_packed: bool,
    pub longest_line: usize,
}

impl Census {
    /// Of about the first `most` bytes.
    pub(super) fn of(mut text: Text, most: u64) -> Result<Self> {
        let mut census = Self::default();
        let mut buffer = Vec::new();
        while !text.is_at_end && text.offset < most {
            let kept = buffer.len();
            buffer.resize(kept + CHUNK_BYTES, 0);
            let filled = kept + text.fill(&mut buffer[kept..])?;
            let last_end = memchr::memrchr(b'\n', &buffer[kept..filled]).map_or(0, |end| kept + end + 1);
            let whole = if text.is_at_end || filled > 512 * CHUNK_BYTES { filled } else { last_end };
            buffer[..whole].split_inclusive(|&byte| byte == b'\n').for_each(|line| census.add(line));
            buffer.truncate(filled);
            buffer.drain(..whole);
        }
        Ok(census)
    }

    fn add(&mut self, whole: &[u8]) {
        let line = whole.strip_suffix(b"\r\n").or(whole.strip_suffix(b"\n")).unwrap_or(whole);
        self.has_crlf |= whole.len() - line.len() == 2;
        self.has_lone_feed |= whole.len() - line.len() == 1;
        self.longest_line = self.longest_line.max(whole.len());
        if line.iter().fold(true, |is_plain, byte| is_plain & (b' '..0x80).contains(byte)) {
            return;
        }
        self.controls |= line.iter().filter(|&&byte| byte < b' ').fold(0, |bits, byte| bits | 1 << byte);
        self.has_lone_return |= line.contains(&b'\r');
        for chunk in line.utf8_chunks() {
            for character in chunk.valid().chars().filter(|character| !character.is_ascii()) {
                *if ('\u{a0}'..='\u{ff}').contains(&character) {
                    &mut self.has_latin
                } else {
                    &mut self.has_beyond_latin
                } = true;
            }
            for byte in chunk.invalid() {
                *if *byte >= 0xa0 { &mut self.has_latin_bytes } else { &mut self.has_other_bytes } = true;
            }
        }
    }
}
