//! The architecture page lists modules so that each uses only those above it. These tests hold the code to that.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

const PAGE: &str = include_str!("../../docs/architecture.md");

/// The names in the first column of the table with this heading.
fn listed(heading: &str) -> Vec<&'static str> {
    let rows = PAGE.lines().skip_while(|line| !line.starts_with(heading)).skip(2);
    rows.take_while(|line| line.starts_with('|')).map(|row| row.split('`').nth(1).unwrap()).collect()
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files_in(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter((path.extension().unwrap_or_default() == "rs").then(|| path.to_owned())),
    }
}

/// The words of every path in `code` that starts with `prefix`. Of a group in braces, each item's first.
fn names_after(prefix: &str, code: &str) -> BTreeSet<String> {
    let word =
        |text: &str| text.trim_start().chars().take_while(|c| c.is_alphanumeric() || *c == '_').collect();
    let paths = code.split(prefix).skip(1);
    let names = paths.flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').map(word).collect(),
        None => vec![word(rest)],
    });
    names.collect()
}

/// Each use, by a module in `folder`, of one that `order` lists later. `absolute` is the folder's path in Rust.
fn uses_against(order: &[&str], folder: &str, absolute: &str) -> Vec<String> {
    let (folder, mut faults) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(folder), Vec::new());
    for file in files_in(&folder) {
        let inside = file.strip_prefix(&folder).unwrap().with_extension("");
        let module = inside.iter().next().unwrap().to_str().unwrap();
        if ["lib", "main", "mod", "fixtures"].contains(&module) || inside.ends_with("tests") {
            continue;
        }
        let text = fs::read_to_string(&file).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let code: String = lines.map(|line| line.split("//").next().unwrap()).collect();
        let depth = inside.iter().count() - usize::from(inside.ends_with("mod"));
        let used = &names_after(absolute, &code) | &names_after(&"super::".repeat(depth), &code);
        let rank =
            order.iter().position(|name| *name == module).unwrap_or_else(|| panic!("{module} is not listed"));
        let later = order[rank + 1..].iter().filter(|name| used.contains(**name));
        faults.extend(later.map(|name| format!("{} uses {name}", inside.display())));
    }
    faults
}

#[test]
fn each_folder_uses_only_those_before_it() {
    let mut order = listed("| In `src/` |");
    assert_eq!(uses_against(&order, "src", "crate::"), [""; 0]);
    order.reverse();
    assert!(uses_against(&order, "src", "crate::").contains(&"graph/solve uses solver".to_owned()));
}

#[test]
fn each_stage_of_the_engine_uses_only_those_before_it() {
    let mut order = listed("| In `src/merge/` |");
    assert_eq!(uses_against(&order, "src/merge", "crate::merge::"), [""; 0]);
    order.reverse();
    assert!(
        uses_against(&order, "src/merge", "crate::merge::")
            .contains(&"pipeline/update uses validation".to_owned())
    );
}

#[test]
fn each_room_of_the_coordinator_uses_only_those_before_it() {
    let mut order = listed("| In `src/coordinator/` |");
    assert_eq!(uses_against(&order, "src/coordinator", "crate::coordinator::"), [""; 0]);
    order.reverse();
    assert!(!uses_against(&order, "src/coordinator", "crate::coordinator::").is_empty());
}

#[test]
fn the_picture_of_the_engine_names_only_what_the_pipeline_does() {
    let picture = PAGE.split("## The engine").nth(1).unwrap().split("```").nth(1).unwrap();
    let pipeline = [
        include_str!("../../src/merge/pipeline/mod.rs"),
        include_str!("../../src/merge/pipeline/update.rs"),
        include_str!("../../src/merge/pipeline/pass.rs"),
    ]
    .concat();
    let words = picture.split(|c: char| !c.is_alphanumeric() && !"_:.".contains(c));
    let names: Vec<_> =
        words.filter(|word| word.contains([':', '.']) || word.starts_with(char::is_uppercase)).collect();
    assert!(names.len() > 20);
    assert_eq!(names.into_iter().filter(|name| !pipeline.contains(name)).collect::<Vec<_>>(), [""; 0]);
}
