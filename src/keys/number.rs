//! Numbers as people and spreadsheets write them. Integers never pass through a float.

use anyhow::{Result, anyhow};

use super::KeyType;

/// Below this, a float holds every integer, so `12.0` has lost nothing.
const EXACT_IN_A_FLOAT: u64 = 1 << 53;

/// Eight ASCII digits at once.
#[inline(always)]
fn eight_digits(chunk: [u8; 8]) -> Option<u64> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let digits = u64::from_le_bytes(chunk) ^ (0x30 * EACH);
    if (digits | digits.wrapping_add(0x06 * EACH)) & (0xf0 * EACH) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((quads.wrapping_mul(10_000) + (quads >> 32)) & 0xffff_ffff)
}

/// Plain decimal digits that fit 64 bits.
#[inline(always)]
pub fn decimal(text: &[u8]) -> Option<u64> {
    let Some(first) = text.first_chunk::<8>() else {
        let digit =
            |value: u64, byte: &u8| byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'));
        return text.iter().try_fold(0, digit).filter(|_| !text.is_empty());
    };
    // The digits before the last whole eights, with zeros in front.
    let (odd, eights) = text.as_rchunks::<8>();
    let kept_bits = 8 * odd.len() as u32;
    let padded =
        u64::from_le_bytes(*first).unbounded_shl(64 - kept_bits) | 0x3030_3030_3030_3030 >> kept_bits;
    let start = eight_digits(padded.to_le_bytes())?;
    eights
        .iter()
        .try_fold(start, |value, &chunk| value.checked_mul(100_000_000)?.checked_add(eight_digits(chunk)?))
}

/// The image of a cell that needs no tidying, or `None` to try [`parse`].
#[inline(always)]
pub fn plain(text: &[u8], key_type: KeyType) -> Option<u64> {
    let bits = match (key_type, text) {
        (KeyType::U64, _) => decimal(text)?,
        (KeyType::I64, [b'-', digits @ ..]) => 0i64.checked_sub_unsigned(decimal(digits)?)? as u64,
        (KeyType::I64, _) => i64::try_from(decimal(text)?).ok()? as u64,
        (KeyType::F64, _) => {
            str::from_utf8(text).ok()?.parse::<f64>().ok().filter(|value| value.is_finite())?.to_bits()
        }
        (KeyType::String(_), _) => return None,
    };
    key_type.image_of_bits(bits)
}

/// A cell without its padding, and without the `="…"` or `'` that keeps it text in a spreadsheet.
pub fn tidy(cell: &[u8]) -> String {
    let text = String::from_utf8_lossy(cell);
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'));
    let formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let quoted = text.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    formula.or(quoted).unwrap_or(text).to_owned()
}

/// Whether a cell is meant as a value, right or wrong, rather than as a title or a column's name.
pub fn looks_like_value(cell: &[u8]) -> bool {
    let text = tidy(cell).to_lowercase();
    let bare = text.trim_matches(|c: char| !c.is_alphanumeric());
    let is_word = |word: &str| word.chars().filter(|c| c.is_alphabetic()).count() >= 3;
    let is_phrase = bare.contains(' ') && bare.split(' ').any(is_word);
    let is_missing = matches!(bare, "nan" | "inf" | "infinity" | "null" | "none" | "na" | "n/a");
    let is_error = text.starts_with('#') && text.ends_with(['!', '?']) && !text.contains(' ');
    let is_hex = bare.len() >= 8 && bare.bytes().all(|byte| byte.is_ascii_hexdigit());
    bare.starts_with(|c: char| c.is_numeric()) && !is_phrase || is_missing || is_error || is_hex
}

/// The image of a number, or why the cell is not one.
pub fn parse(cell: &[u8], key_type: KeyType) -> Result<u64> {
    let text = tidy(cell);
    let bits = match key_type {
        _ if text.is_empty() => return Err(anyhow!("the cell is empty; fill it in or remove the row")),
        KeyType::F64 => float(&text),
        _ => integer(&text, key_type),
    };
    let image =
        bits.and_then(|bits| key_type.image_of_bits(bits).ok_or("has no place in an order; remove it"));
    image.map_err(|cause| anyhow!("{} {cause}", quote(&text)))
}

/// A value for a message, cut short if it is long.
pub fn quote(text: &str) -> String {
    let shown: String = text.chars().take(40).collect();
    format!("`{}{}`", shown.escape_debug(), if shown.len() < text.len() { "…" } else { "" })
}

fn float(text: &str) -> Result<u64, &'static str> {
    match text.parse::<f64>() {
        Ok(value) if value.is_infinite() && text.contains(|c: char| c.is_ascii_digit()) => {
            Err("is too large for an f64; correct it")
        }
        Ok(value) => Ok(value.to_bits()),
        Err(_) if text.contains(',') => Err(
            "is ambiguous: the comma may mark decimals or thousands; write decimals after a point, without separators",
        ),
        Err(_) => Err("is not a number; correct it, or pass --key-type string"),
    }
}

fn integer(text: &str, key_type: KeyType) -> Result<u64, &'static str> {
    let (negative, body) = match text.strip_prefix('-') {
        Some(body) => (true, body),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let magnitude = magnitude(body)?;
    match (key_type, negative) {
        (KeyType::I64, true) => 0i64
            .checked_sub_unsigned(magnitude)
            .map(|value| value as u64)
            .ok_or("is too small for an i64; correct it"),
        (KeyType::I64, false) if magnitude > i64::MAX as u64 => {
            Err("is too large for an i64; use --key-type u64")
        }
        (_, true) if magnitude > 0 => Err("is negative; build the filter with --key-type i64"),
        _ => Ok(magnitude),
    }
}

fn magnitude(text: &str) -> Result<u64, &'static str> {
    const TOO_LARGE: &str = "does not fit 64 bits; correct it, or pass --key-type string";
    let made_of = |text: &str, others: &str| text.chars().all(|c| c.is_ascii_digit() || others.contains(c));
    if let Some(hex) = text.strip_prefix("0x").or(text.strip_prefix("0X"))
        && !hex.is_empty()
        && made_of(hex, "abcdefABCDEF")
    {
        return u64::from_str_radix(hex, 16).map_err(|_| TOO_LARGE);
    }
    let whole = text.strip_suffix(".0").or(text.strip_suffix(".00"));
    match (decimal(text.as_bytes()), whole.and_then(|whole| decimal(whole.as_bytes()))) {
        (Some(value), _) | (_, Some(value @ ..EXACT_IN_A_FLOAT)) => Ok(value),
        (_, Some(_)) => {
            Err("has been through a float and may have lost digits; export the column as integers")
        }
        _ if !text.starts_with(|c: char| c.is_ascii_digit()) && !made_of(text, "abcdefABCDEF.")
            || text.is_empty() =>
        {
            Err("is not an integer; correct it, or pass --key-type string")
        }
        _ if made_of(text, "") => Err(TOO_LARGE),
        _ if text.contains(['e', 'E']) && text.replace(',', ".").parse::<f64>().is_ok() => Err(
            "is in scientific notation and may have lost digits; export the column as text, or pass --key-type f64",
        ),
        _ if made_of(text, ",.'_ \u{a0}\u{202f}\u{2019}") => Err(
            "is ambiguous: it has a fraction or thousands separators; write plain digits, or pass --key-type f64 for fractions",
        ),
        _ if made_of(text, "abcdefABCDEF") => {
            Err("is not a decimal integer; write hexadecimal with 0x in front")
        }
        _ => Err("is not an integer; correct it, or pass --key-type string"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn unambiguous_spellings_are_read() {
        for text in ["255", " 255\u{a0}", "+255", "000255", "0xff", "0XFF", "255.0", "=\"255\"", "'255"] {
            assert_eq!(parse(text.as_bytes(), KeyType::U64).unwrap(), 255, "{text}");
        }
        assert_eq!(parse(b"-9223372036854775808", KeyType::I64).unwrap(), 0);
    }

    #[test]
    fn doubtful_values_are_refused_with_their_cause() {
        for (text, cause) in [
            ("1.23457E+18", "lost digits"),
            ("1,23457E+18", "lost digits"),
            ("9007199254740993.0", "lost digits"),
            ("1,234", "ambiguous"),
            ("1.000", "ambiguous"),
            ("1 234", "ambiguous"),
            ("18446744073709551616", "does not fit"),
            ("-1", "--key-type i64"),
            ("beef", "0x"),
            ("0x+1", "not an integer"),
            (" ", "empty"),
        ] {
            let error = parse(text.as_bytes(), KeyType::U64).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
        assert!(["NaN", "1e999", "1,5"].iter().all(|text| parse(text.as_bytes(), KeyType::F64).is_err()));
    }

    proptest! {
        #![proptest_config(seeded(5000))]
        #[test]
        fn decimal_agrees_with_the_standard_parser(text in "[0-9]{0,22}|1844674407370955161[0-9]|[0-9]{0,12}[ -*,-\u{ff}][0-9]{0,12}") {
            prop_assert_eq!(decimal(text.as_bytes()), text.parse().ok());
        }
    }
}
