use super::*;

/// All readings of a line's time, with `----` for no year.
fn shown(clock: &Clock, line: &str) -> String {
    let show =
        |&nanos: &i64| Timestamp::from_nanosecond(nanos.into()).unwrap().to_string().replace("1680", "----");
    match TimeFinder::new(clock).time_of(line.as_bytes()) {
        LineTime::None => "none".into(),
        LineTime::Unreadable => "unreadable".into(),
        LineTime::At(readings) => readings.iter().map(show).collect::<Vec<_>>().join(" "),
    }
}

#[test]
fn the_usual_spellings_are_found() {
    const TEN: &str = "2024-03-13T10:00:05Z";
    const AND_A_QUARTER: &str = "2024-03-13T10:00:05.25Z";
    for (line, expected) in [
        ("2024-03-13T10:00:05Z started", TEN),
        ("2024-03-13T11:00:05.25+01:00 started", AND_A_QUARTER),
        ("2024-03-13 10:00:05,250 INFO [main] started", AND_A_QUARTER),
        (" INFO [main] 2024-03-13 10:00:05,250 started", AND_A_QUARTER),
        ("\x1b[32m2024-03-13 10:00:05\x1b[0m started", TEN),
        ("2024-03-13 10:00:05.250 UTC [7] LOG: ready", AND_A_QUARTER),
        ("2024-03-13 10:00:05 -1234 left", TEN),
        ("2024/03/13 10:00:05 [error] 7#7: open() failed", TEN),
        ("<34>1 2024-03-13T10:00:05Z host su - - failed", TEN),
        ("203.0.113.9 - frank [13/Mar/2024:03:00:05 -0700] \"GET /2020-01-01T00:00:00\"", TEN),
        ("2001:db8::10:20:30 - - [13/Mar/2024:10:00:05 +0000] \"GET /\"", TEN),
        ("[Wed Mar 13 10:00:05.250000 2024] [core:notice] ready", AND_A_QUARTER),
        ("Wed Mar 13 10:00:05 UTC 2024 ready", TEN),
        ("Wed, 13 Mar 2024 10:00:05 GMT ready", TEN),
        ("13-Mar-2024 10:00:05.250 INFO [main] ready", AND_A_QUARTER),
        ("Mar 13, 2024 10:00:05 PM org.apache.catalina.startup", "2024-03-13T22:00:05Z"),
        ("7:M 13 Mar 2024 10:00:05.250 * Ready", AND_A_QUARTER),
        ("[GIN] 2024/03/13 - 10:00:05 | 200", TEN),
        ("240313 100005 148 INFO dfs.DataNode", TEN),
        ("20240313-10:0:5:250|Step_LSC|3", AND_A_QUARTER),
        ("- 1710300000 2024.03.13 R02 2024-03-13-10.00.05.250000 RAS", AND_A_QUARTER),
        ("api.log.2024-03-14_13:53:08 2024-03-13 10:00:05.250 25746 INFO", AND_A_QUARTER),
        ("1710324005.250 93 10.0.0.1 TCP_MISS/200", AND_A_QUARTER),
        ("1710324005250\tready", AND_A_QUARTER),
        ("134681 node-246 unix.hw state_change 1710324005 1 ready", TEN),
        ("type=SYSCALL msg=audit(1710324005.250:24287): arch=c000003e", AND_A_QUARTER),
        ("level=info ts=2024-03-13T10:00:05Z msg=ready", TEN),
        (r#"{"msg":"due 2020-01-01T00:00:00Z","ts":1710324005.25}"#, AND_A_QUARTER),
        (r#"{"t":{"$date":"2024-03-13T10:00:05.250+00:00"},"s":"I"}"#, AND_A_QUARTER),
        (r#"{"__REALTIME_TIMESTAMP":"1710324005250000"}"#, AND_A_QUARTER),
        (r#"{"level":"info","logged_at":"2024-03-13T10:00:05Z"}"#, TEN),
        ("Mar  1 10:00:05 gate sshd[7]: due 2020-01-01 00:00:00", "-----03-01T10:00:05Z"),
        ("I0229 10:00:05.250000 1234 main.cc:7] ready", "-----02-29T10:00:05.25Z"),
        ("03-17 16:13:38.811  1702  2395 D WindowManager", "-----03-17T16:13:38.811Z"),
        ("01/02/2024 10:00:05 ready", "2024-02-01T10:00:05Z 2024-01-02T10:00:05Z"),
        ("13.03.2024 10:00:05 ready", TEN),
        ("17/06/09 20:10:40 INFO", "2017-06-09T20:10:40Z 2009-06-17T20:10:40Z"),
        ("10:00:05.250 [main] INFO ready", "unreadable"),
        ("13 mars 2024 10:00:05 ready", "unreadable"),
        ("\tat org.example.Main.run(Main.java:2024)", "none"),
        ("java.lang.IllegalStateException: bad 2024-03-13T10:00:05Z", "none"),
        ("the token expired at 2024-03-13T10:00:05Z", "none"),
        ("    created: 2024-03-13T10:00:05Z", "none"),
        ("order 1710324005 failed", "none"),
        ("2024-02-30 ready", "none"),
    ] {
        assert_eq!(shown(&Clock::default(), line), expected, "{line}");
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
    assert_eq!(shown(&stated, "x 01/02/2024 10:00:05"), "2024-01-02T10:00:05Z");
    let mut clock = Clock::default();
    let mut finder = TimeFinder::new(&clock);
    finder.time_of(b"25/02/2024 10:00:05");
    clock.ruled_out = finder.ruled_out;
    assert_eq!(shown(&clock, "01/02/2024 10:00:05"), "2024-02-01T10:00:05Z");
    assert!(Clock::new(&["%H:%M".into()], None).is_err());
}

#[test]
fn a_range_holds_the_times_without_a_year_of_its_days() {
    let nanos = |text: &str| text.parse::<Timestamp>().unwrap().as_nanosecond() as i64;
    assert_eq!(YEARLESS, [nanos("1680-01-01T00:00Z"), nanos("1681-01-01T00:00Z") - 1]);
    assert_eq!(
        Clock::default().without_year(["2023-12-31T00:00Z", "2024-01-02T00:00Z"].map(nanos)),
        [[nanos("1680-12-31T00:00Z"), YEARLESS[1]], [YEARLESS[0], nanos("1680-01-02T00:00Z")]]
    );
    let berlin = Clock::new(&[], Some("Europe/Berlin")).unwrap();
    assert_eq!(
        berlin.without_year(["2024-10-27T00:50Z", "2024-10-27T01:10Z"].map(nanos)),
        [[nanos("1680-10-27T02:00Z"), nanos("1680-10-27T03:00Z") - 1]]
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
    ];
    let ends = [
        "05",
        "5",
        "055",
        "60",
        "61",
        "05,25",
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
    let readings = |time: LineTime| match time {
        LineTime::None => None,
        LineTime::Unreadable => Some(Vec::new()),
        LineTime::At(readings) => Some(readings.to_vec()),
    };
    for clock in [Clock::default(), Clock::new(&[], Some("Europe/Berlin")).unwrap()] {
        for (before, line) in lines.iter().flat_map(|before| lines.iter().map(move |line| (before, line))) {
            let mut finder = TimeFinder::new(&clock);
            finder.time_of(before.as_bytes());
            let alone = readings(TimeFinder::new(&clock).time_of(line.as_bytes()));
            assert_eq!(readings(finder.time_of(line.as_bytes())), alone, "{line} after {before}");
        }
    }
}
