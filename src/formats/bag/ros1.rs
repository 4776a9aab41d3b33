//! ROS 1 bags, format 2.0, read from front to back so that no index is needed.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::sync::Arc;

use super::container::{CUT_OFF, Container, Message, Topic, UNCLOSED, UNCLOSED_CHUNK, read_up_to, unpack};
use crate::formats::ros::Wire;

const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;

pub struct Reader {
    file: BufReader<File>,
    chunk: Cursor<Vec<u8>>,
    topics: BTreeMap<u32, Arc<Topic>>,
    /// What is to be reported once all else has been read.
    damage: Option<&'static str>,
}

/// A list of `name=value`.
struct Fields(Vec<u8>);

impl Fields {
    fn get(&self, name: &str) -> Result<Wire<'_>, String> {
        let mut wire = Wire::packed(&self.0);
        let mut fields = std::iter::from_fn(|| wire.bytes().ok());
        let value = fields.find_map(|field| field.strip_prefix(name.as_bytes())?.strip_prefix(b"="));
        value.map(Wire::packed).ok_or_else(|| format!("a record lacks its field `{name}`"))
    }

    fn text(&self, name: &str) -> Result<String, String> {
        Ok(String::from_utf8_lossy(self.get(name)?.rest()).into_owned())
    }
}

/// A length, then bytes; and whether all of them were there. `None` at the end.
fn block(reader: &mut impl Read) -> Option<(Vec<u8>, bool)> {
    let start = read_up_to(reader, 4);
    let length = Wire::packed(&start).u32().unwrap_or(u32::MAX);
    let bytes = read_up_to(reader, length.into());
    let is_whole = bytes.len() == length as usize;
    (!start.is_empty()).then_some((bytes, is_whole))
}

fn record(reader: &mut impl Read) -> Result<Option<(Fields, Vec<u8>, bool)>, String> {
    let Some((header, _)) = block(reader) else { return Ok(None) };
    let (data, is_whole) = block(reader).ok_or(CUT_OFF)?;
    Ok(Some((Fields(header), data, is_whole)))
}

impl Reader {
    pub fn new(mut file: BufReader<File>) -> Result<Self, String> {
        if read_up_to(&mut file, MAGIC.len() as u64) != MAGIC {
            return Err(
                "only version 2.0 of the bag format is read; `rosbag fix` converts older ones".to_owned()
            );
        }
        Ok(Self { file, chunk: Cursor::default(), topics: BTreeMap::new(), damage: None })
    }

    fn open_chunk(&mut self, header: &Fields, mut data: Vec<u8>) -> Result<(), String> {
        let (compression, mut size) = (header.text("compression")?, header.get("size")?.u32()?);
        // A recorder fills in a chunk's sizes when it closes the chunk.
        if data.is_empty() && size == 0 && self.damage.is_some() {
            size = 1 << 28;
            data = read_up_to(&mut self.file, size.into());
        }
        self.chunk = Cursor::new(unpack(&compression, data, size.into())?);
        if self.chunk.get_ref().len() != size as usize {
            self.damage.get_or_insert("a chunk is incomplete");
        }
        Ok(())
    }

    fn read(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String> {
        loop {
            let inner = record(&mut self.chunk)?;
            let is_outer = inner.is_none();
            let Some((header, data, is_whole)) = (if is_outer { record(&mut self.file)? } else { inner })
            else {
                return self.damage.map_or(Ok(None), |damage| Err(damage.to_owned()));
            };
            match header.get("op")?.u8()? {
                CHUNK if is_outer => self.open_chunk(&header, data)?,
                _ if !is_whole => return Err(CUT_OFF.to_owned()),
                BAG_HEADER => {
                    let size = self.file.get_ref().metadata().map_or(u64::MAX, |file| file.len());
                    self.damage = match header.get("index_pos")?.u64()? {
                        0 => Some(UNCLOSED),
                        index => (index > size).then_some(CUT_OFF),
                    };
                }
                CONNECTION => {
                    let topic = Topic::new(&header.text("topic")?, &Fields(data).text("type")?, "ros1");
                    self.topics.insert(header.get("conn")?.u32()?, topic);
                }
                MESSAGE => {
                    let topic =
                        self.topics.get(&header.get("conn")?.u32()?).ok_or("a message has no topic")?;
                    if is_wanted(topic) {
                        let received = header.get("time")?.time()?.0;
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
        self.read(is_wanted).map_err(|cause| match self.damage {
            Some(UNCLOSED) if cause != UNCLOSED => UNCLOSED_CHUNK.to_owned(),
            _ => cause,
        })
    }

    fn topics(&self) -> Vec<Arc<Topic>> {
        self.topics.values().cloned().collect()
    }
}
