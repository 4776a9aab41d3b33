//! The dots of the picture's legend.

use embedded_graphics::image::GetPixel;
use embedded_graphics::mono_font::MonoFont;
use embedded_graphics::mono_font::iso_8859_1::FONT_6X10;
use embedded_graphics::prelude::{OriginDimensions, Point};

const FONT: MonoFont<'static> = FONT_6X10;
/// Dots from one letter to the next, and from one line to the next.
pub(super) const PITCH: usize = FONT.character_size.width as usize;
pub(super) const HEIGHT: usize = FONT.character_size.height as usize;

/// The (column, row) of every dot of a line of text. A letter beyond Latin-1 is a question mark.
pub(super) fn dots(text: &str) -> impl Iterator<Item = (usize, usize)> {
    let per_row = FONT.image.size().width as usize / PITCH;
    text.chars().enumerate().flat_map(move |(place, letter)| {
        let glyph = FONT.glyph_mapping.index(letter);
        let (left, top) = (glyph % per_row * PITCH, glyph / per_row * HEIGHT);
        let is_inked = move |&(x, y): &(usize, usize)| {
            FONT.image.pixel(Point::new((left + x) as i32, (top + y) as i32)).is_some_and(|dot| dot.is_on())
        };
        let all = (0..PITCH * HEIGHT).map(|dot| (dot % PITCH, dot / PITCH));
        all.filter(is_inked).map(move |(x, y)| (place * PITCH + x, y))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_is_one_column_in_its_own_place() {
        let bar: Vec<_> = dots(" |").collect();
        assert!(bar.len() > HEIGHT / 2);
        assert!(bar.iter().all(|&(x, _)| x == bar[0].0 && (PITCH..2 * PITCH).contains(&x)));
    }
}
