//! Many byte strings in little more memory than their bytes.

/// Segments grow in size up to this. They never move, and are given back one by one.
const SEGMENT_BYTES: usize = 8 << 20;
/// A length byte that says that four more follow.
const LONG: u8 = u8::MAX;

#[derive(Default)]
pub struct Strings {
    segments: Vec<Segment>,
    len: usize,
}

/// Some consecutive strings, as a thread's share of a pass.
pub struct Segment {
    /// Each string follows its length.
    bytes: Vec<u8>,
    pub len: usize,
}

impl Segment {
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let mut rest = self.bytes.as_slice();
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let length = match *rest.split_off_first()? {
                    LONG => u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?) as usize,
                    short => short.into(),
                };
                rest.split_off(..length)
            },
        )
    }
}

impl Strings {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The last segment, which has room for so many more bytes.
    #[inline(always)]
    fn with_room(&mut self, bytes: usize) -> &mut Segment {
        let last = self.segments.last().map(|last| &last.bytes);
        if last.is_none_or(|last| last.capacity() - last.len() < bytes) {
            let usual = last.map_or(1 << 12, |last| (4 * last.capacity()).min(SEGMENT_BYTES));
            self.segments.push(Segment { bytes: Vec::with_capacity(usual.max(bytes)), len: 0 });
        }
        self.segments.last_mut().expect("one was just made sure of")
    }

    #[inline(always)]
    pub fn push(&mut self, string: &[u8]) {
        let Segment { bytes: segment, len } = self.with_room(string.len() + 5);
        *len += 1;
        if string.len() < LONG.into() {
            segment.push(string.len() as u8);
        } else {
            segment.push(LONG);
            segment.extend((string.len() as u32).to_le_bytes());
        }
        segment.extend_from_slice(string);
        self.len += 1;
    }

    pub fn append(&mut self, other: Self) {
        // Small segments are copied, so that many of them waste neither memory nor huge pages.
        for segment in other.segments {
            if self.segments.is_empty() || segment.bytes.capacity() >= SEGMENT_BYTES / 2 {
                self.segments.push(segment);
            } else {
                let last = self.with_room(segment.bytes.len());
                last.bytes.extend(segment.bytes);
                last.len += segment.len;
            }
        }
        self.len += other.len;
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.segments.iter().flat_map(Segment::iter)
    }

    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    pub fn into_segments(self) -> Vec<Segment> {
        self.segments
    }

    pub fn to_vec(&self) -> Vec<&[u8]> {
        let mut all = Vec::with_capacity(self.len);
        all.extend(self.iter());
        all
    }

    /// The strings two by two.
    pub fn pairs(&self) -> Vec<[&[u8]; 2]> {
        let mut strings = self.iter();
        std::iter::from_fn(|| Some([strings.next()?, strings.next()?])).collect()
    }

    /// Visits each string, and gives the memory back on the way.
    pub fn drain(self, mut visit: impl FnMut(&[u8])) {
        self.segments.into_iter().for_each(|segment| segment.iter().for_each(&mut visit));
    }
}

impl<S: AsRef<[u8]>> FromIterator<S> for Strings {
    fn from_iter<I: IntoIterator<Item = S>>(strings: I) -> Self {
        let mut all = Self::default();
        strings.into_iter().for_each(|string| all.push(string.as_ref()));
        all
    }
}
