//! The files in deploy/ must fit the program.

use std::path::{Path, PathBuf};

use crate::support::*;

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_example_configurations_load_and_take_effect() {
    let (examples, defaults) = (files(&project("deploy"), "toml"), succeeds(&["config"]).await);
    assert_eq!(examples.len(), 2);
    for example in examples {
        assert_ne!(succeeds(&["config", "--config", &text(example)]).await, defaults);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_units_and_manifests_use_only_flags_that_exist() {
    let help = succeeds(&["coordinator", "--help"]).await + &succeeds(&["agent", "--help"]).await;
    for name in ["fleetmap-coordinator.service", "fleetmap-agent.service", "compose.yaml", "kubernetes.yaml"]
    {
        let content = std::fs::read_to_string(project("deploy").join(name)).unwrap();
        if name.ends_with("yaml") {
            assert!(!yaml_rust2::YamlLoader::load_from_str(&content).unwrap().is_empty());
        }
        let lines = content.lines().filter(|line| !line.trim_start().starts_with('#'));
        let words = lines.flat_map(|line| line.split([' ', '=', ',', ']']));
        let flags: Vec<_> = words.filter(|word| word.starts_with("--") && *word != "---").collect();
        assert!(!flags.is_empty(), "{name}");
        for flag in flags {
            assert!(help.split_whitespace().any(|word| word == flag), "{name}: {flag}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_configuration_as_windows_saves_it_loads_and_a_bad_one_names_its_line() {
    let folder = tempfile::tempdir().unwrap();
    let path = text(folder.path().join("site é.TOML"));
    let utf16 = "\u{feff}[coordinator]\r\nmax_robots = 77\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    std::fs::write(&path, utf16.collect::<Vec<_>>()).unwrap();
    assert!(succeeds(&["config", "--config", &path]).await.contains("max_robots = 77"));
    std::fs::write(&path, "[coordinator]\nmax_robots 77\n").unwrap();
    let error = fails(&["config", "--config", &path]).await;
    assert!(error.contains(&path) && error.contains("line 2"), "{error}");
}
