//! `-A`, `-B` and `-C`: the rows around each match, in groups as grep prints them.

use std::collections::VecDeque;

use anyhow::Result;

use super::printing::Shown;
use crate::keys::Match;
use crate::scan::{Row, RowText};

/// So many rows before and after each match.
#[derive(Clone, Copy)]
pub struct Context {
    pub before: usize,
    pub after: usize,
}

/// Takes every row of some text in turn, and passes on the groups.
pub struct Window {
    context: Context,
    /// The last rows, unless they have been passed on.
    recent: VecDeque<(Vec<u8>, Match)>,
    /// The rows that are still to follow the last match.
    to_follow: usize,
    /// The time of the group's first match, while the next match would be in that group.
    group: Option<Option<i64>>,
}

impl Window {
    pub fn new(context: Context) -> Self {
        Self { context, recent: VecDeque::new(), to_follow: 0, group: None }
    }

    pub fn take(
        &mut self,
        row: Row,
        is_match: bool,
        mut visit: impl FnMut(Shown) -> Result<()>,
    ) -> Result<()> {
        let (RowText::Text(text) | RowText::Json(text)) = row.text;
        if !is_match && self.to_follow == 0 {
            self.recent.push_back((text.into(), row.found));
            if self.recent.len() > self.context.before {
                self.recent.pop_front();
                self.group = None;
            }
            return Ok(());
        }
        let mut starts_group = self.group.is_none();
        let order = *self.group.get_or_insert(row.found.time);
        for (text, found) in self.recent.drain(..) {
            let row = Row { text: RowText::Text(&text), found };
            visit(Shown { row, is_match: false, starts_group: std::mem::take(&mut starts_group), order })?;
        }
        self.to_follow = if is_match { self.context.after } else { self.to_follow - 1 };
        visit(Shown { row, is_match, starts_group, order })
    }
}
