//! Writes ROS messages and bags.

use std::io::{Cursor, Write};
use std::path::PathBuf;

use fleetmap::internal::geometry::Pose;

use crate::common::{Scratch, bzip2};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Container {
    Ros1(&'static str),
    Mcap(&'static str),
    Db3,
}
use Container::*;

pub const CONTAINERS: [Container; 7] =
    [Ros1("none"), Ros1("lz4"), Ros1("bz2"), Mcap(""), Mcap("lz4"), Mcap("zstd"), Db3];

/// The fields of a message.
pub struct Fields {
    bytes: Vec<u8>,
    is_cdr: bool,
}

impl Fields {
    fn word(&mut self, word: &[u8]) -> &mut Self {
        if self.is_cdr {
            self.bytes.resize(self.bytes.len().next_multiple_of(word.len()), 0);
        }
        self.bytes.extend(word);
        self
    }

    pub fn u8(&mut self, value: u8) -> &mut Self {
        self.word(&[value])
    }

    pub fn u16(&mut self, value: u16) -> &mut Self {
        self.word(&value.to_le_bytes())
    }

    pub fn u64(&mut self, value: u64) -> &mut Self {
        self.word(&value.to_le_bytes())
    }

    pub fn f64s(&mut self, values: &[f64]) -> &mut Self {
        values.iter().fold(self, |fields, value| fields.word(&value.to_le_bytes()))
    }

    pub fn u32(&mut self, value: usize) -> &mut Self {
        self.word(&(value as u32).to_le_bytes())
    }

    pub fn f32s(&mut self, values: &[f32]) -> &mut Self {
        values.iter().fold(self, |fields, value| fields.word(&value.to_le_bytes()))
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.u32(bytes.len()).bytes.extend(bytes);
        self
    }

    pub fn string(&mut self, text: &str) -> &mut Self {
        self.bytes(format!("{text}{}", if self.is_cdr { "\0" } else { "" }).as_bytes())
    }

    pub fn header(&mut self, stamp: f64, frame: &str) -> &mut Self {
        if !self.is_cdr {
            self.u32(0);
        }
        self.u32(stamp as usize).u32((stamp.fract() * 1e6).round() as usize * 1000).string(frame)
    }

    fn transform(&mut self, stamp: f64, [parent, child]: [&str; 2], pose: Pose<3>) -> &mut Self {
        let values = pose.translation.iter().copied().chain(pose.quaternion());
        values
            .fold(self.header(stamp, parent).string(child), |fields, value| fields.word(&value.to_le_bytes()))
    }
}

/// Messages arrive 10 ms apart.
pub struct Recorder {
    container: Container,
    pub topics: Vec<(String, String)>,
    /// Each with its topic and its arrival.
    pub messages: Vec<(usize, u64, Vec<u8>)>,
    pub clock: u64,
}

impl Recorder {
    pub fn new(container: Container) -> Self {
        Self { container, topics: Vec::new(), messages: Vec::new(), clock: 1 << 40 }
    }

    pub fn add(&mut self, topic: &str, kind: &str, fill: impl FnOnce(&mut Fields) -> &mut Fields) {
        let is_cdr = !matches!(self.container, Ros1(_));
        let mut fields = Fields { bytes: Vec::new(), is_cdr };
        fill(&mut fields);
        let id = self.topics.iter().position(|known| known.0 == topic).unwrap_or_else(|| {
            self.topics.push((topic.to_owned(), kind.replace('/', if is_cdr { "/msg/" } else { "/" })));
            self.topics.len() - 1
        });
        self.clock += 10_000_000;
        self.messages.push((
            id,
            self.clock,
            [if is_cdr { &[0, 1, 0, 0][..] } else { &[] }, &fields.bytes].concat(),
        ));
    }

    pub fn tf(&mut self, topic: &str, stamp: f64, frames: [&str; 2], pose: Pose<3>) {
        self.add(topic, "tf2_msgs/TFMessage", |fields| fields.u32(1).transform(stamp, frames, pose));
    }

    pub fn odometry(&mut self, topic: &str, stamp: f64, frames: [&str; 2], pose: Pose<3>) {
        self.add(topic, "nav_msgs/Odometry", |fields| {
            fields.transform(stamp, frames, pose).f32s(&[0.0; 156])
        });
    }

    /// Beams a quarter turn apart from the x axis on, valid from 0.1 to 30 m.
    pub fn scan(&mut self, topic: &str, stamp: f64, frame: &str, beam_time: f32, ranges: &[f32]) {
        self.add(topic, "sensor_msgs/LaserScan", |fields| {
            let layout = [0.0, 0.0, std::f32::consts::FRAC_PI_2, beam_time, 0.0, 0.1, 30.0];
            fields.header(stamp, frame).f32s(&layout).u32(ranges.len()).f32s(ranges).u32(0)
        });
    }

    pub fn save(&self, scratch: &Scratch, stem: &str) -> PathBuf {
        match self.container {
            Ros1(compression) => scratch.write(&format!("{stem}.BAG"), self.ros1(compression, true)),
            Mcap(compression) => scratch.write(&format!("{stem}.mcap"), self.mcap(compression)),
            Db3 => self.db3(scratch.path(&format!("{stem}.db3"))),
        }
    }

    /// Unless closed, the header points to no index and the last chunk has no sizes.
    pub fn ros1(&self, compression: &str, is_closed: bool) -> Vec<u8> {
        let sized = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
        let fields = |fields: &[(&str, &[u8])]| {
            sized(
                &fields
                    .iter()
                    .flat_map(|(name, value)| sized(&[name.as_bytes(), b"=", value].concat()))
                    .collect::<Vec<_>>(),
            )
        };
        let mut bag = b"#ROSBAG V2.0\n".to_vec();
        bag.extend(
            [fields(&[("op", &[3]), ("index_pos", &u64::from(is_closed).to_le_bytes())]), sized(b"  ")]
                .concat(),
        );
        let mut records = Vec::new();
        for (id, (topic, kind)) in (0u32..).zip(&self.topics) {
            records.extend(fields(&[("op", &[7]), ("conn", &id.to_le_bytes()), ("topic", topic.as_bytes())]));
            records.extend(fields(&[("type", kind.as_bytes())]));
        }
        for (index, chunk) in self.messages.chunks(16).enumerate() {
            for (id, time, data) in chunk {
                let time =
                    [time / 1_000_000_000, time % 1_000_000_000].map(|part| (part as u32).to_le_bytes());
                records.extend(fields(&[
                    ("op", &[2]),
                    ("conn", &(*id as u32).to_le_bytes()),
                    ("time", time.as_flattened()),
                ]));
                records.extend(sized(data));
            }
            let packed = match compression {
                "bz2" => bzip2(&records),
                "lz4" => {
                    let mut packer = lz4_flex::frame::FrameEncoder::new(Vec::new());
                    packer.write_all(&records).unwrap();
                    packer.finish().unwrap()
                }
                _ => records.clone(),
            };
            let has_sizes = u32::from(is_closed || 16 * (index + 1) < self.messages.len());
            let [size, length] =
                [records.len(), packed.len()].map(|size| (size as u32 * has_sizes).to_le_bytes());
            bag.extend(fields(&[("op", &[5]), ("compression", compression.as_bytes()), ("size", &size)]));
            bag.extend([&length[..], &packed].concat());
            records.clear();
        }
        bag
    }

    fn mcap(&self, compression: &str) -> Vec<u8> {
        let known = [("lz4", mcap::Compression::Lz4), ("zstd", mcap::Compression::Zstd)];
        let compression = known.into_iter().find(|known| known.0 == compression).map(|known| known.1);
        let mut bytes = Cursor::new(Vec::new());
        let options = mcap::WriteOptions::new().compression(compression).chunk_size(Some(2000));
        let mut writer = options.calculate_chunk_crcs(compression.is_some()).create(&mut bytes).unwrap();
        for (id, log_time, data) in &self.messages {
            let schema = writer.add_schema(&self.topics[*id].1, "ros2msg", &[]).unwrap();
            let channel_id =
                writer.add_channel(schema, &self.topics[*id].0, "cdr", &Default::default()).unwrap();
            let header = mcap::records::MessageHeader {
                channel_id,
                sequence: 0,
                log_time: *log_time,
                publish_time: 0,
            };
            writer.write_to_known_channel(&header, data).unwrap();
        }
        drop(writer);
        bytes.into_inner()
    }

    fn db3(&self, path: PathBuf) -> PathBuf {
        std::fs::remove_file(&path).ok();
        let database = rusqlite::Connection::open(&path).unwrap();
        let schema = "PRAGMA page_size = 1024; PRAGMA synchronous = OFF; BEGIN;
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT, serialization_format TEXT);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);";
        database.execute_batch(schema).unwrap();
        for (id, (name, kind)) in (0..).zip(&self.topics) {
            database.execute("INSERT INTO topics VALUES (?, ?, ?, 'cdr')", (id, name, kind)).unwrap();
        }
        for (id, time, data) in &self.messages {
            database
                .execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (*id as i64, *time as i64, data))
                .unwrap();
        }
        database.execute_batch("COMMIT").unwrap();
        path
    }
}
