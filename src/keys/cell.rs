//! One value of an input file, with all that the file says about its meaning, before it has a key type.

/// Every key type says of each kind of cell what it converts to, or why it is refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell<'a> {
    /// No value: a typed null, a missing JSON field, or nothing between two delimiters.
    Null,
    Text(&'a [u8]),
    /// A JSON number as it is written, so that it loses no digit.
    Numeral(&'a [u8]),
    /// Bytes of which the file does not say what they are.
    Bytes(&'a [u8]),
    Uuid(u128),
    Integer(i128),
    /// An exact decimal of any size, spelled as `225e-2`, or in plain digits if it is whole.
    Decimal(&'a str),
    Float(f64, Precision),
    /// The `unit` nanoseconds that start so many `nanos` after 1970, in UTC. A date's unit is a day.
    Time {
        nanos: i128,
        unit: i64,
    },
    /// So many units of `unit` nanoseconds after midnight.
    TimeOfDay {
        count: i64,
        unit: i64,
    },
}

/// The width of a floating-point number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precision {
    Half,
    Single,
    Double,
}

impl<'a> Cell<'a> {
    /// A cell of delimited text, which has no other way to write a null than to leave it empty.
    #[inline(always)]
    pub fn of_text(text: &'a [u8]) -> Self {
        if text.is_empty() { Self::Null } else { Self::Text(text) }
    }

    /// So many units of `unit` nanoseconds after 1970.
    #[inline(always)]
    pub fn time(count: i64, unit: i64) -> Self {
        Self::Time { nanos: i128::from(count) * i128::from(unit), unit }
    }

    /// For a message.
    pub fn quoted(self) -> String {
        match self {
            Self::Null => "the empty cell".into(),
            Self::Text(text) | Self::Numeral(text) | Self::Bytes(text) => quote(text),
            Self::Decimal(digits) => quote(digits.as_bytes()),
            Self::Uuid(_) => "the UUID".into(),
            Self::Integer(value) => format!("`{value}`"),
            Self::Float(value, _) => format!("`{value:?}`"),
            Self::Time { .. } => "the timestamp".into(),
            Self::TimeOfDay { .. } => "the time of day".into(),
        }
    }
}

/// Consecutive cells of one column. Numbers without nulls stay as they were decoded, so that their
/// conversion is chosen once and not for every cell.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    Cells(&'a [Cell<'a>]),
    Signed(&'a [i64]),
    Unsigned(&'a [u64]),
    /// Counts since 1970, in units of so many nanoseconds.
    Times(&'a [i64], i64),
}

impl<'a> Column<'a> {
    pub fn len(self) -> usize {
        match self {
            Self::Cells(cells) => cells.len(),
            Self::Signed(values) | Self::Times(values, _) => values.len(),
            Self::Unsigned(values) => values.len(),
        }
    }

    #[inline]
    pub fn cell(self, row: usize) -> Cell<'a> {
        match self {
            Self::Cells(cells) => cells[row],
            Self::Signed(values) => Cell::Integer(values[row].into()),
            Self::Unsigned(values) => Cell::Integer(values[row].into()),
            Self::Times(counts, unit) => Cell::time(counts[row], unit),
        }
    }

    /// The cells from `row` on.
    pub fn from(self, row: usize) -> Self {
        match self {
            Self::Cells(cells) => Self::Cells(&cells[row..]),
            Self::Signed(values) => Self::Signed(&values[row..]),
            Self::Unsigned(values) => Self::Unsigned(&values[row..]),
            Self::Times(counts, unit) => Self::Times(&counts[row..], unit),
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
