//! Why a file, or one field of it, has not been understood.

use std::{fmt, io};

/// The numbers are the codes that index files have for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    /// A row, a header or a page was refused.
    Refused,
    NoText,
    UnknownCompression,
    /// A well-known format that is not read.
    OtherFormat,
    Damaged,
    HalfLine,
    LongLine,
    /// Most values are no keys of the type.
    NoKeys,
    NoTime,
    NoColumn,
    /// The system would not let it be read.
    Inaccessible,
    Changed,
    ClockAhead,
    /// It was indexed by a release that missed keys in such files.
    OlderReader,
}

impl Flaw {
    pub const ALL: [Self; 14] = [
        Self::Refused,
        Self::NoText,
        Self::UnknownCompression,
        Self::OtherFormat,
        Self::Damaged,
        Self::HalfLine,
        Self::LongLine,
        Self::NoKeys,
        Self::NoTime,
        Self::NoColumn,
        Self::Inaccessible,
        Self::Changed,
        Self::ClockAhead,
        Self::OlderReader,
    ];

    /// With the cause and the remedy in words.
    pub fn because(self, words: impl Into<String>) -> Unread {
        Unread { flaw: self, words: words.into() }
    }

    /// What files of this flaw have in common.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Refused => "bad rows or headers",
            Self::NoText => "not text",
            Self::UnknownCompression => "an unknown compression",
            Self::OtherFormat => "another format",
            Self::Damaged => "damaged or cut short",
            Self::HalfLine => "a half-written last line",
            Self::LongLine => "a line that is too long",
            Self::NoKeys => "values that are no keys",
            Self::NoTime => "no known times",
            Self::NoColumn => "a column that was not found",
            Self::Inaccessible => "not readable",
            Self::Changed => "changed while read",
            Self::ClockAhead => "a time ahead of the clock",
            Self::OlderReader => "indexed by an earlier release",
        }
    }

    /// Whether the same bytes may well be read at the next try.
    pub fn is_passing(self) -> bool {
        matches!(self, Self::Inaccessible | Self::Changed | Self::ClockAhead | Self::OlderReader)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unread {
    pub flaw: Flaw,
    pub words: String,
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.words)
    }
}

impl std::error::Error for Unread {}

impl From<anyhow::Error> for Unread {
    fn from(error: anyhow::Error) -> Self {
        let flaw = match (error.downcast_ref::<Self>(), error.downcast_ref::<io::Error>()) {
            (Some(unread), _) => unread.flaw,
            (_, Some(error)) if error.raw_os_error().is_some() => Flaw::Inaccessible,
            (_, Some(_)) => Flaw::Damaged,
            (None, None) => Flaw::Refused,
        };
        flaw.because(format!("{error:#}"))
    }
}
