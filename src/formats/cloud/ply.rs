//! The vertices of a PLY file: ascii, or binary in either byte order.

use super::{Column, Coordinate, Scalar, count, find_axes, gather, gather_text};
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

pub(super) fn read<T: Coordinate>(mut reader: TextReader) -> Result<Vec<[T; 3]>, FormatError> {
    let path = reader.path().to_owned();
    let (format, elements) = read_header(&mut reader)?;
    let position = elements.iter().position(|element| element.name == "vertex");
    let (earlier, rest) = elements.split_at(position.ok_or("there is no element `vertex`").in_file(&path)?);
    let Element { rows, properties, .. } = &rest[0];
    let axes = find_axes(properties.iter().map(|property| property.name.as_str())).in_file(&path)?;
    if properties.iter().any(|property| property.length.is_some()) {
        return Err(FormatError::new(&path, "vertices with a list property are not supported"));
    }
    let big_endian = match format.as_str() {
        "binary_little_endian" => false,
        "binary_big_endian" => true,
        "ascii" => {
            let mut others: usize = earlier.iter().map(|element| element.rows).sum();
            while others > 0 && reader.next_line()?.is_some() {
                others -= 1;
            }
            return gather_text(&mut reader, axes, properties.len(), *rows);
        }
        other => return Err(FormatError::new(&path, format_args!("{} is not a PLY format", quoted(other)))),
    };
    let bytes = reader.into_bytes()?;
    let data = earlier.iter().try_fold(&bytes[..], |data, element| element.skip(data, big_endian));
    let before = |index: usize| properties[..index].iter().map(|property| property.scalar.size()).sum();
    let stride = before(properties.len());
    let columns =
        axes.map(|axis| Column { scalar: properties[axis].scalar, offset: before(axis), stride, big_endian });
    gather(data.unwrap_or_default(), columns, *rows).in_file(&path)
}

impl Element {
    fn skip<'a>(&self, mut data: &'a [u8], big_endian: bool) -> Option<&'a [u8]> {
        for property in self.properties.iter().cycle().take(self.rows.saturating_mul(self.properties.len())) {
            let mut values = 1;
            if let Some(length) = property.length {
                values = length.read(data, big_endian) as usize;
                data = data.get(length.size()..)?;
            }
            data = data.get(values.checked_mul(property.scalar.size())?..)?;
        }
        Some(data)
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
