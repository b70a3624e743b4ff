//! Entries and records, and rows that were not understood.

use super::packing::gzip;
use super::*;

const AT: &str = "--where time=2024-03-13T10:00";

/// An index `i` of one log.
fn indexed(text: &str, flags: &str) -> Sandbox {
    let sandbox = lake(&[("logs/a.log", text)]);
    sandbox.ok(format!("index logs --logs -o i {flags}").trim_end());
    sandbox
}

#[test]
fn each_record_on_a_line_is_an_entry_however_long_the_line_is() {
    let record = |n: u32| {
        format!(
            r#"{{"eventTime":"2024-03-13T{:02}:{:02}:05Z","uid":{n},"from":"10.0.{}.{}"}}"#,
            n / 60 % 24,
            n % 60,
            n / 256,
            n % 256
        )
    };
    let records: Vec<String> = (0..1400).map(record).collect();
    for line in [
        format!("{{\"Records\":[{}]}}", records.join(",")),
        format!("[{}]\n", records.join(", ")),
        records.concat(),
    ] {
        let sandbox = lake(&[]);
        sandbox.write_in_folder("logs/a.json.gz", gzip(line.as_bytes(), 6));
        assert!(
            number(
                &sandbox.record("index logs --logs --field uid --field Records.from --block-size 4k -o i"),
                "zones"
            ) > 10.0
        );
        for question in [AT, "--where uid=600", "--where ip=10.0.2.88", "--where Records.from=10.0.2.88"] {
            assert_eq!(sandbox.ok(&format!("locate i {question} --rows")), record(600) + "\n");
        }
        assert_eq!(sandbox.ok("locate i --where time=2024-03-13 --rows"), lines(&records));
    }
}

#[test]
fn a_date_in_a_continued_line_is_one_more_reading_of_its_entry() {
    let entry = "2024-03-13T10:00:05Z response\nLast-Modified: Tue, 02 Jan 2024 08:00:00 GMT\nX-Forwarded-For: 203.0.113.9\n";
    let sandbox = indexed(&format!("{entry}2024-03-13T11:00:00Z next\n"), "");
    for question in [&format!("{AT} 203.0.113.9"), "--where time=2024-01-02"] {
        assert_eq!(sandbox.ok(&format!("locate i {question} --rows")), entry);
    }
}

#[test]
fn entries_start_as_their_file_starts_them() {
    let slow = |hour: u32, epoch: u32| {
        format!(
            "# Time: 2024-03-13T{hour}:00:05Z\n# User@Host: a [192.0.2.{hour}]\nSET timestamp={epoch};\nselect 1;\n"
        )
    };
    let spread = |hour: u32| {
        format!(
            "  {{\n    \"from\": \"192.0.2.{hour}\",\n    \"seen\": \"2024-03-13T{hour}:00:05Z\"\n  }},\n"
        )
    };
    let after_words = |hour: u32| format!("Started GET / for 192.0.2.{hour} at 2024-03-13 {hour}:00:05\n");
    for (start, entries) in [
        ("", [slow(11, 1_710_327_605), slow(10, 1_710_324_005), slow(12, 1_710_331_205)]),
        ("[\n", [11, 10, 12].map(spread)),
        ("2024-03-01 08:00:00 start\n", [11, 10, 12].map(after_words)),
    ] {
        let sandbox = indexed(&(start.to_owned() + &entries.concat()), "");
        assert_eq!(sandbox.ok(&format!("locate i {AT} 192.0.2.10 --rows")), entries[1]);
    }
}

#[test]
fn a_member_is_read_after_a_prefix_and_under_each_header() {
    let sandbox = lake(&[
        ("logs/cri", "2024-03-13T10:00:05Z stdout F {\"id\":42}\n2024-03-13T10:00:06Z stdout F {\"id\":1}\n"),
        ("logs/plain", "2024-03-13T10:00:07Z id 42\n"),
    ]);
    let rows =
        |first: &str, second: &str| lines((0..300).map(|_| format!("2024-03-13 09:00:00 {first} {second}")));
    let web = format!(
        "#Fields: date time id b\n{}#Fields: date time b id\n{}2024-03-13 10:00:08 x 42\n",
        rows("1", "42"),
        rows("42", "1")
    );
    sandbox.write("logs/web", web);
    sandbox.ok("index logs --logs --field id --block-size 1k -o i");
    sandbox.append("logs/web", "2024-03-13 10:00:09 y 42\n");
    let found =
        "2024-03-13T10:00:05Z stdout F {\"id\":42}\n2024-03-13 10:00:08 x 42\n2024-03-13 10:00:09 y 42\n";
    assert_eq!(sandbox.ok("locate i --where id=42 --rows"), found);
    sandbox.append("logs/cri", "2024-03-13T10:00:10Z stdout P {\"id\":42,\"cut\":\"of\n");
    sandbox.refuses("locate i --where id=42 --rows", &["logs/cri line 3", "`id` cannot be read"]);
}

#[test]
fn rows_that_were_not_understood_are_named_unless_another_condition_rules_them_out() {
    let known =
        lines((0..3000).map(|n| format!("2024-03-13T09:{:02}:{:02}Z from 192.0.2.1", n / 60, n % 60)));
    let (wanted, german) =
        ("2024-03-13T10:00:05Z from 192.0.2.2\n", "192.0.2.3 - - [01/Mai/2024:00:00:05 +0000] \"GET /\"\n");
    let sandbox = indexed(&format!("started\n{known}{german}{known}{wanted}"), "--block-size 4k");
    assert_eq!(sandbox.record("info i")["unsure_zones"], 1);
    let found = sandbox.run(&format!("locate i {AT} --rows"), "");
    assert_exit(&found, 2, &["logs/a.log line 3002", "--time-format", "--unsure"]);
    assert_eq!(found.stdout, wanted.as_bytes());
    assert_eq!(sandbox.ok(&format!("locate i {AT} --rows --unsure")), format!("{wanted}{german}"));
    assert_eq!(sandbox.ok(&format!("locate i {AT} 192.0.2.2 --rows")), wanted);
    assert_eq!(sandbox.ok("locate i 192.0.2.3 --rows"), german);
    sandbox.refuses(&format!("locate i {AT} 192.0.2.3 --rows"), &["line 3002"]);
}

#[test]
fn the_lines_beyond_the_limit_of_an_entry_are_unsure() {
    let sandbox = indexed("2024-03-13T10:00:00Z start\n", "");
    sandbox.append(
        "logs/a.log",
        format!(
            "2024-03-13T10:00:05Z failed\n{}\tfrom 203.0.113.9\n",
            format!("\tat {}\n", "x".repeat(100)).repeat(11_000)
        ),
    );
    for _ in 0..2 {
        sandbox.refuses(&format!("locate i {AT} 203.0.113.9 --rows"), &["line 11003"]);
        sandbox.ok("index -o i");
    }
}

#[test]
fn doubt_takes_a_few_lines_however_many_files_have_it() {
    let sandbox = lake(&[("lake/a.csv", "id,customer_id\n1,5\n")]);
    (0..40)
        .for_each(|file| sandbox.write(&format!("lake/b{file}.csv"), format!("id,customerId\n{file},5\n")));
    sandbox.ok("index lake --field customer_id --field id -o i");
    sandbox.write("lake/new.csv", "id,customerId\n7,5\n");
    let found = sandbox.run("locate i --where customer_id=5 --rows", "");
    assert_exit(&found, 2, &["41 rows in 41 files", "lake/b0.csv line 2"]);
    assert!(found.stdout == b"1,5\n" && String::from_utf8_lossy(&found.stderr).lines().count() <= 8);
    assert_eq!(sandbox.ok("locate i --where customer_id=5 --where id=7 --rows --unsure"), "7,5\n7,5\n");
    assert_eq!(sandbox.ok("locate i --where customer_id=5 --where id=99 --rows"), "");
    assert!(sandbox.ok("info i").contains("40 files (for customer_id): a column that was not found"));
}

#[test]
fn a_date_in_a_table_has_both_readings_until_a_format_settles_it() {
    let sandbox = lake(&[(
        "lake/a.csv",
        "id,placed\n1,01.03.2024 06:09:47\n2,25.03.2024 10:00:00\n3,3/1/2024 7:00 PM\n",
    )]);
    let ids = |day: &str| {
        sandbox
            .ok(&format!("locate i --where placed={day} --rows"))
            .lines()
            .map(|row| &row[..1])
            .collect::<String>()
    };
    sandbox.ok("index lake --field placed:time -o i");
    assert_eq!(["2024-03-01", "2024-01-03", "2024-03-25"].map(ids), ["13", "13", "2"]);
    sandbox.ok("index -o i --time-format %d.%m.%Y%t%H:%M:%S --time-format %m/%d/%Y%t%I:%M%t%p");
    assert_eq!(["2024-03-01", "2024-01-03", "2024-03-01T19:00"].map(ids), ["13", "", "3"]);

    sandbox.write("days.txt", "01.03.2024\n25.03.2024\n");
    sandbox.refuses("build days.txt --key-type timestamp -o f", &["--time-format"]);
    sandbox.ok("build days.txt --time-format %d.%m.%Y --static -o f");
    assert_eq!(["2024-03-01", "2024-01-03"].map(|day| sandbox.ok(&format!("probe f {day}"))), ["1\n", "0\n"]);
}

#[test]
fn a_gzip_file_of_the_length_of_a_sosd_file_is_read_as_gzip() {
    let mut packed = gzip(b"id,t\n1,5\n", 6);
    assert_eq!(packed[..8], 559_903u64.to_le_bytes());
    packed.resize(8 + 4 * 559_903, 0);
    let sandbox = lake(&[]);
    sandbox.write_in_folder("lake/a.csv.gz", packed);
    sandbox.ok("index lake --field t -o i");
    assert_eq!(sandbox.ok("locate i 5 --rows"), "1,5\n");
    sandbox.refuses("locate i 5 --sql", &["lake/a.csv.gz", "padding"]);
}
