//! Settings from their layers: `--set` over `--config` over `FLEETMAP_*` variables over the defaults.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, bail};
use config::Config;
use fleetmap::internal::settings::{Setting, Settings};
use toml::Value;

/// A setting or a group of them.
pub struct Entry {
    pub key: String,
    pub meaning: String,
    pub value: Value,
}

/// One value as somebody gave it.
struct Given {
    place: String,
    key: String,
    value: Value,
}

/// Every group and setting, in the order of declaration.
pub fn entries(settings: &Settings) -> anyhow::Result<Vec<Entry>> {
    let mut meanings = Vec::new();
    Settings::describe("", &mut meanings);
    let root = Value::try_from(settings)?;
    let entry = |(key, meaning): (String, String)| {
        let value = key.split('.').try_fold(&root, |table, name| table.get(name))?.clone();
        Some(Entry { key, meaning, value })
    };
    Ok(meanings.into_iter().filter_map(entry).collect())
}

/// Every `--set` of a command line that clap has accepted. Of a global flag given both before and after the
/// command's name, clap itself keeps only the later ones.
pub fn set_flags(arguments: impl Iterator<Item = OsString>) -> Vec<String> {
    let mut words = arguments.map(|word| word.to_string_lossy().into_owned()).take_while(|word| word != "--");
    let mut flags = Vec::new();
    while let Some(word) = words.next() {
        let value =
            if word == "--set" { words.next() } else { word.strip_prefix("--set=").map(str::to_owned) };
        flags.extend(value);
    }
    flags
}

pub fn load(file: Option<&Path>, flags: &[String]) -> anyhow::Result<Settings> {
    let read = |path: &Path| {
        let text = fleetmap::internal::formats::text::read_to_string(path)?;
        anyhow::Ok((path.display().to_string(), text))
    };
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.to_string_lossy().into_owned())));
    combine(variables.collect(), file.map(read).transpose()?, flags)
}

fn combine(
    mut variables: Vec<(String, String)>,
    file: Option<(String, String)>,
    flags: &[String],
) -> anyhow::Result<Settings> {
    let known = entries(&Settings::default())?;
    let (mut given, mut faults) = (Vec::new(), Vec::new());
    variables.sort();
    for (name, value) in variables {
        if let Some(key) = key_of_variable(&name, &known) {
            given.push(Given { place: name, key, value: Value::String(value) });
        }
    }
    if let Some((path, text)) = file {
        let table = text.parse::<toml::Table>().with_context(|| path.clone())?;
        flatten(&path, "", table, &mut given);
    }
    for flag in flags {
        match flag.split_once('=') {
            Some((key, value)) => given.push(Given {
                place: "--set".to_owned(),
                key: key.trim().to_owned(),
                value: Value::String(value.trim().to_owned()),
            }),
            None => faults.push(format!("--set {flag}: expected KEY=VALUE")),
        }
    }

    let mut layers = Config::builder();
    for Given { place, key, value } in given {
        match checked(&key, value, &known) {
            Ok(value) => layers = layers.set_override(key, value)?,
            Err(fault) => faults.push(format!("{place}: {fault}")),
        }
    }
    match faults.as_slice() {
        [] => Ok(layers.build()?.try_deserialize()?),
        [fault] => bail!("{fault}"),
        _ => bail!("{} settings are wrong:\n  {}", faults.len(), faults.join("\n  ")),
    }
}

/// A variable is a setting if it starts with a group's name. Others, such as a token, are left alone.
fn key_of_variable(name: &str, known: &[Entry]) -> Option<String> {
    let rest = name.strip_prefix("FLEETMAP_")?.to_lowercase().replace("__", "_");
    if let Some(entry) = known.iter().find(|entry| entry.key.replace('.', "_") == rest) {
        return (!entry.value.is_table()).then(|| entry.key.clone());
    }
    // Kubernetes makes such variables for every service, and one may well be called fleetmap-coordinator.
    let injected = rest.contains("_service_") || rest.ends_with("_port") || rest.contains("_port_");
    let (group, field) = rest.split_once('_')?;
    (!injected && known.iter().any(|entry| entry.key == group)).then(|| format!("{group}.{field}"))
}

fn flatten(place: &str, group: &str, table: toml::Table, given: &mut Vec<Given>) {
    for (name, value) in table {
        let key = Settings::child(group, &name);
        match value {
            Value::Table(table) => flatten(place, &key, table, given),
            value => given.push(Given { place: place.to_owned(), key, value }),
        }
    }
}

/// Tries one value on its own, so that every bad one can be reported with its place.
fn checked(key: &str, value: Value, known: &[Entry]) -> Result<config::Value, String> {
    let settings = || known.iter().filter(|entry| !entry.value.is_table());
    let Some(entry) = settings().find(|entry| entry.key == key) else {
        let nearest = settings().max_by_key(|entry| (1e3 * strsim::sorensen_dice(&entry.key, key)) as u32);
        let hint = nearest.map(|entry| format!(" (the nearest is {})", entry.key)).unwrap_or_default();
        return Err(format!("there is no setting {key}{hint}; `fleetmap config` lists them"));
    };
    // The config crate would round 1.5 to an integer and take 7 for true.
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let (typed, expected): (Option<config::Value>, _) = match entry.value {
        Value::Boolean(_) => (text.to_lowercase().parse::<bool>().ok().map(Into::into), "true or false"),
        Value::Integer(_) => (text.parse::<i64>().ok().map(Into::into), "a whole number"),
        Value::Float(_) => (text.parse::<f64>().ok().filter(|x| x.is_finite()).map(Into::into), "a number"),
        _ => (value.as_str().map(Into::into), "text"),
    };
    let typed = typed.ok_or_else(|| format!("{key} must be {expected}, not {value}"))?;
    let alone = Config::builder().set_override(key, typed.clone()).and_then(|layers| layers.build());
    let alone: Settings =
        alone.and_then(Config::try_deserialize).map_err(|error| format!("{key}: {error}"))?;
    let mut faults = Vec::new();
    alone.check("", &mut faults);
    faults.pop().map_or(Ok(typed), Err)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layered(variables: &[(&str, &str)], file: &str, flags: &[&str]) -> anyhow::Result<Settings> {
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        let flags: Vec<String> = flags.iter().map(|&flag| flag.into()).collect();
        combine(variables, Some(("site.toml".into(), file.into())), &flags)
    }

    #[test]
    fn flags_beat_the_file_which_beats_variables() {
        let variables = [("FLEETMAP_COORDINATOR_MAX_ROBOTS", "5")];
        let robots = |file, flags| layered(&variables, file, flags).unwrap().coordinator.max_robots;
        assert_eq!(robots("", &[]), 5);
        assert_eq!(robots("coordinator.max_robots = 6", &[]), 6);
        assert_eq!(robots("coordinator.max_robots = 6", &["coordinator.max_robots=7"]), 7);
    }

    #[test]
    fn variables_that_are_not_settings_are_left_alone() {
        let names = ["FLEETMAP_TOKEN", "FLEETMAP_COORDINATOR", "FLEETMAP_COORDINATOR_SERVICE_HOST", "HOME"];
        assert_eq!(layered(&names.map(|name| (name, "x")), "", &[]).unwrap(), Settings::default());
    }

    #[test]
    fn every_bad_setting_is_reported_with_its_place() {
        let flags = ["loops.loops_to_join=0", "agent.spool_megabytes=-1", "nonsense"];
        let error = layered(&[("FLEETMAP_MERGE_RECAL", "true")], "[coordinator]\nmax_robots = 1.5", &flags);
        let message = error.unwrap_err().to_string();
        for part in [
            "5 settings are wrong",
            "FLEETMAP_MERGE_RECAL: there is no setting merge.recal (the nearest is merge.recall)",
            "site.toml: coordinator.max_robots must be a whole number, not 1.5",
            "--set: loops.loops_to_join is 0, outside",
            "--set: agent.spool_megabytes",
            "--set nonsense: expected KEY=VALUE",
        ] {
            assert!(message.contains(part), "{message}");
        }
    }

    #[test]
    fn printed_settings_load_back_the_same() {
        let settings = layered(&[], "", &["merge.recall=false"]).unwrap();
        let printed = super::super::config::commented(&settings).unwrap();
        assert_eq!(layered(&[], &printed, &[]).unwrap(), settings);
    }

    #[test]
    fn set_flags_count_on_both_sides_of_the_command() {
        let words = ["fleetmap", "--set", "a=1", "merge", "--set=b=2", "--", "--set", "c=3"];
        assert_eq!(set_flags(words.into_iter().map(Into::into)), ["a=1", "b=2"]);
    }
}
