//! `--words`, `--text` and the other flags that grep's users expect.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::packing::gzip_members;
use super::*;

impl Sandbox {
    /// The output of `locate` with these arguments, which may have blanks and any bytes.
    fn located(&self, line: &str, more: &[&[u8]]) -> Vec<u8> {
        use std::os::unix::ffi::OsStrExt;
        let output = self
            .command(line)
            .args(more.iter().map(|bytes| std::ffi::OsStr::from_bytes(bytes)))
            .output()
            .unwrap();
        assert_exit(&output, 0, &[]);
        output.stdout
    }
}

/// A search of one character after another. A byte that is not UTF-8 is in no word.
fn holds(entry: &[u8], phrase: &[u8], ignores_case: bool, is_prefix: bool) -> bool {
    let [entry, phrase] = [entry, phrase].map(|text| {
        let text = String::from_utf8_lossy(text);
        if ignores_case { text.to_uppercase() } else { text.into() }.chars().collect::<Vec<_>>()
    });
    let is_in_word = |at: usize| entry.get(at).is_some_and(|one| one.is_alphanumeric() || *one == '_');
    (0..entry.len()).any(|at| {
        entry[at..].starts_with(&phrase)
            && !is_in_word(at.wrapping_sub(1))
            && (is_prefix || !is_in_word(at + phrase.len()))
    })
}

#[test]
fn a_phrase_finds_the_entries_of_a_naive_search_with_and_without_the_words() {
    let mut rng = Rng::seed_from_u64(1);
    let common = [
        "refused",
        "Refused",
        "connection",
        "é",
        "ÉTÉ",
        "été",
        "ошибка",
        "ОШИБКА",
        "_",
        "beef",
        "a@b.example",
    ]
    .map(str::as_bytes);
    let marks: [&[u8]; 9] = [b" ", b" ", b" ", b"-", b": ", b"(", "«".as_bytes(), b"\xff", b""];
    let mut parts: Vec<Vec<Vec<u8>>> = Vec::new();
    let mut entries: Vec<Vec<u8>> = Vec::new();
    for number in 0..900 {
        let mut word = || {
            if rng.random_bool(0.2) {
                format!("Id{:012x}", rng.random::<u64>() >> 16).into_bytes()
            } else {
                common.choose(&mut rng).unwrap().to_vec()
            }
        };
        let words: Vec<Vec<u8>> = (0..5).map(|_| word()).collect();
        parts.push(
            words.into_iter().flat_map(|word| [word, marks.choose(&mut rng).unwrap().to_vec()]).collect(),
        );
        let joint = if number % 4 == 0 { "failed\n\t" } else { "" };
        entries.push(
            [
                format!("2024-03-01T10:{:02}:{:02}Z {joint}", number / 60, number % 60).as_bytes(),
                &parts[number].concat(),
                b";\n",
            ]
            .concat(),
        );
    }
    let sandbox = lake(&[]);
    sandbox.write_in_folder("logs/a.gz", gzip_members(&entries[..400].concat(), 9000, 900, 6));
    sandbox.write("logs/b", entries[400..700].concat());
    sandbox.ok("index logs --logs --block-size 2k -o plain");
    sandbox.ok("index logs --logs --block-size 2k -o words");
    sandbox.ok("index --words -o words");
    sandbox.append("logs/b", entries[700..800].concat());
    sandbox.write("logs/c", entries[800..].concat());
    let mut found = 0;
    for round in 0..60 {
        let (ignores_case, is_prefix) = (round % 2 == 1, round % 4 > 1);
        let mut phrase =
            parts.choose(&mut rng).unwrap()[rng.random_range(0..7)..][..rng.random_range(1..4)].concat();
        if is_prefix && phrase.is_ascii() {
            phrase.truncate(phrase.len() - phrase.len() / 4);
        }
        if ignores_case {
            phrase.make_ascii_uppercase();
        }
        let expected: Vec<&[u8]> = entries
            .iter()
            .map(Vec::as_slice)
            .filter(|entry| holds(entry, &phrase, ignores_case, is_prefix))
            .collect();
        for index in ["plain", "words"].into_iter().filter(|_| !phrase.is_empty()) {
            let line = format!(
                "locate {index} --rows{}{} --text",
                ["", " -i"][usize::from(ignores_case)],
                ["", " --prefix"][usize::from(is_prefix)]
            );
            assert!(
                sandbox.located(&line, &[&phrase]) == expected.concat(),
                "{line} {}",
                phrase.escape_ascii()
            );
            found += usize::from(!expected.is_empty());
        }
    }
    assert!(found > 60, "{found}");
}

fn numbered_log(count: u32) -> Vec<String> {
    (0..count)
        .map(|n| {
            format!(
                "2024-03-01T10:{:02}:{:02}Z line{n} of 10.0.0.{} id{:012}",
                n / 60,
                n % 60,
                n % 7,
                u64::from(n) * 1_000_003 + 7
            )
        })
        .collect()
}

#[test]
fn the_words_prune_blocks_and_a_prefix_does_from_eight_characters_on() {
    let mut log = numbered_log(2000);
    log[1000] += " Zebracrossing";
    let sandbox = lake(&[("logs/a.log", &lines(&log))]);
    sandbox.ok(r"index logs --logs --words --field words=line\d+ --block-size 2k -o i");
    let blocks =
        |flags: &str| sandbox.record(&format!("locate i {flags}"))["blocks"].as_array().unwrap().len();
    assert_eq!(
        ["--text Zebracrossing", "-i --text ZEBRACROSSING", "--prefix --text Zebracro"].map(blocks),
        [1; 3]
    );
    assert!(blocks("--prefix --text Zebracr") > 40);
    assert_eq!(sandbox.ok("locate i --where words=line7 --count"), "1\n");
    assert_eq!(sandbox.ok("locate i --text zebra"), "");
    sandbox.refuses("locate i --text= --rows", &["empty"]);
    sandbox.refuses("locate i --grep ( --rows", &["no regular expression"]);
    sandbox.ok("index --drop-field words -o i");
    sandbox.refuses("locate i Zebracrossing", &["--text"]);
    assert_eq!(blocks("--text Zebracrossing"), 1);
}

#[test]
fn context_reaches_across_blocks_and_parts_its_groups() {
    let log = numbered_log(600);
    let sandbox = lake(&[]);
    sandbox.write_in_folder("logs/a.gz", gzip_members(lines(&log).as_bytes(), 5000, 700, 6));
    sandbox.write_in_folder("plain/a", lines(&log[..590]));
    sandbox.ok("index logs --logs --words --block-size 1k -o packed");
    sandbox.ok("index plain --logs --words --block-size 1k -o grown");
    sandbox.append("plain/a", lines(&log[590..]));
    let matches = [0, 100, 103, 171, 300, 588];
    let question: String =
        matches.map(|n| format!("--where time=2024-03-01T10:{:02}:{:02} ", n / 60, n % 60)).concat();
    for (before, after) in [(0, 0), (1, 1), (2, 0), (0, 40), (34, 33), (500, 0)] {
        let shown: Vec<usize> = (0..log.len())
            .filter(|&n| matches.iter().any(|&at| n + before >= at && n <= at + after))
            .collect();
        let groups: Vec<String> =
            shown.chunk_by(|a, b| a + 1 == *b).map(|group| lines(group.iter().map(|&n| &log[n]))).collect();
        for index in ["packed", "grown"] {
            assert_eq!(
                sandbox.ok(&format!("locate {index} {question}--rows -B {before} -A {after}")),
                groups.join("--\n"),
                "{before} {after}"
            );
        }
    }
    assert_eq!(
        sandbox.ok("locate grown --text line5 --rows -C 1 --with-path"),
        format!("plain/a-{}\nplain/a:{}\nplain/a-{}\n", log[4], log[5], log[6])
    );
}

#[test]
fn conditions_on_text_join_those_on_fields_and_files() {
    let log = numbered_log(300);
    let sandbox = lake(&[("logs/shop/a.log", &lines(&log[..200])), ("logs/gate/b.log", &lines(&log[200..]))]);
    sandbox.append(
        "logs/gate/b.log",
        "2024-03-01T11:00:00Z from ::ffff:a00:3\n2024-03-01T11:00:01Z from 010.000.000.003\n",
    );
    sandbox.ok("index logs --logs --block-size 2k -o i");
    let count = |question: &str| sandbox.ok(&format!("locate i {question} --count"));
    assert_eq!(count("10.0.0.3"), "45\n");
    assert_eq!(count("10.0.0.3 --with-path"), "logs/gate/b.log:16\nlogs/shop/a.log:29\n");
    assert_eq!(count("10.0.0.3 --glob shop/*"), "29\n");
    sandbox.exits(0, "locate i 10.0.0.3 --glob shpo/*", &["leave none of the index's files"]);
    assert!(sandbox.run("locate i 192.0.2.1 --glob shop/*", "").stderr.is_empty());
    sandbox.refuses("locate i --since yesterday", &["--since", "2h"]);
    assert_eq!(count("10.0.0.3 --exclude shop"), "16\n");
    assert_eq!(count(r"10.0.0.3 --grep LINE\d\s -i"), "1\n");
    assert_eq!(count("--grep 9$ --grep ^2024.*:00:"), "6\n");
    assert_eq!(count("--text of --text line10"), "1\n");
    assert_eq!(
        count(
            "--since 2024-03-01T10:01 --until 2024-03-01T10:02 --where time=2024-03-01T10:02..2024-03-01T10:04"
        ),
        "60\n"
    );
    assert_eq!(sandbox.ok("locate i --text line250"), "logs/gate/b.log\n");
    let object = sandbox.record("locate i --text line1 --rows");
    assert!(
        object["time"] == "2024-03-01T10:00:01Z"
            && object["offset"] == log[0].len() + 1
            && object["row"] == log[1]
    );
    assert_eq!(
        sandbox.ok("locate i --text line3 10.0.0.3 --rows --color always"),
        log[3].replace("line3", "\x1b[1;31mline3\x1b[0m").replace("10.0.0.3", "\x1b[1;31m10.0.0.3\x1b[0m")
            + "\n"
    );
}

#[test]
fn a_time_before_now_is_in_the_local_zone_for_lines_that_state_none() {
    let ago = |minutes: i64, hours_east: i64, format: &str| {
        let at = jiff::Timestamp::now() + jiff::SignedDuration::from_mins(60 * hours_east - minutes);
        format!("{} {minutes}\n", at.strftime(format))
    };
    for (zone, hours_east) in [("EAST-9", 9), ("WEST+8", -8)] {
        let log = |hours_east: i64, format: &str| {
            [300, 100, 30].map(|minutes| ago(minutes, hours_east, format)).concat()
        };
        let sandbox = lake(&[
            ("logs/utc", &log(0, "%FT%TZ")),
            ("logs/local", &log(hours_east, "%F %T")),
            ("logs/syslog", &log(hours_east, "%b %e %T")),
        ]);
        sandbox.ok("index logs --logs -o i");
        for (period, minutes) in [("--since 90m", "30 30 30"), ("--since 2h --until 1h", "100 100 100")] {
            let output =
                sandbox.command(&format!("locate i {period} --rows")).env("TZ", zone).output().unwrap();
            let rows = String::from_utf8(output.stdout).unwrap();
            assert_eq!(
                rows.lines().map(|row| row.rsplit(' ').next().unwrap()).collect::<Vec<_>>().join(" "),
                minutes,
                "{zone} {period}"
            );
        }
    }
}

#[test]
fn any_text_can_have_its_words_indexed() {
    let sandbox = lake(&[
        ("notes/a.txt", "one two\nthree\n"),
        ("notes/b.txt", "four\n"),
        ("table/a.csv", "id,note\n1,red fox\n2,blue\n"),
    ]);
    sandbox.ok("index notes --words -o i");
    assert_eq!(sandbox.ok("locate i --text two --rows -A 1"), "one two\nthree\n");
    sandbox.refuses("locate i two", &["--text"]);
    sandbox.ok("index table --field id --words -o j");
    assert_eq!(sandbox.ok("locate j --text fox --where id=1..2 --rows"), "1,red fox\n");
}
