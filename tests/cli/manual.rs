//! The manual's worked example does what it says.

use super::*;

#[test]
fn the_worked_example_prints_what_it_shows() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("docs")).unwrap();
    sandbox.write("docs/orders.csv", include_str!("../../docs/orders.csv"));
    let blocks = include_str!("../../docs/example.md").split("```console").skip(1);
    let steps: Vec<_> =
        blocks.flat_map(|block| block.split("```").next().unwrap().split("\n$ ").skip(1)).collect();
    assert!(steps.iter().any(|step| step.trim_end().contains('\n')));
    for step in steps {
        let (line, shown) = step.trim_end().split_once('\n').unwrap_or((step.trim_end(), ""));
        let script = format!("memento() {{ \"$0\" \"$@\"; }}; {line}");
        let output =
            Command::new("sh").args(["-c", &script, MEMENTO]).current_dir(sandbox.path("")).output().unwrap();
        assert_exit(&output, 0, &[]);
        assert!(shown.is_empty() || String::from_utf8_lossy(&output.stdout).trim_end() == shown, "{line}");
    }
}
