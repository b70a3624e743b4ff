//! Writing small Parquet files.

use std::sync::Arc;

use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

/// A value as Parquet stores it. An integer or a float takes its column's width.
#[derive(Clone)]
pub enum Stored {
    Integer(i64),
    Float(f64),
    Bytes(Vec<u8>),
}

/// Each column is declared as in `int64 at (TIMESTAMP(MILLIS,true))`, and has no nulls.
pub fn parquet(columns: &[(&str, Vec<Stored>)], group_rows: usize) -> Vec<u8> {
    let fields: String = columns.iter().map(|(declaration, _)| format!("required {declaration};")).collect();
    let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}")).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    for start in (0..columns[0].1.len()).step_by(group_rows) {
        let mut group = writer.next_row_group().unwrap();
        for (_, values) in columns {
            let values = || values.iter().skip(start).take(group_rows);
            let integers = values()
                .filter_map(|value| if let Stored::Integer(value) = value { Some(*value) } else { None });
            let floats = values()
                .filter_map(|value| if let Stored::Float(value) = value { Some(*value) } else { None });
            let bytes = values().filter_map(|value| {
                if let Stored::Bytes(value) = value { Some(ByteArray::from(value.clone())) } else { None }
            });
            let mut column = group.next_column().unwrap().unwrap();
            match column.untyped() {
                ColumnWriter::Int32ColumnWriter(out) => {
                    out.write_batch(&Vec::from_iter(integers.map(|value| value as i32)), None, None)
                }
                ColumnWriter::Int64ColumnWriter(out) => {
                    out.write_batch(&Vec::from_iter(integers), None, None)
                }
                ColumnWriter::FloatColumnWriter(out) => {
                    out.write_batch(&Vec::from_iter(floats.map(|value| value as f32)), None, None)
                }
                ColumnWriter::DoubleColumnWriter(out) => out.write_batch(&Vec::from_iter(floats), None, None),
                ColumnWriter::ByteArrayColumnWriter(out) => {
                    out.write_batch(&Vec::from_iter(bytes), None, None)
                }
                ColumnWriter::FixedLenByteArrayColumnWriter(out) => {
                    out.write_batch(&Vec::from_iter(bytes.map(Into::into)), None, None)
                }
                _ => unreachable!("no test writes booleans or 96-bit integers"),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

/// A file of one value.
pub fn parquet_of(declaration: &str, value: Stored) -> Vec<u8> {
    parquet(&[(declaration, vec![value])], 1)
}
