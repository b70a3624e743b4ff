//! Short strings without reference counts.
//!
//! The parquet crate makes each string a counted slice of its page, at four atomic operations apiece. Slices
//! of a static buffer are not counted, so the crate is lent pages as such, and they are kept alive here.

use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::column::page::Page;

/// The most that is kept of one column of a row group. Later pages are counted as usual.
const KEPT_BYTES: usize = if cfg!(test) { 1 << 12 } else { 24 << 20 };
/// Beside longer strings than this, the counting does not matter.
const SHORT_BYTES: usize = 64;

/// The pages that have been lent, and their bytes. They live until the last clone is dropped.
#[derive(Clone)]
pub struct Lender(Arc<Mutex<(Vec<Bytes>, usize)>>);

impl Lender {
    /// # Safety
    ///
    /// Nothing that is decoded from a lent page may be read once the last clone is dropped.
    pub unsafe fn new() -> Self {
        Self(Arc::default())
    }

    pub fn lend(&self, page: &mut Page) {
        let count = page.num_values() as usize;
        let (Page::DataPage { buf, .. } | Page::DataPageV2 { buf, .. } | Page::DictionaryPage { buf, .. }) =
            page;
        let (pages, kept) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if buf.len() <= SHORT_BYTES * count && *kept + buf.len() <= KEPT_BYTES {
            *kept += buf.len();
            // SAFETY: the bytes neither move nor change while `pages` has them, which is until the last
            // clone is dropped, and the caller of `new` reads none of them after that.
            let lent = Bytes::from_static(unsafe { std::slice::from_raw_parts(buf.as_ptr(), buf.len()) });
            pages.push(std::mem::replace(buf, lent));
        }
    }
}

#[cfg(test)]
mod tests {
    use parquet::basic::Encoding;
    use parquet::data_type::{ByteArray, ByteArrayType};
    use parquet::file::properties::WriterProperties;
    use parquet::file::writer::SerializedFileWriter;
    use parquet::schema::parser::parse_message_type;

    use super::super::{column::Decoder, file::ParquetFile};
    use super::*;
    use crate::keys::cell::Cell;
    use crate::source::Extent;

    fn file_of(strings: &[Vec<u8>], encoding: Encoding, has_dictionary: bool) -> ParquetFile {
        let schema = parse_message_type("message m { required binary key; }").unwrap();
        let properties = WriterProperties::builder()
            .set_encoding(encoding)
            .set_dictionary_enabled(has_dictionary)
            .set_write_batch_size(10)
            .set_data_page_row_count_limit(30);
        let file = tempfile::tempfile().unwrap();
        let mut writer = SerializedFileWriter::new(&file, schema.into(), properties.build().into()).unwrap();
        let mut group = writer.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let values: Vec<ByteArray> = strings.iter().cloned().map(ByteArray::from).collect();
        column.typed::<ByteArrayType>().write_batch(&values, None, None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
        writer.close().unwrap();
        let length = file.metadata().unwrap().len();
        ParquetFile::open(Extent::new(file, length)).unwrap()
    }

    #[test]
    fn strings_are_whole_in_batches_that_span_lent_and_counted_pages() {
        let strings: Vec<Vec<u8>> = (0..2000).map(|row| format!("key-{}", row * 7 % 300).into()).collect();
        assert!(strings.concat().len() > 2 * KEPT_BYTES);
        for encoding in [Encoding::PLAIN, Encoding::DELTA_BYTE_ARRAY, Encoding::DELTA_LENGTH_BYTE_ARRAY] {
            for has_dictionary in [false, true] {
                let mut decoder =
                    Decoder::of_keys(&file_of(&strings, encoding, has_dictionary), 0, 0).unwrap();
                for batch in strings.chunks(170) {
                    assert_eq!(decoder.decode(0, 170).unwrap(), batch.len());
                    assert!(decoder.cells().into_iter().eq(batch.iter().map(|key| Cell::Bytes(key))));
                }
            }
        }
    }
}
