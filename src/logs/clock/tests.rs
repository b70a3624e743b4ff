use super::*;

/// All readings of a line's time, the likeliest first. One without a year starts with `--`, and with `+-` if it states its zone.
fn shown(clock: &Clock, line: &str) -> String {
    let mut finder = TimeFinder::new(clock);
    let mut members = Vec::new();
    let found = match crate::logs::json::scan(line.as_bytes(), &mut members) {
        Ok(()) => finder.of_record(line.as_bytes(), &members),
        Err(_) => finder.of_line(line.as_bytes()),
    };
    let show = |&nanos: &i64| instant(nanos).to_string().replace("1680", "-").replace("1684", "+");
    let note = match found.standing {
        _ if found.unclaimed.is_some() => Some("unsure"),
        Standing::Timeless => Some("none"),
        Standing::Own => None,
        Standing::Inside(_) | Standing::Number(_) => Some("inside"),
    };
    note.map(String::from).into_iter().chain(finder.readings().iter().map(show)).collect::<Vec<_>>().join(" ")
}

const TEN: &str = "2024-03-13T10:00:05Z";
const AND_A_QUARTER: &str = "2024-03-13T10:00:05.25Z";

fn assert_readings(cases: &[(&str, &str)]) {
    for (line, expected) in cases {
        assert_eq!(shown(&Clock::default(), line), *expected, "{line}");
    }
}

#[test]
fn a_line_that_opens_with_a_time_or_names_it_has_that_alone() {
    assert_readings(&[
        ("2024-03-13T10:00:05Z due 2020-01-01T00:00:00Z", TEN),
        ("2024-03-13T11:00:05.25+01:00 started", AND_A_QUARTER),
        ("2024-03-13T10:20:05+00:20 started", TEN),
        ("2024-03-13 10:00:05,250 INFO [main] started", AND_A_QUARTER),
        (" INFO [main] 2024-03-13 10:00:05,250 started", AND_A_QUARTER),
        ("\x1b[32m2024-03-13 10:00:05\x1b[0m started", TEN),
        ("2024-03-13 10:00:05.250 UTC [7] LOG: ready", AND_A_QUARTER),
        ("2024/03/13 10:00:05 [error] 7#7: open() failed", TEN),
        ("2024:03:13-10:00:05: ready", TEN),
        ("<34>1 2024-03-13T10:00:05Z host su - - failed", TEN),
        ("203.0.113.9 - frank [13/Mar/2024:03:00:05 -0700] \"GET /2020-01-01T00:00:00\"", TEN),
        ("2001:db8::10:20:30 - - [13/Mar/2024:10:00:05 +0000] \"GET /\"", TEN),
        ("[Wed Mar 13 10:00:05.250000 2024] [core:notice] ready", AND_A_QUARTER),
        ("Wed, 13 Mar 2024 10:00:05 GMT ready", TEN),
        ("13-Mar-2024 10:00:05.250 INFO [main] ready", AND_A_QUARTER),
        ("[GIN] 2024/03/13 - 10:00:05 | 200", TEN),
        ("240313 100005 148 INFO dfs.DataNode", TEN),
        ("20240313-10:0:5:250|Step_LSC|3", AND_A_QUARTER),
        ("20240313T100005Z ready", TEN),
        ("2024-073T10:00:05 ready", TEN),
        ("\x1b[32m2024-03-13 \x1b[0m\x1b[1;33m10:00:05\x1b[0m ready", TEN),
        ("2024年3月13日 10:00:05 ready", TEN),
        ("1710324005.250 93 10.0.0.1 TCP_MISS/200", AND_A_QUARTER),
        ("1710324005250\tready", AND_A_QUARTER),
        ("@4000000065f1792f0ee6b280 ready", AND_A_QUARTER),
        ("level=info expires=2030-01-01T00:00:00Z ts=2024-03-13T10:00:05Z msg=\"ts=1500000000\"", TEN),
        (r#"{"msg":"due 2020-01-01T00:00:00Z","ts":1710324005.25}"#, AND_A_QUARTER),
        (r#"{"ts":1.71032400525e9}"#, AND_A_QUARTER),
        (r#"{"t":{"$date":"2024-03-13T10:00:05.250+00:00"},"s":"I"}"#, AND_A_QUARTER),
        (r#"{"Timestamp":"2024-03-13T11:00:05.25\u002B01:00"}"#, AND_A_QUARTER),
        (r#"{"__REALTIME_TIMESTAMP":"1710324005250000"}"#, AND_A_QUARTER),
        ("Mar  1 10:00:05 gate sshd[7]: due 2020-01-01 00:00:00", "--03-01T10:00:05Z"),
        ("Mar 13 10:00:05 pm01 sshd[7]: ready", "--03-13T10:00:05Z"),
        ("I0229 10:00:05.250000 1234 main.cc:7] ready", "--02-29T10:00:05.25Z"),
        ("03-17 16:13:38.811  1702  2395 D WindowManager", "--03-17T16:13:38.811Z"),
        ("13.03.2024 10:00:05 ready", TEN),
    ]);
}

#[test]
fn what_may_be_a_suffix_or_the_message_gives_both_readings() {
    assert_readings(&[
        ("I0313 10:00:05    2011 main.go:7] ready", "--03-13T10:00:05Z 2011-03-13T10:00:05Z"),
        ("Mar 13 10:00:05 2001:db8::1 sshd", "--03-13T10:00:05Z 2001-03-13T10:00:05Z"),
        ("Wed Mar 13 10:00:05 2024 ready", "2024-03-13T10:00:05Z --03-13T10:00:05Z"),
        (
            "Wed Mar 13 11:00:05 2024 +0100 ready",
            "2024-03-13T10:00:05Z 2024-03-13T11:00:05Z --03-13T11:00:05Z",
        ),
        ("Mar 13, 2024 10:00:05\u{202f}PM ready", "2024-03-13T22:00:05Z 2024-03-13T10:00:05Z"),
        ("2024-03-13 12:00:05 a.m. ready", "2024-03-13T00:00:05Z 2024-03-13T12:00:05Z"),
        ("2024-03-13 10:00:05 +12 credits", "2024-03-13T10:00:05Z 2024-03-12T22:00:05Z"),
        ("2024-03-13 07:00:05 -03 [1] LOG", "2024-03-13T10:00:05Z 2024-03-13T07:00:05Z"),
        ("2024-03-13 11:00:05 CET ready", "2024-03-13T10:00:05Z 2024-03-13T11:00:05Z"),
        ("[13-Mar-2024 11:00:05 Europe/Berlin] PHP", "2024-03-13T10:00:05Z 2024-03-13T11:00:05Z"),
        ("[2024-03-13 11:00:05 BST] ready", "2024-03-13T10:00:05Z 2024-03-13T05:00:05Z 2024-03-13T11:00:05Z"),
        ("03-13 11:00:05 +0100 D Tag", "+-03-13T10:00:05Z --03-13T11:00:05Z"),
        ("[Mar  1 00:30:00+01:00] ready", "+-02-29T23:30:00Z +-02-28T23:30:00Z"),
        ("01/02/2024 10:00:05 ready", "2024-02-01T10:00:05Z 2024-01-02T10:00:05Z"),
        ("17/06/09 20:10:40 INFO", "2017-06-09T20:10:40Z 2009-06-17T20:10:40Z"),
    ]);
}

#[test]
fn any_other_line_has_every_time_in_it() {
    assert_readings(&[
        ("the token expired at 2024-03-13T10:00:05Z", "inside 2024-03-13T10:00:05Z"),
        ("7:M 13 Mar 2024 10:00:05.250 * Ready", "inside 2024-03-13T10:00:05.25Z"),
        (
            "api.log.2024-03-14_13:53:08 2024-03-13 10:00:05 INFO",
            "inside 2024-03-14T13:53:08Z 2024-03-13T10:00:05Z",
        ),
        ("2 123456789010 eni-1 1710324005 1710324065 OK", "inside 2024-03-13T10:00:05Z 2024-03-13T10:01:05Z"),
        ("type=SYSCALL msg=audit(1710324005.250:24287): arch=c000003e", "inside 2024-03-13T10:00:05.25Z"),
        ("date=2024-03-13 time=10:00:05 devname=fw", "inside 2024-03-13T10:00:05Z"),
        ("10:00:05 1|app | 2024-03-13 10:00:05: ready", "inside 2024-03-13T10:00:05Z"),
        ("=INFO REPORT==== 13-Mar-2024::10:00:05 ===", "inside 2024-03-13T10:00:05Z"),
        ("# Time: 240313 10:00:05", "inside 2024-03-13T10:00:05Z"),
        ("[I 240313 10:00:05 web:1] 200 GET", "inside 2024-03-13T10:00:05Z"),
        ("[7:9:0313/100005.250000:ERROR:gpu.cc(1)] lost", "inside --03-13T10:00:05.25Z"),
        ("10:00:05 13.03.2024 ready", "inside 2024-03-13T10:00:05Z"),
        (
            "Mar 13 10:00:09 relay CEF:0|V|P|1|1|a|5|rt=1710324005000",
            "--03-13T10:00:09Z 2024-03-13T10:00:05Z",
        ),
        (
            r#"{"made":"2023-01-01T00:00:00Z","in":[{"at":"\/Date(1710324005000)\/"}]}"#,
            "2023-01-01T00:00:00Z 2024-03-13T10:00:05Z",
        ),
        ("\tat org.example.Main.run(Main.java:2024)", "none"),
        ("from 00:1a:10:20:30:5e and 10.1.2.13, version 18.04.10, took 00:00:05", "none"),
        ("2024-02-30 ready", "none"),
    ]);
}

#[test]
fn a_clock_that_belongs_to_no_date_is_unsure() {
    assert_readings(&[
        ("10:00:05.250 [main] INFO ready", "unsure"),
        ("10:00:05 fetching 2020-01-01 00:00:00", "unsure 2020-01-01T00:00:00Z"),
        ("13 mars 2024 10:00:05 ready", "unsure"),
        ("13 10.00.05 III 2024 ready", "unsure"),
        ("192.0.2.1 - - [01/Mai/2024:00:00:05 +0000] \"GET /\"", "unsure"),
        ("10.1.2.13 10:00:05 ready", "unsure"),
        ("pid 240313 10:00:05 ready", "unsure"),
        ("2024-03-13 ready", "unsure"),
    ]);
}

#[test]
fn an_offset_after_utc_is_east() {
    for (zone, expected) in
        [("UTC+2", "10:00"), ("GMT-3", "15:00"), ("utc+5:30", "06:30"), ("UTC+10", "02:00"), ("UTC", "12:00")]
    {
        assert_eq!(
            shown(&Clock::new(&[], Some(zone)).unwrap(), "2024-07-01 12:00:00"),
            format!("2024-07-01T{expected}:00Z")
        );
    }
}

#[test]
fn a_zone_holds_for_times_that_state_none_and_the_repeated_hour_is_both() {
    let berlin = Clock::new(&[], Some("Europe/Berlin")).unwrap();
    assert_eq!(shown(&berlin, "2024-07-01 12:00:00"), "2024-07-01T10:00:00Z");
    assert_eq!(shown(&berlin, "2024-07-01 12:00:00Z"), "2024-07-01T12:00:00Z");
    assert_eq!(shown(&berlin, "2024-10-27 02:30:00"), "2024-10-27T00:30:00Z 2024-10-27T01:30:00Z");
    assert_eq!(
        shown(&Clock::new(&[], Some("-05:00")).unwrap(), "2024-07-01 12:00:00"),
        "2024-07-01T17:00:00Z"
    );
}

#[test]
fn a_format_or_the_rest_of_the_file_settles_a_date() {
    let stated = Clock::new(&["%m/%d/%Y %H:%M:%S".into()], None).unwrap();
    assert_eq!(shown(&stated, "01/02/2024 10:00:05 ready"), "2024-01-02T10:00:05Z");
    assert_eq!(shown(&stated, "x 01/02/2024 10:00:05"), "inside 2024-01-02T10:00:05Z");
    assert_eq!(
        shown(&stated, "2024-03-13T10:00:05Z due 01/02/2030 00:00:00"),
        "2024-03-13T10:00:05Z 2030-01-02T00:00:00Z"
    );
    let mut clock = Clock::default();
    let mut finder = TimeFinder::new(&clock);
    finder.of_line(b"25/02/2024 10:00:05");
    clock.ruled_out = finder.ruled_out();
    assert_eq!(shown(&clock, "01/02/2024 10:00:05"), "2024-02-01T10:00:05Z");
    assert!(Clock::new(&["%H:%M".into()], None).is_err());
}

#[test]
fn a_range_holds_the_times_without_a_year_of_its_days() {
    let nanos = |text: &str| text.parse::<Timestamp>().unwrap().as_nanosecond() as i64;
    let whole = |year: i16| {
        [nanos(&format!("{year}-01-01T00:00Z")), nanos(&format!("{}-01-01T00:00Z", year + 1)) - 1]
    };
    assert_eq!(YEARLESS, YEARLESS_YEARS.map(whole));
    assert_eq!(
        Clock::default().without_year(["2023-12-31T00:00Z", "2024-01-02T00:00Z"].map(nanos))[..2],
        [[nanos("1680-12-31T00:00Z"), YEARLESS[0][1]], [YEARLESS[0][0], nanos("1680-01-02T00:00Z")]]
    );
    let berlin = Clock::new(&[], Some("Europe/Berlin")).unwrap();
    assert_eq!(
        berlin.without_year(["2024-10-27T00:50Z", "2024-10-27T01:10Z"].map(nanos)),
        [
            [nanos("1680-10-27T02:00Z"), nanos("1680-10-27T03:00Z") - 1],
            [nanos("1684-10-27T00:50Z"), nanos("1684-10-27T01:10Z")]
        ]
    );
}

#[test]
fn a_time_does_not_depend_on_the_lines_before_it() {
    let starts = [
        "2024-10-27 02:30:",
        "[2024-10-27T02:30:",
        "Wed Mar 13 10:00:",
        "Mar 13 10:00:",
        "01/02/2024 10:00:",
        "2024-02-30 10:00:",
        "I0313 10:00:",
        "[Wed Mar 13 10:00:",
        "2024:03:13:10:00:",
    ];
    let ends = [
        "05",
        "5",
        "055",
        "60",
        "61",
        "05,25",
        "05:25",
        "05 2024]",
        "05 ts=1710324005",
        "05 PM",
        "05Z",
        "05 -0700",
        "05 2024",
        "05 UTC 2023",
        "",
        "x",
    ];
    let lines: Vec<String> =
        starts.iter().flat_map(|start| ends.map(|end| format!("{start}{end} ready"))).collect();
    for clock in [Clock::default(), Clock::new(&[], Some("Europe/Berlin")).unwrap()] {
        for (before, line) in lines.iter().flat_map(|before| lines.iter().map(move |line| (before, line))) {
            let mut finder = TimeFinder::new(&clock);
            finder.of_line(before.as_bytes());
            let mut alone = TimeFinder::new(&clock);
            assert_eq!(finder.of_line(line.as_bytes()).standing, alone.of_line(line.as_bytes()).standing);
            assert_eq!(finder.readings(), alone.readings(), "{line} after {before}");
        }
    }
}
