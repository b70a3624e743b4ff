//! Whether a file has been read, read with skips, or not understood, for each field.
//!
//! "No key was found" is knowledge only where every byte was decoded and the rows were understood. In a
//! log, each entry that was not is *unsure* by itself, and leaves the rest of its file as it is.

use anyhow::Result;

use super::{Field, Origin, Scanner};
use crate::keys::Notes;
use crate::keys::formats::{Converted, Kind, Presence, Skips, Tally};
use crate::logs::DateOrders;
use crate::source::{Flaw, Unread};

/// What a scan has met so far.
#[derive(Default)]
pub struct Account {
    pub kind: Option<Kind>,
    pub names: Vec<String>,
    pub presences: Vec<Presence>,
    pub skips: Skips,
    pub fields: Vec<FieldAccount>,
    date_orders: DateOrders,
    has_finer_times: bool,
}

#[derive(Default)]
pub struct FieldAccount {
    pub keys: u64,
    nulls: u64,
    cut: u64,
    pub others: Tally,
    unsure: Tally,
}

#[derive(Default)]
pub struct Verdict {
    /// Why the file may have keys that were not found, of all fields or of the one with this number.
    pub unread: Vec<(Option<usize>, Unread)>,
    /// What the user has to agree to, with `--skip-unreadable`.
    pub refusal: Option<Unread>,
    /// The first row that was passed over, and the first match that was no key.
    pub skipped_row: Option<String>,
    pub skipped_match: Option<String>,
    /// For each field that has such, the number of rows that may have a key which was not read, and the first of them.
    pub unsure: Vec<(usize, u64, String)>,
    /// The fields that are null, because the file certainly lacks them.
    pub absent: Vec<usize>,
    pub notes: Notes,
    /// Some time is finer than its field's resolution.
    pub has_finer_times: bool,
    /// The orders in which some of its dates do not exist.
    pub date_orders: DateOrders,
}

/// What a file has of a field's column.
enum FieldColumn {
    Read,
    /// It certainly lacks it.
    Null,
    /// It may have it in a form that was not read.
    Unread(Unread),
}

/// A name's letters and digits, so that `customerId` is like `customer_id`.
fn essence(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Account {
    pub fn new(scanner: &Scanner) -> Self {
        Self { fields: scanner.fields.iter().map(|_| FieldAccount::default()).collect(), ..Self::default() }
    }

    /// Takes the counts and the skips out of a piece.
    pub fn add(&mut self, piece: &mut Converted) {
        for (account, more) in self.fields.iter_mut().zip(&mut piece.fields) {
            account.keys += more.count;
            account.nulls += more.nulls;
            account.cut += more.cut;
            self.has_finer_times |= more.has_finer_times;
            account.others.add(std::mem::take(&mut more.others));
            account.unsure.add(Tally { count: more.unsure.count, first: more.unsure.first.take() });
        }
        self.skips.add(std::mem::take(&mut piece.skips));
        self.date_orders = self.date_orders.with(piece.date_orders);
    }

    /// For the fields of which `is_needed` holds. `outcome` is how the reading of the file at `label` ended.
    pub fn verdict(
        mut self,
        scanner: &Scanner,
        label: &str,
        is_needed: impl Fn(usize) -> bool,
        outcome: Result<Kind>,
    ) -> Verdict {
        let mut verdict = Verdict {
            date_orders: self.date_orders,
            has_finer_times: self.has_finer_times,
            ..Verdict::default()
        };
        let rows = std::mem::take(&mut self.skips.rows);
        let good_rows = self.fields.iter().map(|field| field.keys + field.nulls).max().unwrap_or(0);
        if let Some(first) = rows.first.map(|first| Unread::from(first.cause)) {
            verdict.skip_rows(rows.count, &first);
            verdict.unread.extend((rows.count >= good_rows).then_some((None, first)));
        }
        for (number, field) in scanner.fields.iter().enumerate().filter(|(number, _)| is_needed(*number)) {
            let mut account = std::mem::take(&mut self.fields[number]);
            let first = scanner.first_column(number);
            for tally in self.skips.cells.iter_mut().skip(first).take(field.column_names().len()) {
                account.others.add(std::mem::take(tally));
            }
            verdict.notes.skipped += account.nulls;
            verdict.notes.cut += account.cut;
            let first_unsure = account.unsure.first.take().map(|first| format!("{:#}", first.cause));
            verdict.unsure.extend(first_unsure.map(|first| (number, account.unsure.count, first)));
            let unread = match self.column_of(field, first, label) {
                FieldColumn::Null => {
                    verdict.absent.push(number);
                    None
                }
                FieldColumn::Unread(unread) => {
                    verdict.refusal = verdict.refusal.or((!field.is_declared).then(|| unread.clone()));
                    Some(unread)
                }
                FieldColumn::Read => verdict.judge_values(field, account),
            };
            verdict.unread.extend(unread.map(|unread| (Some(number), unread)));
        }
        let failure = outcome.err().map(Unread::from).map(|failure| match (failure.flaw, self.kind) {
            (Flaw::Refused, Some(Kind::Binary)) => Unread { flaw: Flaw::NoText, ..failure },
            _ => failure,
        });
        for whole in self.skips.unread.into_iter().chain(failure) {
            let is_expected = match whole.flaw {
                Flaw::HalfLine | Flaw::UnknownCompression => true,
                Flaw::NoText | Flaw::OtherFormat | Flaw::LongLine => scanner.searches_text(),
                _ => false,
            };
            verdict.refusal = verdict.refusal.or((!is_expected).then(|| whole.clone()));
            // What is no text has no rows to speak of.
            verdict.unsure.retain(|_| whole.flaw != Flaw::NoText);
            verdict.unread = vec![(None, whole)];
        }
        verdict
    }

    /// `first` is the place of the field's first pick.
    fn column_of(&self, field: &Field, first: usize, label: &str) -> FieldColumn {
        let is_text = matches!(self.kind, None | Some(Kind::Text | Kind::Jsonl | Kind::Lines));
        if matches!(field.origin, Origin::Pattern(_) | Origin::Words) && !is_text {
            return FieldColumn::Unread(Flaw::NoColumn.because(
                "it is not text, and a pattern is for text, as --words is; leave it out with --exclude",
            ));
        }
        let mut picks = field.column_names().iter().zip(self.presences.iter().skip(first));
        let Some((name, presence)) = picks.find(|(_, presence)| !matches!(presence, Presence::Column(_)))
        else {
            return FieldColumn::Read;
        };
        let similar = self.names.iter().find(|other| essence(other) == essence(name));
        let is_partition = label.split('/').any(|folder| {
            folder.split_once('=').is_some_and(|(column, _)| column.eq_ignore_ascii_case(name))
        });
        let listed =
            || self.names.iter().take(20).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        let words = match (presence, similar) {
            (Presence::Unusable(words), _) => words.clone(),
            (_, Some(similar)) => {
                format!("no column is named `{name}`, and `{similar}` may be it; give them one name")
            }
            _ if is_partition => format!(
                "no column is named `{name}`, which is in the name of a folder; pick such folders by name"
            ),
            _ if field.is_declared || field.learned.is_found && self.kind != Some(Kind::Jsonl) => {
                return FieldColumn::Null;
            }
            _ if self.kind == Some(Kind::Jsonl) => {
                format!("no line has a value for `{name}`; check --column")
            }
            _ => format!("no column is named or numbered `{name}`; pick with --column from {}", listed()),
        };
        FieldColumn::Unread(Flaw::NoColumn.because(words))
    }
}

impl Verdict {
    fn skip_rows(&mut self, count: u64, first: &Unread) {
        self.notes.skipped += count;
        self.skipped_row.get_or_insert_with(|| first.words.clone());
        self.refusal.get_or_insert_with(|| first.clone());
    }

    /// Notes a field's cells that were no keys, and returns why they leave it unread, if they do.
    fn judge_values(&mut self, field: &Field, account: FieldAccount) -> Option<Unread> {
        let FieldAccount { keys, others: Tally { count: others, first }, .. } = account;
        let first = format!("{:#}", first?.cause);
        if let Origin::Pattern(_) = field.origin {
            self.notes.skipped += others;
            if others > keys {
                return Some(Flaw::NoKeys.because(format!("most matches are no keys: {first}")));
            }
            self.skipped_match.get_or_insert(first);
            return None;
        }
        let unread = Flaw::NoKeys.because(first);
        if keys > 0 || !field.is_declared {
            self.skip_rows(others, &unread);
        }
        (others >= keys).then_some(unread)
    }
}
