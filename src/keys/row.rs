//! Splitting a CSV row into cells.
//!
//! General CSV readers forgive a stray quote by taking the following rows into one cell, which here
//! would lose keys in silence. This one reports it.

use std::borrow::Cow;

/// The delimiters that are recognised, in order of precedence.
pub const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];

#[derive(Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The cell may go on in the next line.
    OpenQuote,
    TextAfterQuote,
}

/// Calls `visit` with each cell's index and contents.
#[inline(always)]
pub fn split<'a>(
    row: &'a [u8],
    delimiter: u8,
    mut visit: impl FnMut(usize, Cow<'a, [u8]>),
) -> Result<(), Malformed> {
    let unpadded = |text: &'a [u8]| &text[text.iter().take_while(|&&byte| byte == b' ').count()..];
    let mut rest = row;
    for index in 0.. {
        let after = if let [b'"', quoted @ ..] = unpadded(rest) {
            let (cell, after) = unquote(quoted)?;
            visit(index, cell);
            unpadded(after)
        } else {
            let (cell, after) =
                rest.split_at(rest.iter().position(|&byte| byte == delimiter).unwrap_or(rest.len()));
            visit(index, Cow::Borrowed(cell));
            after
        };
        match after {
            [] => break,
            [first, after @ ..] if *first == delimiter => rest = after,
            _ => return Err(Malformed::TextAfterQuote),
        }
    }
    Ok(())
}

/// A quoted cell's contents, and what follows its closing quote.
fn unquote(text: &[u8]) -> Result<(Cow<'_, [u8]>, &[u8]), Malformed> {
    let (mut rest, mut unescaped) = (text, Vec::new());
    loop {
        let (piece, after) = rest.split_at(memchr::memchr(b'"', rest).ok_or(Malformed::OpenQuote)?);
        if after.get(1) == Some(&b'"') {
            unescaped.extend_from_slice(&rest[..=piece.len()]);
            rest = &after[2..];
        } else if unescaped.is_empty() {
            return Ok((Cow::Borrowed(piece), &after[1..]));
        } else {
            unescaped.extend_from_slice(piece);
            return Ok((Cow::Owned(unescaped), &after[1..]));
        }
    }
}

pub fn cells(row: &[u8], delimiter: u8) -> Result<Vec<Cow<'_, [u8]>>, Malformed> {
    let mut cells = Vec::new();
    split(row, delimiter, |_, cell| cells.push(cell)).map(|()| cells)
}
