//! The pages of a column, with the limits that the parquet crate lacks: it believes the sizes in a file.

use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescriptor;

use super::lending::Lender;
use crate::leb128;
use crate::source::Flaw;

/// The most memory that a page or a dictionary may take.
pub const MAX_PAGE_BYTES: u64 = 160 << 20;
/// The most that a decoder keeps for each entry of a dictionary, beside its bytes.
const ENTRY_BYTES: u64 = 32;

pub fn check_size(bytes: u64) -> Result<()> {
    let words = || {
        format!(
            "it is damaged, or has a Parquet page of more than {MAX_PAGE_BYTES} bytes; write it again with smaller pages"
        )
    };
    if bytes <= MAX_PAGE_BYTES {
        Ok(())
    } else {
        Err(ParquetError::External(Flaw::Refused.because(words()).into()))
    }
}

/// Leaves out pages without values, at which the crate would end the column.
pub struct CheckedPages {
    pages: Box<dyn PageReader>,
    /// The kinds of levels that a page has before its values.
    levels: usize,
    has_strings: bool,
    lender: Option<Lender>,
}

impl CheckedPages {
    pub fn new(pages: impl PageReader + 'static, column: &ColumnDescriptor, lender: Option<Lender>) -> Self {
        use parquet::basic::Type::{BYTE_ARRAY, FIXED_LEN_BYTE_ARRAY};
        Self {
            pages: Box::new(pages),
            levels: usize::from(column.max_rep_level() > 0) + usize::from(column.max_def_level() > 0),
            has_strings: matches!(column.physical_type(), BYTE_ARRAY | FIXED_LEN_BYTE_ARRAY),
            lender,
        }
    }

    /// The memory that a decoder sets aside for a page before it reads the values.
    fn claimed_bytes(&self, page: &Page) -> Option<u64> {
        let mut values = match page {
            Page::DictionaryPage { num_values, .. } => {
                return Some(u64::from(*num_values) * if self.has_strings { ENTRY_BYTES } else { 8 });
            }
            _ if !matches!(
                page.encoding(),
                Encoding::DELTA_LENGTH_BYTE_ARRAY | Encoding::DELTA_BYTE_ARRAY
            ) =>
            {
                return None;
            }
            Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, .. } => {
                buf.get(*def_levels_byte_len as usize + *rep_levels_byte_len as usize..)?
            }
            Page::DataPage { buf, .. } => (0..self.levels).try_fold(&buf[..], |rest, _| {
                let (length, rest) = rest.split_first_chunk()?;
                rest.get(u32::from_le_bytes(*length) as usize..)
            })?,
        };
        // The size of a block and its miniblocks come before the count of the lengths.
        let [_, _, count] = [(); 3].map(|()| leb128::read(&mut values));
        Some(count?.saturating_mul(4))
    }
}

impl Iterator for CheckedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        while let Some(mut page) = self.pages.get_next_page()? {
            check_size(self.claimed_bytes(&page).unwrap_or(0))?;
            if page.num_values() > 0 || !page.is_data_page() {
                self.lender.iter().filter(|_| self.has_strings).for_each(|lender| lender.lend(&mut page));
                return Ok(Some(page));
            }
        }
        Ok(None)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        loop {
            match self.pages.peek_next_page()? {
                Some(page) if !page.is_dict && page.num_levels == Some(0) => self.pages.skip_next_page()?,
                next => return Ok(next),
            }
        }
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.peek_next_page()?;
        self.pages.skip_next_page()
    }
}
