//! The pictures of maps: PGM, PNG and BMP.

use std::io::Cursor;
use std::path::Path;

use zune_bmp::BmpDecoder;
use zune_bmp::zune_core::bytestream::ZCursor;
use zune_bmp::zune_core::options::DecoderOptions;

use crate::formats::error::{FormatError, InFile};

/// Deflate packs at most this well, and a PNG pixel takes at least one bit.
const MOST_PIXELS_PER_BYTE: usize = 1032 * 8;
const MOST_PIXELS: usize = 1 << 29;

/// Shades from 0 (black) to 255, row by row from the top.
pub struct Image {
    pub width: usize,
    pub height: usize,
    /// `None` where the picture is not opaque.
    pub shades: Vec<Option<u8>>,
}

pub fn read(path: &Path) -> Result<Image, FormatError> {
    let bytes = std::fs::read(path).in_file(path)?;
    match bytes[..] {
        [b'P', kind @ (b'2' | b'3' | b'5' | b'6'), ..] => read_pnm(kind, &bytes[2..]),
        [0x89, b'P', b'N', b'G', ..] => read_png(&bytes),
        [b'B', b'M', ..] => read_bmp(&bytes),
        _ => Err("the image is not PGM, PNG or BMP".to_owned()),
    }
    .in_file(path)
}

fn read_pnm(kind: u8, mut rest: &[u8]) -> Result<Image, String> {
    let mut header =
        || next_number(&mut rest).filter(|&number| number > 0).ok_or("the PGM header is damaged");
    let (width, height, white) = (header()?, header()?, header()?);
    let channels = if matches!(kind, b'3' | b'6') { 3 } else { 1 };
    let count = width.saturating_mul(height).saturating_mul(channels);
    let samples: Vec<u16> = if kind < b'5' {
        std::iter::from_fn(|| next_number(&mut rest)).take(count).map(|sample| sample as u16).collect()
    } else {
        let size = if white > 255 { 2 } else { 1 };
        // One white space ends the header, but a file that was saved as text on Windows has two.
        let gap =
            if rest.starts_with(b"\r\n") && rest.len() - 1 > count.saturating_mul(size) { 2 } else { 1 };
        let words = rest.get(gap..).unwrap_or_default().chunks_exact(size).take(count);
        words.map(|word| word.iter().fold(0, |sample, &byte| sample << 8 | u16::from(byte))).collect()
    };
    if samples.len() < count {
        return Err(format!(
            "the image is cut off after {} of its {width} × {height} pixels",
            samples.len() / channels
        ));
    }
    let shade = |pixel: &[u16]| {
        let sum: usize = pixel.iter().map(|&sample| usize::from(sample).min(white)).sum();
        Some(((255 * sum + white * channels / 2) / (white * channels)) as u8)
    };
    Ok(Image { width, height, shades: samples.chunks_exact(channels).map(shade).collect() })
}

/// Passes over white space and comments.
fn next_number(rest: &mut &[u8]) -> Option<usize> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        *rest = rest[rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'))?..].trim_ascii_start();
    }
    let (digits, after) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *rest = after;
    str::from_utf8(digits).ok()?.parse::<u32>().ok().map(|number| number as usize)
}

fn read_png(bytes: &[u8]) -> Result<Image, String> {
    let fault = |error: png::DecodingError| format!("the PNG is damaged ({error})");
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info().map_err(fault)?;
    let (width, height) = (reader.info().width as usize, reader.info().height as usize);
    let is_plausible = width * height <= MOST_PIXELS.min(bytes.len() * MOST_PIXELS_PER_BYTE);
    let size = reader.output_buffer_size().filter(|_| is_plausible);
    let mut samples = vec![0; size.ok_or_else(|| format!("{width} × {height} pixels are too many"))?];
    let channels = reader.next_frame(&mut samples).map_err(fault)?.color_type.samples();
    Ok(Image { width, height, shades: shades(&samples, channels) })
}

fn read_bmp(bytes: &[u8]) -> Result<Image, String> {
    /// Two bytes of its run-length code stand for up to 255 pixels.
    const MOST_PIXELS_PER_BYTE: usize = 128;
    let fault = |error| format!("the BMP is damaged ({})", format!("{error:?}").trim());
    let options = DecoderOptions::default().set_max_width(1 << 16).set_max_height(1 << 16);
    let mut decoder = BmpDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(fault)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    if !(1..=MOST_PIXELS.min(bytes.len() * MOST_PIXELS_PER_BYTE)).contains(&(width * height)) {
        return Err(format!("the BMP cannot hold {width} × {height} pixels"));
    }
    let samples = decoder.decode().map_err(fault)?;
    let channels = (samples.len() / (width * height)).max(1);
    let mut shades = shades(&samples, channels);
    shades.resize(width * height, None);
    Ok(Image { width, height, shades })
}

/// Of pixels that are grey or in colour, with or without opacity.
fn shades(samples: &[u8], channels: usize) -> Vec<Option<u8>> {
    let shade = |pixel: &[u8]| {
        let (colours, alpha) = pixel.split_at(if channels < 3 { 1 } else { 3 });
        let sum: usize = colours.iter().map(|&colour| usize::from(colour)).sum();
        alpha.iter().all(|&alpha| alpha == 255).then_some((sum / colours.len()) as u8)
    };
    samples.chunks_exact(channels).map(shade).collect()
}
