//! The vertices of a PLY file: ascii, or binary in either byte order.

use nalgebra::{RealField, convert};

use super::{Column, Fields, Loaded, Scalar, count, cut_off, find_fields, gather, gather_text};
use crate::formats::error::{FormatError, InFile};
use crate::formats::text::{Line, TextReader, quoted};

struct Element {
    name: String,
    rows: usize,
    properties: Vec<Property>,
}

struct Property {
    name: String,
    scalar: Scalar,
    /// How a list stores its length.
    length: Option<Scalar>,
}

pub(super) fn read<T: RealField>(mut reader: TextReader) -> Result<Loaded<T>, FormatError> {
    let path = reader.path().to_owned();
    let (format, elements) = read_header(&mut reader)?;
    let position = elements.iter().position(|element| element.name == "vertex");
    let (earlier, rest) = elements.split_at(position.ok_or("there is no element `vertex`").in_file(&path)?);
    let Element { rows, properties, .. } = &rest[0];
    let axes = find_fields(properties.iter().map(|property| property.name.as_str())).in_file(&path)?;
    let loaded = |rows| Loaded::of(rows, axes);
    // PCL writes the padding within its points as lists.
    let has_lists = properties.iter().any(|property| property.length.is_some());
    let big_endian = match format.as_str() {
        "binary_little_endian" => false,
        "binary_big_endian" => true,
        "ascii" => {
            let mut others: usize = earlier.iter().map(|element| element.rows).sum();
            while others > 0 && reader.next_line()?.is_some() {
                others -= 1;
            }
            let layout = |line: &Line| {
                if has_lists { rest[0].text_layout(axes, line) } else { (axes, properties.len()) }
            };
            return gather_text(&mut reader, layout, *rows).map(loaded);
        }
        other => return Err(FormatError::new(&path, format_args!("{} is not a PLY format", quoted(other)))),
    };
    let bytes = reader.into_bytes()?;
    let data = earlier.iter().try_fold(&bytes[..], |data, element| element.skip(data, big_endian));
    let data = data.unwrap_or_default();
    let before = |index: usize| {
        properties[..index].iter().map(|property| property.length.unwrap_or(property.scalar).size()).sum()
    };
    let column = |index: usize| {
        let Property { scalar, length, .. } = properties[index];
        Column {
            scalar: length.unwrap_or(scalar),
            offset: before(index),
            stride: before(properties.len()),
            big_endian,
        }
    };
    if !has_lists {
        return gather(data, axes.map(column), *rows).map(loaded).in_file(&path);
    }
    // In binary, PCL 1.13 leaves only a length of each such list, and crashes before its last points are on disk.
    let held = (data.len() / column(0).stride).min(*rows);
    let lengths =
        properties.iter().position(|property| property.name == "_" && property.length.is_some()).map(column);
    let is_steady =
        |lengths: Column| (0..held).all(|row| lengths.get(data, row) == lengths.get(data, 0).max(1.0));
    if held < 2 || !lengths.is_some_and(is_steady) {
        return rest[0].walk(axes, data, big_endian).map(loaded).in_file(&path);
    }
    let cause = format!("{}, as PCL leaves a padded cloud; its ascii format is whole", cut_off(held, *rows));
    let shortfall = (held < *rows).then(|| FormatError::new(&path, cause));
    Ok(Loaded { shortfall, ..loaded(gather(data, axes.map(column), held).in_file(&path)?) })
}

impl Property {
    /// What follows this property's value.
    fn skip<'a>(&self, data: &'a [u8], big_endian: bool) -> Option<&'a [u8]> {
        let (values, head) =
            self.length.map_or((1, 0), |length| (length.read(data, big_endian) as usize, length.size()));
        data.get(head..)?.get(values.checked_mul(self.scalar.size())?..)
    }
}

impl Element {
    fn skip<'a>(&self, data: &'a [u8], big_endian: bool) -> Option<&'a [u8]> {
        let mut all = self.properties.iter().cycle().take(self.rows.saturating_mul(self.properties.len()));
        all.try_fold(data, |data, property| property.skip(data, big_endian))
    }

    /// Reads points from rows whose lengths may differ.
    fn walk<T: RealField>(
        &self,
        axes: Fields,
        mut data: &[u8],
        big_endian: bool,
    ) -> Result<Vec<[T; 4]>, String> {
        let mut points = Vec::new();
        while points.len() < self.rows {
            let mut point = [0.0; 4];
            for (index, property) in self.properties.iter().enumerate() {
                if let Some(axis) = axes.iter().position(|&at| at == index) {
                    point[axis] = property.scalar.read(data, big_endian);
                }
                data = property.skip(data, big_endian).ok_or_else(|| cut_off(points.len(), self.rows))?;
            }
            points.push(point.map(convert));
        }
        Ok(points)
    }

    /// Where the properties `axes` stand in a line, and how many numbers that line should have.
    fn text_layout(&self, axes: Fields, line: &Line) -> (Fields, usize) {
        let (mut starts, mut next) = (Vec::new(), 0);
        for property in &self.properties {
            starts.push(next);
            let length = property.length.and_then(|_| line.fields().nth(next)?.parse::<u16>().ok());
            next += 1 + usize::from(length.unwrap_or(0));
        }
        (axes.map(|axis| starts[axis]), next)
    }
}

fn read_header(reader: &mut TextReader) -> Result<(String, Vec<Element>), FormatError> {
    let (mut format, mut elements) = (String::new(), Vec::<Element>::new());
    while let Some(line) = reader.next_line()? {
        let words: Vec<&str> = line.fields().collect();
        match (&words[..], elements.last_mut()) {
            (["ply" | "PLY"] | ["comment" | "obj_info", ..], _) => {}
            (["format", name, ..], _) => format = (*name).to_owned(),
            (["element", name, rows], _) => {
                elements.push(Element {
                    name: (*name).to_owned(),
                    rows: count(&line, rows)?,
                    properties: Vec::new(),
                });
            }
            (["property", list @ .., kind, name], Some(element)) => element.properties.push(Property {
                name: (*name).to_owned(),
                scalar: scalar(&line, kind)?,
                length: list.last().map(|kind| scalar(&line, kind)).transpose()?,
            }),
            (["end_header"], _) => return Ok((format, elements)),
            _ => {
                return Err(
                    line.error(format_args!("{} has no place in a PLY header", quoted(&words.join(" "))))
                );
            }
        }
    }
    Err(FormatError::new(reader.path(), "the file ends before `end_header`"))
}

fn scalar(line: &Line, name: &str) -> Result<Scalar, FormatError> {
    Ok(match name {
        "char" | "int8" => Scalar::Signed(1),
        "uchar" | "uint8" => Scalar::Unsigned(1),
        "short" | "int16" => Scalar::Signed(2),
        "ushort" | "uint16" => Scalar::Unsigned(2),
        "int" | "int32" => Scalar::Signed(4),
        "uint" | "uint32" => Scalar::Unsigned(4),
        "int64" => Scalar::Signed(8),
        "uint64" => Scalar::Unsigned(8),
        "float" | "float32" => Scalar::F32,
        "double" | "float64" => Scalar::F64,
        _ => return Err(line.error(format_args!("{} is not a PLY type", quoted(name)))),
    })
}
