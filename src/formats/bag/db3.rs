//! rosbag2's SQLite files.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags};

use super::container::{Container, Message, Topic};

/// About this many bytes of messages are fetched at a time.
const BATCH_BYTES: usize = 1 << 20;

pub struct Reader {
    database: Connection,
    topics: BTreeMap<i64, Arc<Topic>>,
    batch: VecDeque<Message>,
    last_row: i64,
    damage: Option<String>,
}

impl Reader {
    pub fn new(path: &Path) -> rusqlite::Result<Self> {
        let escape = |byte: &u8| format!("%{byte:02x}");
        let name: String = path.as_os_str().as_encoded_bytes().iter().map(escape).collect();
        // A crashed recorder leaves its last messages in a write-ahead log. Without one, `immutable` keeps
        // SQLite from making files beside the bag.
        let mut log = path.as_os_str().to_owned();
        log.push("-wal");
        let with_log = Path::new(&log).exists().then(|| Self::connect(&format!("file:{name}")).ok());
        with_log.flatten().map_or_else(|| Self::connect(&format!("file:{name}?immutable=1")), Ok)
    }

    fn connect(uri: &str) -> rusqlite::Result<Self> {
        let database =
            Connection::open_with_flags(uri, OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI)?;
        // Despite its name this writes nothing: it lets SQLite read a file that is shorter than its header says.
        database.execute_batch("PRAGMA writable_schema = ON")?;
        let topic = |row: &rusqlite::Row| {
            let (name, type_name, encoding): (String, String, String) =
                (row.get(1)?, row.get(2)?, row.get(3)?);
            Ok((row.get(0)?, Topic::new(&name, &type_name, &encoding)))
        };
        let query = "SELECT id, name, type, serialization_format FROM topics";
        let topics = database.prepare(query)?.query_map([], topic)?.collect::<Result<_, _>>()?;
        Ok(Self { database, topics, batch: VecDeque::new(), last_row: i64::MIN, damage: None })
    }

    fn fetch(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> rusqlite::Result<()> {
        let wanted = self.topics.iter().filter(|(_, topic)| is_wanted(topic));
        let ids = wanted.map(|(id, _)| id.to_string()).collect::<Vec<_>>().join(",");
        let query = format!(
            "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? AND topic_id IN ({ids}) ORDER BY id"
        );
        let mut statement = self.database.prepare(&query)?;
        let (mut rows, mut bytes) = (statement.query([self.last_row])?, 0);
        while bytes < BATCH_BYTES
            && let Some(row) = rows.next()?
        {
            // In a damaged file, rows can be out of order.
            self.last_row = self.last_row.saturating_add(1).max(row.get(0)?);
            if let Some(topic) = self.topics.get(&row.get(1)?) {
                let message = Message { topic: topic.clone(), received: row.get(2)?, data: row.get(3)? };
                bytes += message.data.len() + size_of::<Message>();
                self.batch.push_back(message);
            }
        }
        Ok(())
    }
}

impl Container for Reader {
    fn next(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String> {
        if self.batch.is_empty() && self.damage.is_none() {
            self.damage = self.fetch(is_wanted).err().map(|error| error.to_string());
        }
        match (self.batch.pop_front(), &self.damage) {
            (None, Some(damage)) => Err(damage.clone()),
            (message, _) => Ok(message),
        }
    }

    fn topics(&self) -> Vec<Arc<Topic>> {
        self.topics.values().cloned().collect()
    }
}
