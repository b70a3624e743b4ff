//! Several fields, and tables as they really are.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use serde_json::json;

use super::*;
use crate::parquet_file::{Stored, parquet, parquet_of};

/// A row has its own number, and for each of `a`, `b` and `c` any number of values.
type Row = (u64, [Vec<i64>; 3]);
const NAMES: [&str; 3] = ["a", "b", "c"];

/// Writes a file of one of three formats, which may lack a column and have nulls or lists.
fn write_table(sandbox: &Sandbox, file: usize, rng: &mut Rng, rows_so_far: &mut u64) -> Vec<Row> {
    let lacking = if file == 0 { 3 } else { rng.random_range(1..6) };
    let most_values = [1..=1, 0..=1, 0..=3][file % 3].clone();
    let mut row = |_| {
        *rows_so_far += 1;
        let mut values = |field: usize| {
            let count = if field == lacking { 0 } else { rng.random_range(most_values.clone()) };
            (0..count).map(|_| rng.random_range(-20..20i64) << (20 * field)).collect()
        };
        (*rows_so_far, [0, 1, 2].map(&mut values))
    };
    let rows: Vec<Row> = (0..30).map(&mut row).collect();
    let present: Vec<usize> = (0..3).filter(|&field| field != lacking).collect();
    let contents = match file % 3 {
        0 => {
            let column =
                |value: &dyn Fn(&Row) -> i64| rows.iter().map(|row| Stored::Integer(value(row))).collect();
            let mut columns = vec![("int64 row", column(&|row| row.0 as i64))];
            columns.extend(
                present
                    .iter()
                    .map(|&field| (["int32 a", "int64 B", "int64 c"][field], column(&|row| row.1[field][0]))),
            );
            parquet(&columns, 4)
        }
        1 => {
            let line = |first: String, cell: &dyn Fn(usize) -> String| {
                present.iter().fold(first, |line, &field| line + "," + &cell(field))
            };
            let body = rows.iter().map(|row| {
                line(row.0.to_string(), &|field| row.1[field].first().map(i64::to_string).unwrap_or_default())
            });
            lines([line("row".into(), &|field| NAMES[field].into())].into_iter().chain(body)).into_bytes()
        }
        _ => {
            let object = |(number, values): &Row| {
                let mut object = json!({"row": number});
                present.iter().for_each(|&field| object[NAMES[field]] = json!(values[field]));
                object
            };
            lines(rows.iter().map(object)).into_bytes()
        }
    };
    sandbox.write_in_folder(&format!("lake/{file}"), contents);
    rows
}

#[test]
fn any_conditions_give_exactly_the_rows_of_a_scan_after_refreshes_and_merges() {
    let mut found = 0;
    for seed in 0..5 {
        let mut rng = Rng::seed_from_u64(seed);
        let sandbox = lake(&[]);
        let mut count = 0;
        let mut tables: Vec<Vec<Row>> =
            (0..7).map(|file| write_table(&sandbox, file, &mut rng, &mut count)).collect();
        let flags = "lake --field a:i64 --field b:i64 --field c --bits-per-key 6";
        sandbox.ok(&format!("index {flags} -o i"));
        for _ in 0..6 {
            let file = rng.random_range(0..=tables.len());
            tables.resize(tables.len().max(file + 1), Vec::new());
            tables[file] = write_table(&sandbox, file, &mut rng, &mut count);
            let shards = [
                format!("index {flags} --shard 1/2 -o x"),
                format!("index {flags} --shard 2/2 -o y"),
                "merge x y -o i".into(),
            ];
            [&shards[..], &["index -o i".into()], &[]]
                .choose(&mut rng)
                .unwrap()
                .iter()
                .for_each(|line| _ = sandbox.ok(line));
            for _ in 0..4 {
                let count = rng.random_range(1..5);
                let condition = |_| {
                    let field = rng.random_range(0..3);
                    let low = rng.random_range(-20..20i64);
                    (field, [low, low + rng.random_range(0..25)].map(|end| end << (20 * field)))
                };
                let conditions: Vec<(usize, [i64; 2])> = (0..count).map(condition).collect();
                let holds = |row: &&Row| {
                    conditions.iter().all(|(field, _)| {
                        let mut own = conditions.iter().filter(|(other, _)| other == field);
                        own.any(|(_, [low, high])| {
                            row.1[*field].iter().any(|value| (low..=high).contains(&value))
                        })
                    })
                };
                let expected: Vec<u64> = tables.iter().flatten().filter(holds).map(|row| row.0).collect();
                let asked: String = conditions
                    .iter()
                    .map(|(field, [low, high])| format!(" --where {}={low}..{high}", NAMES[*field]))
                    .collect();
                let number = |row: &str| {
                    row.trim_start_matches("{\"row\":").split(',').next().unwrap().parse().unwrap()
                };
                let mut printed: Vec<u64> =
                    sandbox.ok(&format!("locate i --rows{asked}")).lines().map(number).collect();
                let mut expected = expected;
                [&mut printed, &mut expected].into_iter().for_each(|rows| rows.sort_unstable());
                assert_eq!(printed, expected, "seed {seed}:{asked}");
                found += printed.len();
            }
        }
        sandbox.ok("verify i");
    }
    assert!(found > 1000);
}

#[test]
fn two_fields_list_only_the_zones_that_both_leave() {
    let sandbox = lake(&[]);
    let column = |values: [i64; 6]| values.map(Stored::Integer).into();
    sandbox.write_in_folder(
        "lake/a.parquet",
        parquet(&[("int64 x", column([1, 0, 1, 0, 0, 0])), ("int64 y", column([0, 0, 0, 2, 2, 0]))], 2),
    );
    assert_eq!(sandbox.record("index lake --field x -o i")["format_version"], 3);
    let record = sandbox.record("index -o i --field y");
    assert!(record["fields"][1] == json!({"name": "y", "type": "i64", "source": "column y"}));
    assert_eq!(sandbox.record("locate i --where x=1 --where y=2")["row_groups"], json!([1]));
    let each = sandbox.piped("locate i --ranges - --field x --where y=2 --json", "5\n0\n");
    assert!(each.starts_with("{\"range\":2,") && each.contains("[1,2]"), "{each}");
    sandbox.refuses("locate i 1", &["`x`", "`y`", "--field"]);
    sandbox.refuses("index -o i --field z", &["no file has a column"]);
}

#[test]
fn types_come_from_the_first_values_and_a_bad_field_leaves_the_others() {
    let sandbox = lake(&[
        ("lake/a.csv", "id,at,from,name\n1,,,\n"),
        ("lake/b.csv", "id,at,from,name\n2,2024-03-01 10:00:00,10.0.0.1,a..b\n"),
        ("lake/c.csv", "id,at,from,name\n3,soon,10.0.0.2,c\n"),
        ("lake/d.csv", "id,From,na_me\n4,10.0.0.3,d\n"),
    ]);
    let indexed = sandbox.run("index lake --field id --field at:time --field from --field name -o i", "");
    assert_exit(&indexed, 0, &["`at` is null in 1 file", "`na_me` may be it"]);
    let types = sandbox.record("info i")["fields"]
        .as_array()
        .unwrap()
        .iter()
        .map(|field| field["type"].clone())
        .collect::<Value>();
    assert_eq!(types, json!(["u64", "timestamp", "ip", "string"]));
    assert_eq!(sandbox.ok("locate i --where at=..2024-03-01"), "lake/b.csv\nlake/c.csv\n");
    assert_eq!(sandbox.ok("locate i --where from=10.0.0.3"), "lake/d.csv\n");
    assert_eq!(sandbox.ok(r"locate i --where name=a\.\.b"), "lake/b.csv\nlake/d.csv\n");
}

#[test]
fn parquet_files_are_reconciled_in_width_unit_name_and_nesting() {
    let sandbox = golden::sandbox();
    sandbox.write_in_folder("floats/a.parquet", parquet_of("double x = 7", Stored::Float(0.5)));
    sandbox.write("floats/b.parquet", parquet_of("float renamed = 7", Stored::Float(0.7)));
    sandbox.ok("index floats --column x -o i");
    assert_eq!(sandbox.ok("locate i 0.7 --rows"), "{\"renamed\":0.7}\n");

    sandbox.ok("index milliseconds.parquet seconds.parquet --field d --field tags --field items.sku -o j");
    assert_eq!(sandbox.ok("locate j --where d=5000"), "seconds.parquet\n");
    assert_eq!(sandbox.ok("locate j --where tags=b --where items.sku=9 --rows").lines().count(), 1);
    sandbox.ok("index seconds.parquet --column 3 -o k");
    assert_eq!(sandbox.ok("locate k 5 --rows").lines().count(), 1);
}

#[test]
fn rows_have_their_partitions_and_a_managed_table_is_named() {
    let sandbox = lake(&[("lake/_delta_log/0.json", "{}")]);
    let file = parquet_of("int64 id", Stored::Integer(42));
    sandbox.write_in_folder("lake/_src=a%20b/id=1/n=7/live.parquet", &file);
    sandbox.write("lake/deleted.parquet", &file);
    sandbox.exits(0, "index lake --field id -o i", &["Delta", "deleted rows", "--files-from"]);
    sandbox.exits(0, "locate i 42", &["Delta"]);
    sandbox.piped("index --files-from - --field id -o i", "lake/_src=a%20b/id=1/n=7/live.parquet\0");
    let found = sandbox.run("locate i 42 --rows", "");
    assert_eq!(
        (&found.stdout[..], &found.stderr[..]),
        (&b"{\"id\":42,\"_src\":\"a b\",\"n\":7}\n"[..], &b""[..])
    );
}

#[test]
fn large_tables_of_text_have_blocks_that_end_with_rows() {
    let rows: Vec<String> = (0..40_000).map(|id| format!("{id},\"two\nlines\"")).collect();
    let text = format!("id,note\n{}", lines(&rows));
    for contents in [packing::gzip_members(text.as_bytes(), 1 << 30, 30_000, 1), text.clone().into_bytes()] {
        let sandbox = lake(&[]);
        sandbox.write_in_folder("lake/a.csv", contents);
        assert!(sandbox.record("index lake --column id --block-size 100k -o i")["zones"].as_u64() > Some(4));
        let [start, end] =
            [0, 1].map(|end| sandbox.record("locate i 30000")["blocks"][0][end].as_u64().unwrap() as usize);
        assert!(
            end - start < 300_000 && text[start..end].contains("30000,") && text[..start].ends_with("\"\n")
        );
        assert_eq!(
            sandbox.piped("locate i --ranges - --rows", "0\n30000\n39999\n"),
            lines([0, 30_000, 39_999].map(|id| &rows[id]))
        );
        assert_eq!(sandbox.ok("locate i --where id=.. --rows"), lines(&rows));
    }
}
