//! Help that a newcomer can take in, and the commands that likely slips were meant to be.

use std::ffi::OsString;

use clap::Command;

/// What people come to do, the everyday things first.
const GROUPS: [(&str, &[&str]); 6] = [
    ("Find ranges in tables and logs", &["index", "locate"]),
    ("Build and ask a filter", &["build", "probe"]),
    ("Look after a filter or an index", &["info", "verify", "merge"]),
    ("Change a filter", &["insert", "delete", "rejuvenate", "compact", "shrink"]),
    ("Measure, and reproduce the paper", &["run", "report", "compare", "query", "expand", "btree", "gen"]),
    ("Set up a shell", &["completions", "man"]),
];

/// Words that people try, and the commands that do what they mean.
const SYNONYMS: [(&str, &[&str]); 7] = [
    ("locate", &["search", "find", "grep", "where"]),
    ("probe", &["ask", "check", "contains", "lookup", "get", "test"]),
    ("build", &["create", "make", "new"]),
    ("index", &["refresh", "update", "reindex"]),
    ("info", &["show", "stats", "describe", "status"]),
    ("insert", &["add"]),
    ("delete", &["remove", "rm"]),
];

/// Lists the commands in their groups, and puts each one's examples before its flags.
pub fn arranged(root: Command) -> Command {
    let bold = *root.get_styles().get_header();
    let mut listed = String::new();
    for (heading, names) in GROUPS {
        listed += &format!("{bold}{heading}:{bold:#}\n");
        for command in names.iter().filter_map(|name| root.find_subcommand(name)) {
            let about = command.get_about().map(ToString::to_string).unwrap_or_default();
            listed += &format!("  {:<12} {about}\n", command.get_name());
        }
        listed += "\n";
    }
    let opening = "{about}{after-help}\n\n{usage-heading} {usage}\n\n";
    let closing = format!(
        "{bold}Options of every command:{bold:#}\n{{options}}\n\n`memento COMMAND --help` has more.\n"
    );
    root.help_template(format!("{opening}{listed}{closing}"))
        .mut_subcommands(|command| command.help_template(format!("{opening}{{all-args}}")))
}

/// What the user may have meant by arguments that were refused.
pub fn advice(arguments: &[OsString]) -> Option<String> {
    let words: Vec<_> = arguments.iter().skip(1).map(|word| word.to_string_lossy()).collect();
    let (first, rest) = words.split_first()?;
    let rest = rest.join(" ");
    let asks = |file: &OsString| if crate::index::Index::is_at(file.as_ref()) { "locate" } else { "probe" };
    if first == "query" && !rest.contains("--keys") {
        let meant = asks(arguments.get(2)?);
        return Some(format!(
            "`query` is a benchmark; to ask for a key or a range, run `memento {meant} {rest}`"
        ));
    }
    let (meant, _) = SYNONYMS.iter().find(|(_, tried)| tried.contains(&&**first))?;
    let meant = arguments.get(2).filter(|_| matches!(*meant, "locate" | "probe")).map_or(*meant, asks);
    Some(format!("you may mean `{}`", format!("memento {meant} {rest}").trim_end()))
}

#[test]
fn every_command_is_in_one_group_and_opens_with_an_example() {
    let root = <super::Cli as clap::CommandFactory>::command();
    assert_eq!(GROUPS.iter().map(|(_, names)| names.len()).sum::<usize>(), root.get_subcommands().count());
    for command in root.get_subcommands() {
        let name = command.get_name();
        assert!(GROUPS.iter().any(|(_, names)| names.contains(&name)), "{name}");
        assert!(
            command.get_after_help().is_some_and(|text| text.to_string().starts_with("Example")),
            "{name}"
        );
    }
}
