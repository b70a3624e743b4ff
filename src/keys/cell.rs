//! One value of a file, before it has a key type.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    /// Also an empty cell of text.
    Null,
    Text(&'a [u8]),
    /// Bytes that are not a spelling of anything.
    Bytes(&'a [u8]),
    Integer(i128),
    Float(f64),
    /// Nanoseconds since 1970, in UTC.
    Time(i128),
}

impl<'a> Cell<'a> {
    #[inline(always)]
    pub fn of_text(text: &'a [u8]) -> Self {
        if text.is_empty() { Self::Null } else { Self::Text(text) }
    }

    /// For a message.
    pub fn quoted(self) -> String {
        match self {
            Self::Null => "the empty cell".into(),
            Self::Text(text) | Self::Bytes(text) => quote(text),
            Self::Integer(value) => format!("`{value}`"),
            Self::Float(value) => format!("`{value:?}`"),
            Self::Time(_) => "the timestamp".into(),
        }
    }
}

/// A cell without its padding, and without the `="…"` or `'` that keeps it text in a spreadsheet.
pub fn tidy(cell: &[u8]) -> &str {
    let text = str::from_utf8(cell).unwrap_or("\u{fffd}");
    let text =
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'));
    let formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let quoted = text.strip_prefix('\'').map(|rest| rest.strip_suffix('\'').unwrap_or(rest));
    formula.or(quoted).unwrap_or(text)
}

/// Text for a message, cut short if it is long.
pub fn quote(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text);
    let shown: String = text.chars().take(40).collect();
    format!("`{}{}`", shown.escape_debug(), if shown.len() < text.len() { "…" } else { "" })
}

/// Whether a cell is meant as a value, right or wrong, rather than as a title or a column's name.
pub fn looks_like_value(cell: &[u8]) -> bool {
    let text = tidy(String::from_utf8_lossy(cell).as_bytes()).to_lowercase();
    let bare = text.trim_matches(|c: char| !c.is_alphanumeric());
    let is_word = |word: &str| word.chars().filter(|c| c.is_alphabetic()).count() >= 3;
    let is_phrase = bare.contains(' ') && bare.split(' ').any(is_word);
    let is_missing = matches!(bare, "nan" | "inf" | "infinity" | "null" | "none" | "na" | "n/a");
    let is_error = text.starts_with('#') && text.ends_with(['!', '?']) && !text.contains(' ');
    let is_hex =
        bare.len() >= 8 && bare.bytes().all(|byte| byte.is_ascii_hexdigit() || b"-:".contains(&byte));
    bare.starts_with(|c: char| c.is_numeric()) && !is_phrase
        || is_missing
        || is_error
        || is_hex
        || text.contains("::")
}

/// Whether a cell is one of the usual names of a column of keys, or of a range's low or high end.
pub fn is_usual_name(cell: &[u8], names: &[&str]) -> bool {
    let name = tidy(cell).to_lowercase();
    name.split(['_', ' ', '-', '.']).any(|word| names.contains(&word))
        && !name.contains(|c: char| c.is_numeric())
}

pub const KEY_NAMES: &[&str] = &[
    "key",
    "keys",
    "id",
    "ids",
    "point",
    "time",
    "timestamp",
    "date",
    "ip",
    "address",
    "uuid",
    "value",
    "prefix",
];
pub const LOW_NAMES: &[&str] = &["lo", "low", "lower", "left", "start", "from", "min", "begin", "first"];
pub const HIGH_NAMES: &[&str] =
    &["hi", "high", "upper", "right", "end", "to", "max", "stop", "last", "until"];
