//! Splitting the text of a log into its *entries*: a line that starts one, and the lines that continue it.
//!
//! | Starts an entry | Unless |
//! |---|---|
//! | A line that has a time of its [own](Standing::Own), or that something unreadable heads as a time would | |
//! | A line in one of its file's [`Habits`] | |
//! | Each JSON [record](super::records) on a line | It has no time, and follows an entry that is no JSON |
//! | A line with a time, that is like the first line of the entry above | |
//! | A line with no entry above | |
//!
//! Any other line continues the entry above, and gives it its readings too. Nothing is carried from one
//! entry to the next, so reading can begin at any of them.

use super::clock::{Clock, DateOrders, Form, LineTime, Standing, TimeFinder, Unclaimed};
use super::doubt::Doubt;
use super::habits::{Habits, brace_indent, is_directive};
use super::json::Field;
use super::records::{Records, may_start_records};
use crate::source::LineEnds;

/// An entry takes no further line once it has so many bytes.
pub const MAX_ENTRY_BYTES: usize = 1 << 20;
/// So many lines are looked at, backwards, for one that starts an entry whatever comes before it.
const LOOK_BACK_LINES: usize = 64;

/// The entries of some text. Without a clock, each line is one.
#[derive(Default)]
pub struct Split<'t> {
    pub texts: Vec<&'t [u8]>,
    /// The number of each one's first line, from 1.
    pub places: Vec<u64>,
    /// All readings in nanoseconds, each entry's likeliest first. `owners` says whose they are.
    pub times: Vec<i64>,
    pub owners: Vec<u32>,
    /// In ascending order.
    pub unsure: Vec<(u32, Doubt)>,
    /// The line ends that have been passed.
    pub lines: u64,
    /// The orders in which some date does not exist.
    pub ruled_out: DateOrders,
    /// A further line could continue the last entry.
    is_open: bool,
}

/// The entry that the next line may continue.
#[derive(Clone, Copy)]
struct Open {
    start: usize,
    kind: Kind,
    /// Its first line has no time, and none of the others has had one.
    lacks_time: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Text(Option<Form>),
    Json,
    /// Its time is a number that may be none, so it takes only lines that are indented.
    Number,
}

pub struct Splitter<'a> {
    pub line_ends: LineEnds,
    clock: Option<&'a Clock>,
    habits: Habits,
}

/// Logs have runs of NUL after a crash.
#[inline(always)]
fn after_nuls(mut line: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = line {
        line = rest;
    }
    line
}

impl<'a> Splitter<'a> {
    /// `head` is the start of the file's text, which begins at `offset`.
    pub fn new(clock: Option<&'a Clock>, head: &[u8], offset: u64) -> Self {
        let line_ends = LineEnds::of(head);
        let habits = clock.map(|clock| Habits::of(head, offset, line_ends, clock)).unwrap_or_default();
        Self { line_ends, clock, habits }
    }

    /// Otherwise each line is an entry.
    pub fn finds_records(&self) -> bool {
        self.clock.is_some()
    }

    pub fn finder(&self) -> Option<TimeFinder<'a>> {
        self.clock.map(TimeFinder::new)
    }

    /// Adds the entries of `text` to `split`. It starts with an entry, at `offset` of its file's text.
    pub fn split<'t>(
        &self,
        text: &'t [u8],
        offset: u64,
        split: &mut Split<'t>,
        finder: &mut Option<TimeFinder>,
    ) {
        let mut pass = finder.as_mut().map(|finder| Pass {
            habits: &self.habits,
            finder,
            text,
            offset,
            open: None,
            members: Vec::new(),
        });
        let mut start = 0;
        while start < text.len() {
            let end = self.line_ends.after_line(text, start);
            match &mut pass {
                Some(pass) => pass.take_line(start, end, split),
                None => split.begin(&text[start..end]),
            }
            split.lines += u64::from(end < text.len() || matches!(text[end - 1], b'\n' | b'\r'));
            start = end;
        }
        if let Some(mut pass) = pass {
            split.is_open = pass.open.is_some_and(|open| text.len() - open.start < MAX_ENTRY_BYTES);
            split.ruled_out = pass.finder.ruled_out();
            pass.close(split);
        }
    }

    /// Whether a line starts an entry, whatever comes before it. Not every line that starts one does.
    pub fn always_starts(&self, line: &[u8], finder: &mut Option<TimeFinder>) -> bool {
        let Some(finder) = finder else { return true };
        let line = after_nuls(line);
        let mut members = Vec::new();
        match may_start_records(line).then(|| Records::of(line).next(&mut members)).flatten() {
            Some(record) => finder.of_record(&line[record], &members).standing == Standing::Own,
            None => !is_directive(line) && self.habits.always_starts(line, finder.of_line(line)),
        }
    }

    /// The length of the entries among these whole lines that no later line can continue, if there are any.
    pub fn whole_entries(&self, lines: &[u8], offset: u64) -> Option<usize> {
        if self.clock.is_none() {
            return Some(lines.len()).filter(|&length| length > 0);
        }
        let mut finder = self.finder();
        let mut end = lines.len();
        for _ in 0..LOOK_BACK_LINES {
            let start =
                Some(self.line_ends.whole_lines(lines[..end].split_last()?.1)).filter(|&start| start > 0);
            match start {
                Some(start) if self.always_starts(&lines[start..end], &mut finder) => return Some(start),
                Some(start) => end = start,
                None => break,
            }
        }
        let mut split = Split::default();
        self.split(lines, offset, &mut split, &mut finder);
        let last = split.texts.last().filter(|_| split.is_open);
        Some(lines.len() - last.map_or(0, |last| last.len())).filter(|&length| length > 0)
    }
}

impl<'t> Split<'t> {
    #[inline(always)]
    fn begin(&mut self, text: &'t [u8]) {
        self.texts.push(text);
        self.places.push(self.lines + 1);
    }

    fn last_entry(&self) -> u32 {
        self.texts.len() as u32 - 1
    }

    /// Gives them to the last entry.
    #[inline(always)]
    fn add_readings(&mut self, readings: &[i64]) {
        for &reading in readings {
            self.times.push(reading);
            self.owners.push(self.last_entry());
        }
    }

    /// Casts it on the last entry.
    fn doubt(&mut self, doubt: Doubt) {
        if self.unsure.last().is_none_or(|(entry, _)| *entry != self.last_entry()) {
            self.unsure.push((self.last_entry(), doubt));
        }
    }
}

/// The splitting of one text.
struct Pass<'p, 'c, 't> {
    habits: &'p Habits,
    finder: &'p mut TimeFinder<'c>,
    text: &'t [u8],
    offset: u64,
    open: Option<Open>,
    members: Vec<Field<'t>>,
}

impl<'t> Pass<'_, '_, 't> {
    #[inline(always)]
    fn take_line(&mut self, start: usize, end: usize, split: &mut Split<'t>) {
        let line = after_nuls(&self.text[start..end]);
        if may_start_records(line) && self.take_records(start, end, split) {
            return;
        }
        let time = if is_directive(line) { LineTime::default() } else { self.finder.of_line(line) };
        if let LineTime { standing: Standing::Own, unclaimed: None } = time {
            self.close(split);
            split.begin(&self.text[start..end]);
            split.add_readings(self.finder.readings());
            self.open = Some(Open { start, kind: Kind::Text(None), lacks_time: false });
        } else {
            self.take_other_line(start, end, time, split);
        }
    }

    #[inline(always)]
    fn close(&mut self, split: &mut Split) {
        if self.open.take().is_some_and(|open| open.lacks_time) {
            split.doubt(Doubt::NoTime);
        }
    }

    /// The entry that a line from `start` on can continue.
    fn open_at(&self, start: usize) -> Option<Open> {
        self.open.filter(|open| start - open.start < MAX_ENTRY_BYTES)
    }

    #[inline(never)]
    fn take_other_line(&mut self, start: usize, end: usize, time: LineTime, split: &mut Split<'t>) {
        let line = after_nuls(&self.text[start..end]);
        let form = match time.standing {
            Standing::Inside(form) | Standing::Number(form) => Some(form),
            Standing::Own | Standing::Timeless => None,
        };
        let is_blank = line.trim_ascii().is_empty();
        let opens_object =
            brace_indent(line).is_some_and(|indent| indent == self.habits.record_indent.unwrap_or(0));
        let is_continued = |open: &Open| match open.kind {
            _ if self.habits.always_starts(line, time) => false,
            Kind::Json => !opens_object,
            Kind::Number => is_blank || line[0].is_ascii_whitespace() && form.is_none(),
            Kind::Text(first) => {
                form.is_none() || form != first && line.get(..4) != self.text[open.start..].get(..4)
            }
        };
        if let Some(open) = self.open_at(start).filter(is_continued) {
            split.texts.last_mut().into_iter().for_each(|last| *last = &self.text[open.start..end]);
            self.open = Some(Open { lacks_time: open.lacks_time && form.is_none(), ..open });
        } else {
            self.close(split);
            split.begin(&self.text[start..end]);
            let kind = match time.standing {
                Standing::Timeless if opens_object => Some(Kind::Json),
                Standing::Timeless if time.unclaimed != Some(Unclaimed::Heading) => None,
                Standing::Number(form) if Some(form) != self.habits.commonest => Some(Kind::Number),
                _ => Some(Kind::Text(form)),
            };
            self.open = kind.map(|kind| Open { start, kind, lacks_time: kind == Kind::Json });
            let is_no_entry = self.offset + (start as u64) < self.habits.banner_end
                || is_directive(line)
                || is_punctuation(line);
            if kind.is_none() && time.unclaimed.is_none() && !is_no_entry {
                split.doubt(Doubt::NoTime);
            }
        }
        if time.standing != Standing::Timeless {
            split.add_readings(self.finder.readings());
        }
        if time.unclaimed.is_some() {
            split.doubt(Doubt::UnknownTime);
        }
    }

    /// Returns false if the line is not to be read as records.
    #[inline(never)]
    fn take_records(&mut self, start: usize, end: usize, split: &mut Split<'t>) -> bool {
        let line = after_nuls(&self.text[start..end]);
        let mut records = Records::of(line);
        let follows_text = self.open_at(start).is_some_and(|open| open.kind != Kind::Json);
        let mut is_first = true;
        while let Some(span) = records.next(&mut self.members) {
            let time = self.finder.of_record(&line[span.clone()], &self.members);
            let has_time = time.standing == Standing::Own;
            if std::mem::take(&mut is_first) && !has_time && follows_text {
                return false;
            }
            self.close(split);
            let is_alone = span.start == 0 && records.rest().trim_ascii().is_empty();
            split.begin(if is_alone { &self.text[start..end] } else { &line[span] });
            split.add_readings(self.finder.readings());
            if !has_time || time.unclaimed.is_some() {
                split.doubt(if has_time { Doubt::UnknownTime } else { Doubt::NoTime });
            }
            self.open = is_alone.then_some(Open { start, kind: Kind::Json, lacks_time: false });
        }
        let rest = records.rest();
        if is_first {
            // An envelope may be empty.
            return rest.is_empty() && !follows_text && line.starts_with(b"{\"");
        }
        if !rest.is_empty() {
            // It is a record that has been cut off, or what an envelope has after its records.
            split.begin(rest);
            let time = self.finder.of_line(rest);
            split.add_readings(self.finder.readings());
            if time.standing == Standing::Timeless && !rest.starts_with(b"\"") {
                split.doubt(Doubt::NoTime);
            }
        }
        true
    }
}

/// Whether a line has nothing that a question could be about.
fn is_punctuation(line: &[u8]) -> bool {
    line.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric())
}
