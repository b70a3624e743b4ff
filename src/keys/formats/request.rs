//! What a format's reader is asked for, and which columns that picks.

use anyhow::{Result, bail, ensure};

use super::flags::{Source, Topic};
use crate::keys::cell::{Cell, tidy};
use crate::keys::space::columns::Columns;
use crate::keys::types::{self, End, Type};
use crate::logs::{Clock, Sieve};
use crate::source::{Span, Trail};

/// The most columns of a key, and one more for a range.
pub const MAX_PICKS: usize = 9;
/// The place of a [`Pick`] that a file lacks.
pub const ABSENT: usize = usize::MAX;

/// How many keys are passed on at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Few enough to take little memory.
    Chunks,
    /// As [`Pace::Chunks`], or a whole file where that takes no copy.
    Batches,
    Whole,
    /// All at once and in any order, with most timestamps as nanoseconds.
    Unordered,
}

/// A column that one field of an index asks for. A file may lack it, and it may hold lists.
#[derive(Clone)]
pub struct Pick {
    /// Or its number from 1.
    pub name: String,
    /// The id that Parquet files have given it, by which it is known after it has been renamed.
    pub field_id: Option<i32>,
    /// Otherwise it only helps to find the header, and may come without cells.
    pub is_needed: bool,
}

/// What the records of a text are.
#[derive(Clone, Copy)]
pub enum Records<'a> {
    /// Rows, as the file's format has them.
    Rows,
    Lines,
    /// Those of a log; see [`crate::logs::entries`].
    Entries(&'a Clock),
}

/// The part of a file that is read, in ascending order.
#[derive(Clone, Copy)]
pub enum Part<'a> {
    Whole,
    RowGroups(&'a [usize]),
    Spans(&'a [Span]),
}

impl Part<'_> {
    pub fn has_start(self) -> bool {
        !matches!(self, Self::Spans([first, ..]) if first.offsets.start > 0)
    }
}

/// What an index asks of a reader beyond keys. A bad row then costs only itself, and is counted.
#[derive(Clone, Copy)]
pub struct Survey<'a> {
    /// If there are any, they take the place of `--column`.
    pub picks: &'a [Pick],
    /// The names of the columns of the table's other files.
    pub known_names: &'a [String],
    /// A number counts the columns inside a Parquet file's structs too.
    pub counts_leaves: bool,
    /// Pieces of lines are to have at most about so many bytes.
    pub piece_bytes: usize,
    /// Only the first values are wanted, so little is read ahead.
    pub is_sample: bool,
    /// If an index is being made.
    pub trail: Option<&'a Trail>,
    /// Lines and entries that it leaves out need not be read.
    pub sieve: Option<&'a Sieve>,
    /// Otherwise, with a sieve, rows get no true line numbers.
    pub counts_lines: bool,
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub source: &'a Source,
    /// How to name the file in a message.
    pub label: &'a str,
    /// The types of the picked columns. Empty if the file is to decide.
    pub types: &'a [Type],
    /// Whether a row may have one more cell, for a range.
    pub is_ranges: bool,
    pub pace: Pace,
    pub records: Records<'a>,
    pub part: Part<'a>,
    pub survey: Option<Survey<'a>>,
}

/// The place of a column that is given by its number.
pub fn numbered(part: &str) -> Option<usize> {
    part.trim().parse::<usize>().ok()?.checked_sub(1)
}

impl<'a> Request<'a> {
    /// For all keys of a file.
    pub fn new(source: &'a Source, label: &'a str, columns: Option<&'a Columns>) -> Self {
        let types = columns.map_or(&[][..], Columns::types);
        let records = if source.pattern.is_some() { Records::Lines } else { Records::Rows };
        Self {
            source,
            label,
            types,
            is_ranges: false,
            pace: Pace::Chunks,
            records,
            part: Part::Whole,
            survey: None,
        }
    }

    #[track_caller]
    pub fn warn(&self, message: &str) {
        self.warn_of(Topic::Site(std::panic::Location::caller()), message);
    }

    pub fn warn_of(&self, topic: Topic, message: &str) {
        self.source.warn(topic, &format!("file {}: {message}", self.label));
    }

    /// The columns that an index's fields ask for.
    pub fn field_picks(&self) -> &'a [Pick] {
        self.survey.map_or(&[], |survey| survey.picks)
    }

    pub fn is_sample(&self) -> bool {
        self.survey.is_some_and(|survey| survey.is_sample)
    }

    pub fn trail(&self) -> Option<&'a Trail> {
        self.survey?.trail
    }

    /// The places of the picked columns, if they are all given by number.
    pub fn numbers(&self) -> Option<Vec<usize>> {
        match (self.field_picks(), &self.source.column) {
            ([], Some(column)) => column.split(',').take(MAX_PICKS).map(numbered).collect(),
            ([], None) => Some((0..self.arity()).collect()),
            (picks, _) => picks.iter().map(|pick| numbered(&pick.name)).collect(),
        }
    }

    /// The number of the key's columns.
    pub fn arity(&self) -> usize {
        self.types.len().max(1)
    }

    /// The type that a picked cell of text is read as. A range's high end is of the last column too.
    fn type_of(&self, pick: usize) -> Type {
        self.types.get(pick).or(self.types.last()).copied().unwrap_or(self.source.usual_type())
    }

    /// Whether any text is a value of this column.
    pub fn is_verbatim(&self, pick: usize) -> bool {
        self.type_of(pick).is_verbatim()
    }

    pub fn is_one_string(&self) -> bool {
        self.arity() == 1 && self.is_verbatim(0)
    }

    /// Whether the key is one column, of which not any text is a value.
    pub fn is_one_typed(&self) -> bool {
        self.arity() == 1 && !self.is_verbatim(0)
    }

    /// Whether the key is one 64-bit integer.
    pub fn has_plain_integers(&self) -> bool {
        self.arity() == 1 && self.type_of(0).word().is_some_and(|word| word.is_signed.is_some())
    }

    fn parse<'t>(&self, pick: usize, text: &'t [u8], end: End) -> Result<types::Value<'t>, types::Cause> {
        let key_type = self.type_of(pick);
        key_type.parse(self.source.times.applied(key_type, Cell::Text(text)), end)
    }

    /// Whether text is a value of a column of the key.
    pub fn parses(&self, pick: usize, text: &[u8]) -> bool {
        self.parse(pick, text, End::Low).is_ok()
    }

    /// The same, or it would be one if it did not have two meanings.
    pub fn could_be_key(&self, pick: usize, text: &[u8]) -> bool {
        self.parse(pick, text, End::Low).err().is_none_or(|cause| matches!(cause, types::Cause::Ambiguous(_)))
    }

    /// Whether the two are values of the last column, and make a range.
    pub fn is_ascending(&self, low: &[u8], high: &[u8]) -> bool {
        let low = self.parse(usize::MAX, low, End::Low);
        let high = self.parse(usize::MAX, high, End::High);
        low.is_ok_and(|low| high.is_ok_and(|high| low <= high))
    }

    /// Why text is no key, and what would help.
    pub fn refusal(&self, text: &[u8]) -> String {
        let value = Columns::value(self.type_of(usize::MAX), Cell::of_text(text), End::Key);
        value.err().map_or("check --column".into(), |error| error.to_string())
    }

    /// Says so if a number in `--column` is also the name of a column at another place.
    pub fn warn_if_number_is_a_name(&self, names: &[impl AsRef<[u8]>]) {
        for part in self.source.column.iter().flat_map(|column| column.split(',')) {
            let named = names.iter().position(|name| tidy(name.as_ref()) == part.trim());
            if let (Some(place), Some(named), None) = (numbered(part), named, self.source.header)
                && place != named
            {
                return self.warn(&format!(
                    "--column {part} is read as a position, but the first row may name column {} so; if it has names, pass --header, and otherwise --no-header",
                    named + 1
                ));
            }
        }
    }

    /// The places that `--column` picks among `names`, unless one of its names is not there. Fields may be
    /// [`ABSENT`], as long as something shows that these are the names of the table's columns.
    pub fn picks(&self, names: &[impl AsRef<[u8]>]) -> Result<Option<Vec<usize>>> {
        let find = |name: &str| {
            for same in [str::eq, str::eq_ignore_ascii_case] {
                let mut named =
                    (0..names.len()).filter(|&index| same(tidy(names[index].as_ref()), name.trim()));
                if let Some(place) = named.next() {
                    ensure!(
                        named.next().is_none(),
                        "several columns are named `{name}`; give --column a number"
                    );
                    return Ok(Some(place));
                }
            }
            Ok(None)
        };
        let column = self.source.column.as_deref().unwrap_or_default();
        let names_win = self.source.header == Some(true);
        let place_of = |part: &str| match numbered(part) {
            Some(place) if !names_win => Ok(Some(place)),
            number => find(part).map(|named| named.or(number)),
        };
        if let Some(Survey { picks: picks @ [_, ..], known_names, .. }) = self.survey {
            let places = picks.iter().map(|pick| place_of(&pick.name)).collect::<Result<Vec<_>>>()?;
            let is_found = |(pick, place): (&Pick, &Option<usize>)| {
                place.is_some() && (names_win || numbered(&pick.name).is_none())
            };
            let is_known = |name: &String| find(name).is_ok_and(|place| place.is_some());
            let is_header = picks.iter().zip(&places).any(is_found) || known_names.iter().any(is_known);
            return Ok(is_header.then(|| places.iter().map(|place| place.unwrap_or(ABSENT)).collect()));
        }
        if numbered(column).is_none()
            && let Some(place) = find(column)?
        {
            return Ok(Some(vec![place]));
        }
        ensure!(
            column.split(',').count() <= MAX_PICKS || names.len() < MAX_PICKS,
            "--column picks too many columns; a key has at most {}",
            MAX_PICKS - 1
        );
        column.split(',').take(MAX_PICKS).map(place_of).collect()
    }

    /// The places to read in a file whose columns are all known. Without `--column`, all of them if
    /// they are just a key or a range.
    pub fn picks_among(&self, names: &[String]) -> Result<Vec<usize>> {
        let listed = || names.iter().take(20).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        let Some(column) = &self.source.column else {
            let fits = (self.arity()..=self.arity() + usize::from(self.is_ranges)).contains(&names.len());
            ensure!(fits, "it has {} columns; pick with --column from {}", names.len(), listed());
            return Ok((0..names.len()).collect());
        };
        self.warn_if_number_is_a_name(names);
        let numbers = || self.numbers().filter(|_| !self.field_picks().is_empty());
        match self.picks(names)?.or_else(numbers) {
            Some(picks) if picks.iter().all(|&place| place < names.len()) => Ok(picks),
            _ => bail!("no column is named or numbered `{column}`; pick with --column from {}", listed()),
        }
    }
}
