//! One line of fields.

use std::fmt::Display;
use std::path::Path;
use std::str::SplitAsciiWhitespace;

use crate::formats::FormatError;

/// A line that holds data, with its fields parted by white space whatever parted them in the file.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
    /// Counts from 1.
    pub number: usize,
    /// The file ends within this line, which may therefore be cut off.
    pub unterminated: bool,
}

impl<'a> Line<'a> {
    pub fn fields(&self) -> SplitAsciiWhitespace<'a> {
        self.text.split_ascii_whitespace()
    }

    pub fn error(&self, cause: impl Display) -> FormatError {
        FormatError::on_line(self.path, self.number, cause)
    }

    /// A field as a number, which may be NaN or infinite.
    #[inline]
    pub fn number(&self, field: &str) -> Result<f64, FormatError> {
        number(field).ok_or_else(|| self.error(format_args!("{} is not a number", quoted(field))))
    }

    pub fn finite(&self, field: &str) -> Result<f64, FormatError> {
        let fault = || self.error(format_args!("{} is not a finite number", quoted(field)));
        Some(self.number(field)?).filter(|value| value.is_finite()).ok_or_else(fault)
    }

    /// The fields after the first `skip`, which must all be finite numbers.
    pub fn finite_numbers(&self, skip: usize) -> Result<Vec<f64>, FormatError> {
        self.fields().skip(skip).map(|field| self.finite(field)).collect()
    }

    /// Whether this reads as a title or as column names rather than as a damaged row of numbers.
    pub fn is_heading(&self) -> bool {
        let numbers = self.fields().filter(|field| number(field).is_some()).count();
        let starts_as_number =
            self.text.trim_start_matches([' ', '-', '+', '.']).starts_with(char::is_numeric);
        !starts_as_number && 2 * numbers <= self.fields().count()
    }
}

/// A field as a message shows it: short, and with no control characters.
pub fn quoted(field: &str) -> String {
    format!("`{}`", field.chars().take(40).flat_map(char::escape_debug).collect::<String>())
}

pub fn number(field: &str) -> Option<f64> {
    field.parse().ok()
}

/// A spreadsheet's mark for a failed formula, which would otherwise pass for a comment.
pub(super) fn failed_cell(text: &str) -> Option<&'static str> {
    let marked = &text[text.find('#')?..];
    ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NUM!", "#NAME?"]
        .into_iter()
        .find(|mark| marked.starts_with(mark))
}

/// Whether a line needs [`normalise`].
pub(super) fn is_plain(text: &str) -> bool {
    // No early exit, so that the loop is vectorised.
    !text.bytes().fold(false, |odd, byte| odd | matches!(byte, b',' | b';' | b'"' | b'#' | 0 | 0x1a | 0x80..))
}

/// Drops a trailing comment and quotes, and parts the fields by spaces. Where something else parts the
/// fields, a comma between digits is a decimal comma. `None` if an empty cell would shift the numbers after it.
pub(super) fn normalise(text: &str) -> Option<String> {
    let text = text.split('#').next().unwrap_or_default();
    let decimal_commas = has_decimal_commas(text);
    let mut cells = text.split(if decimal_commas { ';' } else { ',' }).map(str::trim);
    let is_number = |cell: &str| number(&cell.replace(',', ".")).is_some();
    if cells.any(is_number) && cells.any(str::is_empty) && cells.any(is_number) {
        return None;
    }
    let mut in_quotes = false;
    let plain = |letter: char| match letter {
        '"' => {
            in_quotes = !in_quotes;
            ' '
        }
        ',' if decimal_commas || in_quotes => '.',
        ',' | ';' | '\0' | '\x1a' | '\u{feff}' => ' ',
        '\u{2212}' => '-',
        _ if letter.is_whitespace() => ' ',
        _ => letter,
    };
    Some(text.chars().map(plain).collect())
}

/// A line's cells, for tables in which some may be empty or hold spaces. Comments, quotes and decimal commas are as in
/// [`normalise`]. Spaces part the cells only if nothing else does.
pub fn cells(text: &str) -> Vec<String> {
    let text = text.split('#').next().unwrap_or_default();
    let unquoted: String = text.split('"').step_by(2).collect();
    let parts_cells =
        |&mark: &char| unquoted.contains(mark) && (mark != ',' || !has_decimal_commas(&unquoted));
    let (separator, mut in_quotes) = ([';', ',', '\t'].into_iter().find(parts_cells), false);
    let ends_cell = |letter: char| {
        in_quotes ^= letter == '"';
        !in_quotes && separator.map_or(letter.is_whitespace(), |separator| letter == separator)
    };
    let is_padding = |letter: char| letter.is_whitespace() || "\"\0\x1a\u{feff}".contains(letter);
    let cells = text.split(ends_cell).map(|cell| cell.trim_matches(is_padding));
    let cells = cells.filter(|cell| separator.is_some() || !cell.is_empty());
    cells.map(|cell| cell.replace(',', ".").replace('\u{2212}', "-")).collect()
}

fn has_decimal_commas(text: &str) -> bool {
    let mut words = text.split_whitespace();
    text.contains(';') || (words.clone().nth(1).is_some() && words.all(is_one_field))
}

fn is_one_field(word: &str) -> bool {
    word.split_once(',').is_none_or(|(whole, fraction)| {
        whole.ends_with(char::is_numeric) && fraction.starts_with(char::is_numeric) && !fraction.contains(',')
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_and_decimal_commas_are_told_apart() {
        for text in
            ["1.5,-2,3", "1.5, -2, 3,", "1,5;-2;3", "1,5\t-2\t3", "\"1,5\",\"-2\",3", "1.5 −2\u{a0}3 # x"]
        {
            assert_eq!(
                normalise(text).unwrap().split_whitespace().collect::<Vec<_>>(),
                ["1.5", "-2", "3"],
                "{text}"
            );
        }
    }
}
