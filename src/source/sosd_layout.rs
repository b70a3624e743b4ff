//! The layouts of SOSD files. Such a file starts with a count, which can spell the mark of a compression
//! format, so its length must be checked against these before it is taken for compressed.

/// The most keys that a file may claim or an option may ask for.
pub const MAX_KEYS: u64 = 1 << 40;

/// Where the keys are in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub count_bytes: usize,
    pub record_bytes: usize,
    pub key_bytes: usize,
}

pub const fn layout(count_bytes: usize, record_bytes: usize, key_bytes: usize) -> Layout {
    Layout { count_bytes, record_bytes, key_bytes }
}

pub const SOSD: [Layout; 4] = [layout(8, 8, 8), layout(8, 4, 4), layout(4, 8, 8), layout(4, 4, 4)];
pub const LOOKUPS: [Layout; 2] = [layout(8, 16, 8), layout(8, 16, 4)];

impl Layout {
    /// The count in the header, if there is one.
    pub fn count(self, head: &[u8]) -> Option<u64> {
        head.get(..self.count_bytes).filter(|bytes| !bytes.is_empty()).map(little_endian)
    }

    /// The file length that the header implies.
    pub fn length(self, head: &[u8]) -> Option<u64> {
        let count = self.count(head).filter(|&count| count <= MAX_KEYS)?;
        Some(self.count_bytes as u64 + count * self.record_bytes as u64)
    }

    /// Whether the keys are adjacent and aligned.
    pub fn is_array(self) -> bool {
        self.record_bytes == self.key_bytes && self.count_bytes.is_multiple_of(self.key_bytes)
    }

    pub fn fits(self, head: &[u8], length: u64) -> bool {
        match self.count_bytes {
            0 => length.is_multiple_of(self.record_bytes as u64),
            _ => self.length(head) == Some(length),
        }
    }
}

#[inline(always)]
pub fn little_endian(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(word)
}

/// Whether a file of this length is some SOSD file.
pub fn count_fits(head: &[u8], length: u64) -> bool {
    SOSD.iter().chain(&LOOKUPS).any(|layout| layout.fits(head, length))
}
