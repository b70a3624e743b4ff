//! What the start of a log shows of how its entries begin.
//!
//! Every reading of a file sees the same start, so all of them split it alike.

use super::clock::{Clock, Form, LineTime, Standing, TimeFinder, Unclaimed};
use super::records::{Records, may_start_records};
use crate::source::LineEnds;

/// So many lines without a time may come before the first entry, beside comments.
const BANNER_LINES: usize = 8;
/// A form is that of most lines only if at least so many have it.
const LEAST_COMMON: usize = 3;
/// The headers of Zeek and of web servers, whose dates are no entry's.
const DIRECTIVES: [&str; 15] = [
    "fields",
    "types",
    "path",
    "open",
    "close",
    "separator",
    "set_separator",
    "empty_field",
    "unset_field",
    "software",
    "version",
    "date",
    "start-date",
    "end-date",
    "remark",
];

#[inline(always)]
pub fn is_directive(line: &[u8]) -> bool {
    let [b'#', rest @ ..] = line else { return false };
    let word = rest
        .split(|byte| matches!(byte, b':' | b' ' | b'\t' | b',' | b';' | b'|'))
        .next()
        .unwrap_or_default();
    DIRECTIVES.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(word))
}

/// The blanks before the brace, if that is all that a line has.
pub fn brace_indent(line: &[u8]) -> Option<usize> {
    let trimmed = line.trim_ascii_start();
    (trimmed.trim_ascii_end() == b"{").then(|| line.len() - trimmed.len())
}

#[derive(Default)]
pub struct Habits {
    /// The form of the first line that has a time, and that of most lines.
    first: Option<Form>,
    pub commonest: Option<Form>,
    /// The file is JSON that is spread over lines, and each record opens with a brace after so many blanks.
    pub record_indent: Option<usize>,
    /// The offset up to which lines without a time are a header or a banner, and no entries.
    pub banner_end: u64,
}

impl Habits {
    /// `head` is the start of the text, which begins at `offset`.
    pub fn of(head: &[u8], offset: u64, line_ends: LineEnds, clock: &Clock) -> Self {
        let mut lines = Vec::new();
        let mut start = 0;
        while start < head.len() {
            let end = line_ends.after_line(head, start);
            lines.extend(Some((start, &head[start..end])).filter(|(_, line)| !line.trim_ascii().is_empty()));
            start = end;
        }
        if let Some((start, indent)) = first_spread_record(&lines) {
            return Self {
                record_indent: Some(indent),
                banner_end: offset + start as u64,
                ..Self::default()
            };
        }
        let mut finder = TimeFinder::new(clock);
        let mut standing_of = |line: &[u8]| match line {
            _ if may_start_records(line) && Records::of(line).next(&mut Vec::new()).is_some() => {
                Standing::Own
            }
            _ if is_directive(line) => Standing::Timeless,
            _ => finder.of_line(line).standing,
        };
        let standings: Vec<Standing> = lines.iter().map(|(_, line)| standing_of(line)).collect();
        let form_of = |standing: &Standing| match *standing {
            Standing::Inside(form) | Standing::Number(form) => Some(form),
            Standing::Own | Standing::Timeless => None,
        };
        let mut forms: Vec<Form> = standings.iter().filter_map(form_of).collect();
        forms.sort_unstable();
        let commonest =
            forms.chunk_by(Form::eq).find(|same| same.len() >= LEAST_COMMON && 2 * same.len() > lines.len());

        let before_entries = standings.iter().take_while(|standing| **standing == Standing::Timeless).count();
        let uncommented = lines[..before_entries].iter().filter(|(_, line)| !line.starts_with(b"#")).count();
        let banner_bytes = match lines.get(before_entries) {
            Some(&(start, _)) if uncommented <= BANNER_LINES => start,
            _ => {
                lines.iter().find(|(_, line)| !line.starts_with(b"#")).map_or(head.len(), |&(start, _)| start)
            }
        };
        Self {
            first: standings.get(before_entries).and_then(form_of),
            commonest: commonest.map(|same| same[0]),
            record_indent: None,
            banner_end: offset + banner_bytes as u64,
        }
    }

    /// Whether a line that is no JSON record starts an entry, whatever comes before it.
    pub fn always_starts(&self, line: &[u8], time: LineTime) -> bool {
        match time.standing {
            _ if time.unclaimed == Some(Unclaimed::Heading) => true,
            Standing::Own => true,
            Standing::Inside(form) | Standing::Number(form) => {
                [self.first, self.commonest].contains(&Some(form))
            }
            Standing::Timeless => self.record_indent.is_some() && brace_indent(line) == self.record_indent,
        }
    }
}

/// Where the first record starts and how far it is indented, if the lines are JSON that is spread over many.
fn first_spread_record(lines: &[(usize, &[u8])]) -> Option<(usize, usize)> {
    let opens_list = |line: &[u8]| line.trim_ascii_end().ends_with(b"[");
    let before = match lines {
        [(_, first), ..] if first.trim_ascii() == b"[" => 1,
        [(_, first), (_, second), (_, third), ..]
            if brace_indent(first).is_some() && opens_list(second) && brace_indent(third).is_some() =>
        {
            2
        }
        _ => 0,
    };
    let &(start, line) = lines.get(before)?;
    Some((start, brace_indent(line)?))
}
