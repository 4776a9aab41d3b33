//! PCL's point cloud format: ascii, binary and binary_compressed.

use nalgebra::RealField;

use super::{Column, Fields, Loaded, Scalar, count, find_fields, gather, gather_text};
use crate::formats::error::{FormatError, InFile};
use crate::formats::text::{TextReader, number, quoted};

/// Three bytes of LZF unpack to at most 264.
const MOST_LZF_RATIO: usize = 88;

#[derive(Default)]
struct Header {
    names: Vec<String>,
    sizes: Vec<usize>,
    types: Vec<String>,
    counts: Vec<usize>,
    points: usize,
    encoding: String,
    has_viewpoint: bool,
}

pub(super) fn read<T: RealField>(mut reader: TextReader) -> Result<Loaded<T>, FormatError> {
    let path = reader.path().to_owned();
    let header = Header::read(&mut reader)?;
    let axes = find_fields(header.names.iter().map(String::as_str)).in_file(&path)?;
    let points = if header.encoding == "ascii" {
        let before = |field: usize| header.counts[..field].iter().sum();
        let layout = (axes.map(before), before(header.names.len()));
        gather_text(&mut reader, |_| layout, header.points)?
    } else {
        header.decode(axes, &reader.into_bytes()?).in_file(&path)?
    };
    Ok(Loaded { has_viewpoint: header.has_viewpoint, ..Loaded::of(points, axes) })
}

impl Header {
    fn read(reader: &mut TextReader) -> Result<Self, FormatError> {
        let (mut header, mut shape, mut points) = (Self::default(), [0, 1], None);
        while let Some(line) = reader.next_line()? {
            let key = line.fields().next().unwrap_or_default();
            let words = || line.fields().skip(1).map(str::to_lowercase).collect::<Vec<_>>();
            let counts = || line.fields().skip(1).map(|field| count(&line, field)).collect::<Result<_, _>>();
            let single = || count(&line, line.fields().nth(1).unwrap_or_default());
            match key.to_uppercase().as_str() {
                "VERSION" => {}
                "VIEWPOINT" => {
                    header.has_viewpoint =
                        line.fields().skip(1).take(3).any(|field| number(field) != Some(0.0))
                }
                "FIELDS" | "COLUMNS" => header.names = words(),
                "TYPE" => header.types = words(),
                "SIZE" => header.sizes = counts()?,
                "COUNT" => header.counts = counts()?,
                "WIDTH" => shape[0] = single()?,
                "HEIGHT" => shape[1] = single()?,
                "POINTS" => points = Some(single()?),
                "DATA" => {
                    header.encoding = words().concat();
                    header.points = points.unwrap_or(shape[0].saturating_mul(shape[1]));
                    return header.completed().map_err(|cause| line.error(cause));
                }
                _ => return Err(line.error(format_args!("{} has no place in a PCD header", quoted(key)))),
            }
        }
        Err(FormatError::new(reader.path(), "the file ends before the PCD header's DATA line"))
    }

    fn completed(mut self) -> Result<Self, &'static str> {
        let fields = self.names.len();
        if self.counts.is_empty() {
            self.counts = vec![1; fields];
        }
        if self.sizes.is_empty() && self.types.is_empty() {
            (self.sizes, self.types) = (vec![4; fields], vec!["f".to_owned(); fields]);
        }
        if [self.sizes.len(), self.types.len(), self.counts.len()] != [fields; 3] {
            return Err("FIELDS, SIZE, TYPE and COUNT differ in length");
        } else if self.sizes.iter().any(|&size| size > 8) || self.counts.iter().any(|&count| count > 1 << 16)
        {
            return Err("a SIZE or a COUNT is absurdly large");
        }
        Ok(self)
    }

    fn decode<T: RealField>(&self, axes: Fields, data: &[u8]) -> Result<Vec<[T; 4]>, String> {
        let before =
            |field: usize| (0..field).map(|field| self.sizes[field] * self.counts[field]).sum::<usize>();
        let row_bytes = before(self.names.len());
        let column = |field: usize, by_field: bool| {
            let scalar = match (self.types[field].as_str(), self.sizes[field] as u8) {
                ("f", 4) => Scalar::F32,
                ("f", 8) => Scalar::F64,
                ("i", size @ (1 | 2 | 4 | 8)) => Scalar::Signed(size),
                ("u", size @ (1 | 2 | 4 | 8)) => Scalar::Unsigned(size),
                _ => return Err(format!("field {} has an unknown TYPE or SIZE", self.names[field])),
            };
            let (offset, stride) = match by_field {
                true => (before(field) * self.points, before(field + 1) - before(field)),
                false => (before(field), row_bytes),
            };
            Ok(Column { scalar, offset, stride, big_endian: false })
        };
        let columns = |by_field| -> Result<_, String> {
            let [x, y, z, intensity] = axes.map(|field| column(field, by_field));
            Ok([x?, y?, z?, intensity?])
        };
        match self.encoding.as_str() {
            _ if self.points == 0 => Ok(Vec::new()),
            "binary" => gather(data, columns(false)?, self.points),
            "binary_compressed" => {
                let table = unpack(data, row_bytes.saturating_mul(self.points))?;
                gather(&table, columns(true)?, self.points)
            }
            other => Err(format!("DATA {} is not ascii, binary or binary_compressed", quoted(other))),
        }
    }
}

fn unpack(data: &[u8], expected: usize) -> Result<Vec<u8>, String> {
    let size_at =
        |offset: usize| Scalar::Unsigned(4).read(data.get(offset..).unwrap_or_default(), false) as usize;
    let packed = data.get(8..8 + size_at(0)).ok_or("the compressed data is cut off")?;
    if size_at(4) != expected || expected > MOST_LZF_RATIO * packed.len() {
        return Err("the size of the compressed data does not match POINTS".to_owned());
    }
    lzf::decompress(packed, expected).map_err(|_| "the compressed data is damaged".to_owned())
}
