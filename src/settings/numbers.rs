//! A setting that is a few numbers with commas, or nothing.

use serde::{Deserialize, Serialize};

/// No numbers, three, or `MOST`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Numbers<const MOST: usize>(Vec<f64>);

impl<const MOST: usize> Numbers<MOST> {
    /// Empty if it is not set.
    pub fn values(&self) -> &[f64] {
        &self.0
    }
}

impl<const MOST: usize> TryFrom<String> for Numbers<MOST> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let fields = text.split(',').filter(|_| !text.trim().is_empty());
        let numbers: Option<Vec<f64>> =
            fields.map(|field| field.trim().parse().ok().filter(|value: &f64| value.abs() <= 1e4)).collect();
        let counts = if MOST == 3 { "3".to_owned() } else { format!("3 or {MOST}") };
        let fitting = numbers.filter(|numbers| [0, 3, MOST].contains(&numbers.len()));
        fitting.map(Self).ok_or_else(|| {
            format!("expected {counts} numbers within ±10000 with commas between, not {text:?}")
        })
    }
}

impl<const MOST: usize> From<Numbers<MOST>> for String {
    fn from(numbers: Numbers<MOST>) -> Self {
        Vec::from_iter(numbers.0.iter().map(f64::to_string)).join(",")
    }
}

impl<const MOST: usize> super::Setting for Numbers<MOST> {}
