//! The law of readings: no text that a delimiter sets apart from an address, or from an entry's own time,
//! removes its true reading. The truth is what the generator has written, and owes nothing to the parser.

use std::net::{Ipv4Addr, Ipv6Addr};

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use proptest::prelude::*;
use proptest::sample::select;

use super::entries::{Split, Splitter};
use super::words::{WordKeys, capital, is_word_character};
use super::{Clock, Phrase, Sieve, addresses, ids};
use crate::testing::seeded;

/// Formats that state their offset, and formats that are then written in UTC.
const ZONED: &[&str] = &[
    "%Y-%m-%dT%H:%M:%S%:z",
    "%Y-%m-%d %H:%M:%S %z",
    "%Y-%m-%d %H:%M:%S.%3f %:z",
    "%d/%b/%Y:%H:%M:%S %z",
    "%a, %d %b %Y %H:%M:%S %z",
    "%a %b %e %H:%M:%S %Y %z",
    "%a %b %d %Y %H:%M:%S GMT%z",
    "%m-%d %H:%M:%S.%3f %z",
    "%b %d, %Y %I:%M:%S %p %z",
    "%Y%m%dT%H%M%S%z",
];
const PLAIN: &[&str] = &[
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%d %H:%M:%S,%3f",
    "%Y/%m/%d %H:%M:%S UTC",
    "%Y:%m:%d-%H:%M:%S",
    "%Y-%m-%d-%H.%M.%S.%6f",
    "%b %e %H:%M:%S",
    "%a %b %e %H:%M:%S %Y",
    "%a %b %e %H:%M:%S UTC %Y",
    "%d %b %Y %H:%M:%S.%3f",
    "%d-%b-%Y %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%-m/%-d/%Y %-I:%M:%S %p",
    "%y/%m/%d %H:%M:%S",
    "%B %-d, %Y at %-I:%M:%S\u{202f}%p",
    "%Y%m%d%H%M%S",
    "%s",
    "%s%3f",
    "%s.%6f",
];

/// Words that look like parts of a time or of an address.
fn decoy() -> impl Strategy<Value = String> {
    let known = select(
        &[
            "2011",
            "2024",
            "pm01",
            "PM",
            "am",
            "+12",
            "-03",
            "+0100",
            "-1234",
            "EST",
            "CET",
            "UTC",
            "Z",
            "Europe/Berlin",
            "Mar",
            "May 5",
            "13",
            "7",
            "1.2",
            "12.03",
            "10.1.2.13",
            "2001:db8::1",
            "1500000000",
            "20200101",
            "[7]",
            "ts=5",
            "at",
            "T",
            "ab",
            "dead:beef",
            "\\x22",
            "%20",
            "#011",
            "443",
        ][..],
    );
    prop_oneof![4 => known.prop_map(String::from), 1 => "[a-zA-Z0-9]{1,9}", 1 => "[0-9]{1,6}"]
}

fn decoys(most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(decoy(), 0..=most).prop_map(|words| words.join(" "))
}

/// An instant, and how a log may write it.
fn written_time() -> impl Strategy<Value = (i64, String)> {
    let in_zone =
        |formats: &'static [&str], quarters| (1_100_000_000..2_200_000_000i64, select(formats), quarters);
    prop_oneof![in_zone(ZONED, -48..=56), in_zone(PLAIN, 0..=0)].prop_map(|(second, format, quarters)| {
        let zone = TimeZone::fixed(Offset::from_seconds(900 * quarters).unwrap());
        (second, Timestamp::from_second(second).unwrap().to_zoned_datetime(zone).strftime(format).to_string())
    })
}

fn split<'t>(text: &'t str, clock: &Clock) -> Split<'t> {
    let splitter = Splitter::new(Some(clock), text.as_bytes(), 0);
    let mut split = Split::default();
    splitter.split(text.as_bytes(), 0, &mut split, &mut splitter.finder());
    split
}

/// Whether a question for this second finds an entry of a text.
fn is_found(text: &str, second: i64) -> bool {
    let clock = Clock::default();
    let range = [second * 1_000_000_000, (second + 1) * 1_000_000_000 - 1];
    let ranges = [vec![range], clock.without_year(range)].concat();
    split(text, &clock).times.iter().any(|time| ranges.iter().any(|[low, high]| (low..=high).contains(&time)))
}

fn tokens(text: &str, find: impl Fn(&[u8], &mut dyn FnMut(usize, u128))) -> Vec<u128> {
    let mut found = Vec::new();
    find(text.as_bytes(), &mut |_, bits| found.push(bits));
    found
}

const BEFORE_TOKEN: &[&str] = &[
    " ", "=", "(", "\"", ",", "\t", "/", "\\x22", "\\u0027", "\\u003c", "#011", "%20", "%2520", "\\n",
    "\x1b[32m", "src:",
];
const AFTER_TOKEN: &[&str] =
    &[" ", ")", "\"", ",", ":443 ", ".443 ", ": ", ". ", "\\x22", "%20", "#012", "/24 ", ":failed "];

/// The characters of a text, with one that is in no word for each byte that is not UTF-8.
fn characters(text: &[u8]) -> Vec<Result<char, u8>> {
    text.utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars().map(Ok).chain(chunk.invalid().iter().map(|&byte| Err(byte))))
        .collect()
}

/// What `grep -w` does, character by character.
fn holds_naively(text: &[u8], phrase: &[u8], ignores_case: bool, is_prefix: bool) -> bool {
    let fold = |text: &[u8]| -> Vec<_> {
        characters(text)
            .into_iter()
            .map(|one| one.map(|one| if ignores_case { capital(one) } else { one }))
            .collect()
    };
    let (text, phrase) = (fold(text), fold(phrase));
    let is_in_word = |at: Option<usize>| {
        at.and_then(|at| text.get(at)).is_some_and(|one| one.is_ok_and(is_word_character))
    };
    (0..text.len()).any(|at| {
        text[at..].starts_with(&phrase)
            && !is_in_word(at.checked_sub(1))
            && (is_prefix || !is_in_word(Some(at + phrase.len())))
    })
}

fn wordy_text(most: usize) -> impl Strategy<Value = Vec<u8>> {
    let known = [
        "a", "B", "_", "7", " ", "-", "-", ".", "é", "É", "ſ", "S", "«", "中", "beef", "abcdefgh",
        "ABCDEFGH", "²",
    ];
    let part = prop_oneof![9 => select(known.to_vec()).prop_map(|part| part.as_bytes().to_vec()), 1 => select(&[0xffu8, 0xc3, 0xa9][..]).prop_map(|byte| vec![byte])];
    prop::collection::vec(part, 1..most).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn no_message_removes_the_time_that_a_line_opens_with((second, time) in written_time(), message in decoys(4), frame in 0..4usize) {
        let [open, close] = [["", " "], ["[", "] "], ["\x1b[2m", "\x1b[0m "], ["<34>", "\t"]][frame];
        let line = format!("{open}{time}{close}{message}\n");
        prop_assert!(is_found(&line, second), "{line}");
    }

    #[test]
    fn nothing_around_a_time_removes_it_from_a_line_that_opens_with_none(
        (second, time) in written_time(),
        before in decoys(3),
        message in decoys(3),
        frame in 0..5usize,
    ) {
        let [open, close] = [[" ", " "], [" [", "] "], ["|", "|"], [" seen=\"", "\" "], [" <T>", "</T>"]][frame];
        let line = format!("host {before}{open}{time}{close}{message}\n");
        prop_assert!(is_found(&line, second), "{line}");
    }

    #[test]
    fn a_record_has_its_time_at_any_depth_and_among_others((second, time) in written_time(), text in decoys(3), frame in 0..4usize) {
        let record = serde_json::json!({"note": text, "meta": [{"seen": time}]});
        let other = r#"{"time":"2001-01-01T00:00:00Z"}"#;
        let line = [format!("{record}"), format!("{other}{record}"), format!("[{other},{record}]"), format!(r#"{{"Records":[{record},{other}]}}"#)];
        prop_assert!(is_found(&line[frame], second), "{}", line[frame]);
    }

    #[test]
    fn nothing_around_an_address_or_an_id_removes_it(
        bits: u128,
        zeros in 0..100u32,
        (before, open) in (decoys(40), select(BEFORE_TOKEN)),
        (close, after) in (select(AFTER_TOKEN), decoys(2)),
    ) {
        let found = |token: &str, find: fn(&[u8], &mut dyn FnMut(usize, u128))| tokens(&format!("{before} {open}{token}{close}{after}"), find);
        let addresses = |token: &str| found(token, |text, visit| _ = addresses::each(text, visit));
        let narrow = Ipv4Addr::from_bits(bits as u32);
        prop_assert!(addresses(&narrow.to_string()).contains(&narrow.to_ipv6_mapped().to_bits()), "{open}{narrow}{close}");
        let wide = Ipv6Addr::from_bits(0x2001 << 112 | ((bits >> 16 >> zeros) << (zeros / 32 * 16)));
        for spelled in [wide.to_string(), wide.to_string().replace(':', "%3A")] {
            // No port can be told from a last group after two colons.
            let is_open_ended = wide.to_string().ends_with(':') && close.starts_with([':', '.']);
            prop_assert!(is_open_ended || addresses(&spelled).contains(&wide.to_bits()), "{open}{spelled}{close}");
        }
        let digits = format!("{bits:032X}");
        let dashed = [0..8, 8..12, 12..16, 16..20, 20..32].map(|group| &digits[group]).join("-");
        prop_assert!(found(&dashed, ids::each).contains(&bits) && found(&digits, ids::each).contains(&bits), "{open}{digits}{close}");
    }

    #[test]
    fn a_phrase_is_found_as_grep_finds_it_and_its_text_has_its_keys(
        text in wordy_text(60),
        (start, length) in (any::<prop::sample::Index>(), 1..20usize),
        ignores_case: bool,
        is_prefix: bool,
    ) {
        let rest = &text[start.index(text.len())..];
        let phrase = rest[..length.min(rest.len())].to_vec();
        let phrase = if ignores_case { phrase.to_ascii_lowercase() } else { phrase };
        let searched = Phrase::new(&phrase, ignores_case, is_prefix).unwrap();
        let is_held = holds_naively(&text, &phrase, ignores_case, is_prefix);
        prop_assert_eq!(searched.find(&text, 0).is_some(), is_held);
        let mut keys = Vec::new();
        WordKeys::new(&mut keys).add_text(&text);
        prop_assert!(!is_held || searched.keys().iter().all(|any| any.iter().any(|key| keys.contains(key))));
    }
}

fn log_line() -> impl Strategy<Value = &'static str> {
    select(
        &[
            "2024-03-13T10:00:05Z from 10.0.0.1 started",
            "host 2024-03-13 10:00:06 hit",
            "other at Mar 13 10:00:07 from 10.0.0.2",
            "\tat hit 10.0.0.3",
            "order 1710324005 hit",
            "10:00:08 from 110.0.0.4",
            r#"{"ts":1710324005,"m":"hit"}"#,
            r#"{"m":"\u002210.0.0.5"}"#,
            r#"[{"ts":1710324005},{"m":"hit"}]"#,
            "{",
            "#Fields: hit",
            "",
        ][..],
    )
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_log_is_split_alike_wherever_the_reading_begins(lines in prop::collection::vec(log_line(), 1..24), cut: prop::sample::Index) {
        let text = lines.join("\n") + "\n";
        let clock = Clock::default();
        let splitter = Splitter::new(Some(&clock), text.as_bytes(), 0);
        let entries_of = |parts: &[std::ops::Range<usize>]| {
            let mut split = Split::default();
            for part in parts {
                splitter.split(&text.as_bytes()[part.clone()], part.start as u64, &mut split, &mut splitter.finder());
            }
            let entry = |(number, text): (u32, &&[u8])| {
                let times: Vec<i64> = split.times.iter().zip(&split.owners).filter(|(_, owner)| **owner == number).map(|(time, _)| *time).collect();
                (text.as_ptr(), String::from_utf8_lossy(text).into_owned(), times, split.unsure.iter().any(|(entry, _)| *entry == number))
            };
            (0..).zip(&split.texts).map(entry).collect::<Vec<_>>()
        };
        let whole = entries_of(std::slice::from_ref(&(0..text.len())));
        let read = splitter.line_ends.whole_lines(&text.as_bytes()[..cut.index(text.len())]);
        let piece = splitter.whole_entries(&text.as_bytes()[..read], 0).unwrap_or(0);
        prop_assert_eq!(&entries_of(&[0..piece, piece..text.len()]), &whole);

        let subnet = Sieve::of_addresses(&[[Ipv4Addr::new(10, 0, 0, 0), Ipv4Addr::new(10, 255, 255, 255)]]).unwrap();
        for (sieve, marks) in [(Sieve::Phrase(Phrase::new(b"hit", false, false).unwrap()), ["hit"; 2]), (subnet, [" 10.0", "210.0"])] {
            let kept = |mut entries: Vec<(_, String, _, _)>| {
                entries.retain(|entry| marks.iter().any(|mark| entry.1.contains(mark)));
                entries
            };
            let sieved = entries_of(&sieve.stretches(text.as_bytes(), &splitter, &mut splitter.finder()));
            prop_assert_eq!(kept(sieved), kept(whole.clone()));
        }
    }
}

#[test]
fn addresses_are_found_as_logs_write_them_and_nothing_else_is() {
    for (text, expected, is_rare) in [
        ("from 10.0.0.1:443, to 010.000.000.002.", "10.0.0.1 10.0.0.2", true),
        ("[::1]:80 [::]:22 fe80::1%eth0", "::1 :: fe80::1", false),
        ("::ffff:10.0.0.1 q=%2010.0.0.3 %20192.0.2.1", "10.0.0.1 10.0.0.3 192.0.2.1", false),
        ("::ffff:a00:1", "10.0.0.1 ::ffff:a00", true),
        ("addr:2001:db8::1: refused 2001:DB8::2.", "2001:db8::1 2001:db8::2", false),
        ("2001:db8::7:443", "2001:db8::7:443 2001:db8::7", false),
        ("/0:0:0:0:0:0:0:1:8080 ::2:failed 2001:db8::3.443", "::1 ::1:8080 ::2 2001:db8::3", false),
        ("12:30:45 std::vector Foo::bad() a :: b 00:1a:2b:3c:4d:5e 1.2.3 256.1.1.1 1.1.1.1000", "", false),
        ("key 16:27:ac:a5:76:28:2d:36:63:1b:56:4d:eb:df:a6:48", "", false),
    ] {
        let mut shown = Vec::new();
        let has_rare = addresses::each(text.as_bytes(), &mut |_, bits| {
            shown.push(Ipv6Addr::from_bits(bits).to_canonical().to_string())
        });
        shown.dedup();
        assert_eq!((&*shown.join(" "), has_rare), (expected, is_rare), "{text}");
    }
}
