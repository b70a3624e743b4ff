//! The unit of a column of durations. Parquet has no such type, so Arrow's writers store plain integers
//! and keep the unit in their own schema, which is a FlatBuffer in base64 among the file's metadata.

pub const KEY: &str = "ARROW:schema";
/// The number of `Duration` among Arrow's types.
const DURATION: u8 = 18;

fn base64(text: &str) -> Option<Vec<u8>> {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let mut bytes = Vec::new();
    for group in text.trim_end_matches('=').as_bytes().chunks(4) {
        let mut bits = 0;
        for (digit, shift) in group.iter().zip([18, 12, 6, 0]) {
            bits |= (DIGITS.iter().position(|known| known == digit)? as u32) << shift;
        }
        bytes.extend(&bits.to_be_bytes()[1..group.len()]);
    }
    Some(bytes)
}

/// A place in a FlatBuffer.
#[derive(Clone, Copy)]
struct Place<'a>(&'a [u8], usize);

impl<'a> Place<'a> {
    fn bytes<const N: usize>(self) -> Option<[u8; N]> {
        self.0.get(self.1..)?.first_chunk().copied()
    }

    fn plus(self, bytes: usize) -> Self {
        Self(self.0, self.1 + bytes)
    }

    fn number(self) -> Option<usize> {
        Some(u32::from_le_bytes(self.bytes()?) as usize)
    }

    /// Where the offset here leads.
    fn followed(self) -> Option<Self> {
        Some(self.plus(self.number()?))
    }

    /// The member of the table here that has this number, unless it has its default value.
    fn member(self, number: usize) -> Option<Self> {
        let layout = Self(self.0, self.1.checked_add_signed(-(i32::from_le_bytes(self.bytes()?) as isize))?);
        let short = |at: usize| Some(usize::from(u16::from_le_bytes(layout.plus(at).bytes()?)));
        let offset = short(4 + 2 * number).filter(|&offset| offset > 0 && short(0) > Some(4 + 2 * number))?;
        Some(self.plus(offset))
    }

    /// The tables in the list that this member is.
    fn tables(self, number: usize) -> impl Iterator<Item = Self> {
        let list = self.member(number).and_then(Self::followed);
        let count = list.and_then(Self::number).unwrap_or(0);
        (0..count).map_while(move |at| list?.plus(4 + 4 * at).followed())
    }

    fn name(self) -> Option<&'a [u8]> {
        let text = self.member(0)?.followed()?;
        self.0.get(text.1 + 4..)?.get(..text.number()?)
    }
}

/// The nanoseconds that the column at `path` counts, if it holds durations.
pub fn duration_unit(encoded: &str, path: &[String]) -> Option<i64> {
    let bytes = base64(encoded)?;
    let start = if bytes.starts_with(&[0xff; 4]) { 8 } else { 4 };
    let schema = Place(&bytes, start).followed()?.member(2)?.followed()?;
    let mut field = schema.tables(1).find(|field| field.name() == path.first().map(String::as_bytes))?;
    for step in &path[1..] {
        // Parquet's path has steps for a list that Arrow's lacks, or names otherwise.
        let named = field.tables(5).find(|child| child.name() == Some(step.as_bytes()));
        let only = field.tables(5).next().filter(|_| field.tables(5).nth(1).is_none());
        field = named.or(only).unwrap_or(field);
    }
    field.member(2)?.bytes().filter(|&kind| kind == [DURATION])?;
    let unit = field.member(3)?.followed()?.member(0).and_then(Place::bytes).map_or(1, u16::from_le_bytes);
    [1_000_000_000, 1_000_000, 1000, 1].get(usize::from(unit)).copied()
}
