//! MCAP files, read from front to back so that no summary is needed.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::sync::Arc;

use super::container::{CUT_OFF, Container, Message, Topic, UNCLOSED_CHUNK, read_up_to, unpack};
use crate::formats::ros::Wire;

pub const MAGIC: &[u8] = b"\x89MCAP0\r\n";
const FOOTER: u8 = 2;
const SCHEMA: u8 = 3;
const CHANNEL: u8 = 4;
const MESSAGE: u8 = 5;
const CHUNK: u8 = 6;
const DATA_END: u8 = 15;

pub struct Reader {
    file: BufReader<File>,
    chunk: Cursor<Vec<u8>>,
    /// Whether that chunk's writer never came back to fill in its sizes.
    is_unclosed: bool,
    type_names: BTreeMap<u16, String>,
    topics: BTreeMap<u16, Arc<Topic>>,
}

/// A record's opcode, its body, and whether all of that was there.
fn record(reader: &mut impl Read) -> Result<(u8, Vec<u8>, bool), String> {
    let start = read_up_to(reader, 9);
    let mut wire = Wire::packed(&start);
    // A crash can leave zeros where the file system had made room.
    let (Ok(opcode @ 1..), Ok(length)) = (wire.u8(), wire.u64()) else { return Err(CUT_OFF.to_owned()) };
    let body = read_up_to(reader, length);
    let is_whole = body.len() as u64 == length;
    Ok((opcode, body, is_whole))
}

impl Reader {
    pub fn new(mut file: BufReader<File>) -> Result<Self, String> {
        if read_up_to(&mut file, MAGIC.len() as u64) != MAGIC {
            return Err("only version 0 of MCAP is read".to_owned());
        }
        Ok(Self {
            file,
            chunk: Cursor::default(),
            is_unclosed: false,
            type_names: BTreeMap::new(),
            topics: BTreeMap::new(),
        })
    }

    fn open_chunk(&mut self, mut wire: Wire, is_whole: bool) -> Result<(), String> {
        let (_first_time, _last_time, size, checksum) = (wire.u64()?, wire.u64()?, wire.u64()?, wire.u32()?);
        let (compression, mut length) = (wire.string()?, wire.u64()?);
        // Writers that seek back to fill in the sizes leave them at their largest until then.
        self.is_unclosed = length == u64::MAX;
        length = length.min(wire.rest().len() as u64);
        let records = unpack(&compression, wire.take(length as usize)?.to_vec(), size)?;
        let mut found = flate2::Crc::new();
        found.update(&records);
        if is_whole && (records.len() as u64 != size || (checksum != 0 && checksum != found.sum())) {
            return Err("a chunk does not match its size or checksum".to_owned());
        }
        self.chunk = Cursor::new(records);
        Ok(())
    }

    fn read(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String> {
        loop {
            let is_outer = self.chunk.position() >= self.chunk.get_ref().len() as u64;
            let (opcode, body, is_whole) =
                if is_outer { record(&mut self.file) } else { record(&mut self.chunk) }?;
            let mut wire = Wire::packed(&body);
            match opcode {
                CHUNK if is_outer => self.open_chunk(wire, is_whole)?,
                _ if !is_whole => return Err(CUT_OFF.to_owned()),
                DATA_END | FOOTER => return Ok(None),
                SCHEMA => drop(self.type_names.insert(wire.u16()?, wire.string()?)),
                CHANNEL => {
                    let (id, schema, name, encoding) =
                        (wire.u16()?, wire.u16()?, wire.string()?, wire.string()?);
                    let type_name = self.type_names.get(&schema).map_or("", String::as_str);
                    self.topics.insert(id, Topic::new(&name, type_name, &encoding));
                }
                MESSAGE => {
                    let topic = self.topics.get(&wire.u16()?).ok_or("a message has no channel")?;
                    let (_sequence, received, _published) = (wire.u32()?, wire.u64()? as i64, wire.u64()?);
                    if is_wanted(topic) {
                        let data = wire.rest().to_vec();
                        return Ok(Some(Message { topic: topic.clone(), received, data }));
                    }
                }
                _ => {}
            }
        }
    }
}

impl Container for Reader {
    fn next(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String> {
        self.read(is_wanted).map_err(|cause| if self.is_unclosed { UNCLOSED_CHUNK.to_owned() } else { cause })
    }

    fn topics(&self) -> Vec<Arc<Topic>> {
        self.topics.values().cloned().collect()
    }
}
