//! A font of 3 × 5 dots, for the picture's legend.

/// One octal digit per row, from the top; the highest bit is on the left.
const LETTERS: [u16; 26] = [
    0o25755, 0o65656, 0o34443, 0o65556, 0o74647, 0o74644, 0o34553, 0o55755, 0o72227, 0o11152, 0o55655,
    0o44447, 0o57755, 0o65555, 0o25552, 0o65644, 0o25563, 0o65655, 0o34216, 0o72222, 0o55557, 0o55552,
    0o55775, 0o55255, 0o55222, 0o71247,
];
const DIGITS: [u16; 10] =
    [0o75557, 0o26227, 0o71747, 0o71317, 0o55711, 0o74717, 0o74757, 0o71122, 0o75757, 0o75717];

/// Dots from one letter to the next.
pub(super) const PITCH: usize = 4;

/// The (column, row) of every dot of a line of text.
pub(super) fn dots(text: &str) -> impl Iterator<Item = (usize, usize)> {
    text.chars().enumerate().flat_map(|(place, letter)| {
        let glyph = match letter.to_ascii_uppercase() {
            letter @ 'A'..='Z' => LETTERS[letter as usize - 'A' as usize],
            digit @ '0'..='9' => DIGITS[digit as usize - '0' as usize],
            ' ' => 0,
            '.' => 0o00002,
            '-' => 0o00700,
            '+' => 0o02720,
            _ => 0o00007,
        };
        (0..15)
            .filter(move |dot| glyph >> (14 - dot) & 1 == 1)
            .map(move |dot| (place * PITCH + dot % 3, dot / 3))
    })
}
