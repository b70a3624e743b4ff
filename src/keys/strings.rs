//! Many byte strings in little more memory than their bytes.

/// Slabs grow in size up to this. They never move, and are given back one by one.
const SLAB_BYTES: usize = 8 << 20;
/// A length byte that says that four more follow.
const LONG: u8 = u8::MAX;

#[derive(Default)]
pub struct Strings {
    slabs: Vec<Slab>,
    len: usize,
}

/// Some consecutive strings, as a thread's share of a pass.
pub struct Slab {
    /// Each string follows its length.
    bytes: Vec<u8>,
    pub len: usize,
}

impl Slab {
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

    /// The last slab, which has room for so many more bytes.
    #[inline(always)]
    fn with_room(&mut self, bytes: usize) -> &mut Slab {
        let last = self.slabs.last().map(|last| &last.bytes);
        if last.is_none_or(|last| last.capacity() - last.len() < bytes) {
            let usual = last.map_or(1 << 12, |last| (4 * last.capacity()).min(SLAB_BYTES));
            self.slabs.push(Slab { bytes: Vec::with_capacity(usual.max(bytes)), len: 0 });
        }
        self.slabs.last_mut().expect("one was just made sure of")
    }

    #[inline(always)]
    pub fn push(&mut self, string: &[u8]) {
        let Slab { bytes: slab, len } = self.with_room(string.len() + 5);
        *len += 1;
        if string.len() < LONG.into() {
            slab.push(string.len() as u8);
        } else {
            slab.push(LONG);
            slab.extend((string.len() as u32).to_le_bytes());
        }
        slab.extend_from_slice(string);
        self.len += 1;
    }

    pub fn append(&mut self, other: Self) {
        // Small slabs are copied, so that many of them waste neither memory nor huge pages.
        for slab in other.slabs {
            if self.slabs.is_empty() || slab.bytes.capacity() >= SLAB_BYTES / 2 {
                self.slabs.push(slab);
            } else {
                let last = self.with_room(slab.bytes.len());
                last.bytes.extend(slab.bytes);
                last.len += slab.len;
            }
        }
        self.len += other.len;
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.slabs.iter().flat_map(Slab::iter)
    }

    pub fn slabs(&self) -> &[Slab] {
        &self.slabs
    }

    pub fn into_slabs(self) -> Vec<Slab> {
        self.slabs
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
        self.slabs.into_iter().for_each(|slab| slab.iter().for_each(&mut visit));
    }
}

impl<S: AsRef<[u8]>> FromIterator<S> for Strings {
    fn from_iter<I: IntoIterator<Item = S>>(strings: I) -> Self {
        let mut all = Self::default();
        strings.into_iter().for_each(|string| all.push(string.as_ref()));
        all
    }
}
