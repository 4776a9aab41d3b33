//! Topics as DDS has them. Messages are taken as bytes, so that they are decoded as those of a bag are.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt::Display;

use ros2_client::dds::rustdds::no_key::{Decode, DefaultDecoder, DeserializerAdapter, SimpleDataReader};
use ros2_client::dds::rustdds::{GUID, QosPolicies, RepresentationIdentifier, Subscriber, Topic};
use ros2_client::qos::{Durability, History};
use ros2_client::{
    Context, ContextOptions, MessageTypeName, Name, Node, NodeName, NodeOptions, Publisher, QosProfile,
};

use super::Ros2Error;
use crate::formats::ros::Kind;
use crate::settings::Ros2Settings;

/// The highest domain whose ports fit in 16 bits.
const LAST_DOMAIN: u16 = 232;

/// Best effort, which every publisher can serve.
pub const SENSOR: QosProfile = QosProfile::subscription_default().history(History::KeepLast { depth: 100 });
pub const RELIABLE: QosProfile = QosProfile::publisher_default().history(History::KeepLast { depth: 100 });
pub const STATIC: QosProfile = RELIABLE.durability(Durability::TransientLocal);
pub const LATCHED: QosProfile = STATIC.history(History::KeepLast { depth: 1 });

pub fn fault(cause: impl Display) -> Ros2Error {
    Ros2Error::Dds(cause.to_string())
}

/// This process's place in the ROS graph.
pub struct Participant {
    pub node: Node,
    context: Context,
    subscriber: Subscriber,
    /// With a slash at each end.
    pub namespace: String,
}

impl Participant {
    pub fn join(settings: &Ros2Settings) -> Result<Self, Ros2Error> {
        let domain = match settings.domain.as_str() {
            "" => std::env::var("ROS_DOMAIN_ID")
                .ok()
                .filter(|id| !id.is_empty())
                .unwrap_or_else(|| "0".to_owned()),
            given => given.to_owned(),
        };
        let wrong = || {
            Ros2Error::Setting(format!("ros2.domain or ROS_DOMAIN_ID is {domain}, not 0 to {LAST_DOMAIN}"))
        };
        let domain = domain.trim().parse().ok().filter(|&id| id <= LAST_DOMAIN).ok_or_else(wrong)?;
        let namespace = format!("/{}", settings.namespace.trim_matches('/'));
        let name = NodeName::new(&namespace, "fleetmap_agent")
            .map_err(|cause| Ros2Error::Setting(format!("ros2.namespace is {namespace}: {cause}")))?;
        let context = Context::with_options(ContextOptions::new().domain_id(domain)).map_err(fault)?;
        let options = NodeOptions::new().enable_rosout(false).start_parameter_services(false);
        let node = context.new_node(name, options).map_err(fault)?;
        let subscriber =
            context.domain_participant().create_subscriber(&QosPolicies::from(&SENSOR)).map_err(fault)?;
        Ok(Self { node, context, subscriber, namespace: format!("{}/", namespace.trim_end_matches('/')) })
    }

    /// The full name of a topic that a setting names.
    pub fn resolve(&self, topic: &str) -> String {
        if topic.starts_with('/') { topic.to_owned() } else { format!("{}{topic}", self.namespace) }
    }

    /// The topics of a known type that someone publishes.
    pub fn published(&self) -> BTreeMap<String, Kind> {
        let writers = self.context.domain_participant().discovered_writers();
        let known = writers.iter().map(|writer| &writer.publication_topic_data).filter_map(|topic| {
            let type_name = topic.type_name.strip_suffix('_')?.replace("::dds_::", "/").replace("::", "/");
            Some((topic.topic_name.strip_prefix("rt")?.to_owned(), Kind::of(&type_name)?))
        });
        known.collect()
    }

    fn topic(
        &self,
        name: &str,
        (package, message): (&str, &str),
        qos: &QosProfile,
    ) -> Result<Topic, Ros2Error> {
        let parsed = Name::parse(&self.resolve(name))
            .map_err(|cause| Ros2Error::Setting(format!("{name} is no ROS topic name: {cause}")))?;
        self.node.create_topic(&parsed, MessageTypeName::new(package, message), qos).map_err(fault)
    }

    pub fn subscribe(&self, name: &str, kind: Kind, qos: &QosProfile) -> Result<Subscription, Ros2Error> {
        let topic = self.topic(name, kind.type_name(), qos)?;
        let reader =
            self.subscriber.create_simple_datareader_no_key(&topic, Some(qos.into())).map_err(fault)?;
        Ok(Subscription { topic: self.resolve(name), kind, reader })
    }

    pub fn advertise<M: serde::Serialize>(
        &mut self,
        name: &str,
        type_name: (&str, &str),
        qos: &QosProfile,
    ) -> Result<Publisher<M>, Ros2Error> {
        let topic = self.topic(name, type_name, qos)?;
        self.node.create_publisher(&topic, Some(qos.clone())).map_err(fault)
    }
}

pub struct Subscription {
    pub topic: String,
    pub kind: Kind,
    reader: SimpleDataReader<Vec<u8>, Undecoded>,
}

impl Subscription {
    /// The messages that have arrived, each with its writer.
    pub fn take(&self) -> impl Iterator<Item = (GUID, Vec<u8>)> {
        self.reader.drain_read_notifications();
        let next =
            || self.reader.try_take_one().inspect_err(|error| tracing::debug!(%error, "DDS read")).ok()?;
        std::iter::from_fn(next).map(|change| (change.writer_guid(), change.into_value()))
    }
}

/// Gives a message as a bag would hold it: its encoding in four bytes, then its fields.
#[derive(Clone)]
struct Undecoded;

impl DeserializerAdapter<Vec<u8>> for Undecoded {
    type Error = Infallible;
    type Decoded = Vec<u8>;

    fn supported_encodings() -> &'static [RepresentationIdentifier] {
        &[RepresentationIdentifier::CDR_LE, RepresentationIdentifier::CDR_BE]
    }

    fn transform_decoded(bytes: Vec<u8>) -> Vec<u8> {
        bytes
    }
}

impl DefaultDecoder<Vec<u8>> for Undecoded {
    type Decoder = Self;
    const DECODER: Self = Self;
}

impl Decode<'_, Vec<u8>> for Undecoded {
    type Error = Infallible;

    fn decode_bytes(self, fields: &[u8], encoding: RepresentationIdentifier) -> Result<Vec<u8>, Infallible> {
        Ok([&encoding.to_bytes(), &[0, 0], fields].concat())
    }
}
