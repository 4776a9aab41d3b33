//! Topics as DDS has them. Messages are taken as bytes, so that they are decoded as those of a bag are.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt::Display;
use std::net::Ipv4Addr;

use ros2_client::dds::rustdds::no_key::{Decode, DefaultDecoder, DeserializerAdapter, SimpleDataReader};
use ros2_client::dds::rustdds::policy::ResourceLimits;
use ros2_client::dds::rustdds::{
    DomainParticipant, DomainParticipantBuilder, GUID, QosPolicies, QosPolicyBuilder,
    RepresentationIdentifier, Subscriber, Topic, TopicKind,
};
use ros2_client::qos::{Durability, History};
use ros2_client::{Context, Name, Node, NodeName, NodeOptions, Publisher, QosProfile};

use super::Ros2Error;
use crate::formats::ros::Kind;
use crate::settings::Ros2Settings;

/// The highest domain whose ports fit in 16 bits.
const LAST_DOMAIN: u16 = 232;

/// Every agent advertises this topic, and never writes to it.
const AGENTS: &str = "/fleetmap/agents";

/// Best effort, which every publisher can serve.
pub const SENSOR: QosProfile = QosProfile::subscription_default().history(History::KeepLast { depth: 100 });
/// DDS keeps this many even after they are taken.
pub const CLOUDS: QosProfile = SENSOR.history(History::KeepLast { depth: 8 });
pub const RELIABLE: QosProfile = QosProfile::publisher_default().history(History::KeepLast { depth: 100 });
pub const STATIC: QosProfile = RELIABLE.durability(Durability::TransientLocal);
pub const LATCHED: QosProfile = STATIC.history(History::KeepLast { depth: 1 });

pub fn fault(cause: impl Display) -> Ros2Error {
    Ros2Error::Dds(cause.to_string())
}

/// Whether ROS's variables keep this robot's graph on its own machine.
fn is_local(variable: impl Fn(&str) -> Option<String>) -> Result<bool, Ros2Error> {
    if variable("ROS_STATIC_PEERS").is_some() {
        tracing::warn!(
            "ROS_STATIC_PEERS is not supported, so only peers within the discovery range are found"
        );
    }
    match variable("ROS_AUTOMATIC_DISCOVERY_RANGE").as_deref() {
        _ if variable("ROS_LOCALHOST_ONLY").as_deref() == Some("1") => Ok(true),
        None | Some("SUBNET" | "SYSTEM_DEFAULT") => Ok(false),
        Some("LOCALHOST") => Ok(true),
        Some(range) => Err(Ros2Error::Setting(format!(
            "ROS_AUTOMATIC_DISCOVERY_RANGE is {range}, but the agent needs LOCALHOST or SUBNET to find its scans"
        ))),
    }
}

/// A cloud comes as a burst of datagrams, and is lost whole if one of them finds the socket's buffer full.
pub fn warn_of_small_buffer() {
    let wanted = DomainParticipantBuilder::DEFAULT_SOCKET_RECEIVE_BUFFER_SIZE;
    let most = std::fs::read_to_string("/proc/sys/net/core/rmem_max")
        .ok()
        .and_then(|text| text.trim().parse::<usize>().ok());
    if let Some(most) = most.filter(|&most| most < wanted) {
        tracing::warn!(
            "a receive buffer of {} kB may lose larger clouds; run `sysctl -w net.core.rmem_max={wanted}`",
            most / 1000
        );
    }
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
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let domain = match settings.domain.as_str() {
            "" => variable("ROS_DOMAIN_ID").unwrap_or_else(|| "0".to_owned()),
            given => given.to_owned(),
        };
        let wrong = || {
            Ros2Error::Setting(format!("ros2.domain or ROS_DOMAIN_ID is {domain}, not 0 to {LAST_DOMAIN}"))
        };
        let domain = domain.trim().parse().ok().filter(|&id| id <= LAST_DOMAIN).ok_or_else(wrong)?;
        let namespace = format!("/{}", settings.namespace.trim_matches('/'));
        let name = NodeName::new(&namespace, "fleetmap_agent")
            .map_err(|cause| Ros2Error::Setting(format!("ros2.namespace is {namespace}: {cause}")))?;
        let mut builder = DomainParticipantBuilder::new(domain);
        if is_local(variable)? {
            builder = builder.with_only_networks([Ipv4Addr::LOCALHOST]);
        }
        let context = Context::from_domain_participant(builder.build().map_err(fault)?).map_err(fault)?;
        let options = NodeOptions::new().enable_rosout(false).start_parameter_services(false);
        let node = context.new_node(name, options).map_err(fault)?;
        let subscriber =
            context.domain_participant().create_subscriber(&QosPolicies::from(&SENSOR)).map_err(fault)?;
        Ok(Self { node, context, subscriber, namespace: format!("{}/", namespace.trim_end_matches('/')) })
    }

    /// The context's own writers log an error if this has gone before them.
    pub fn keep_alive(&self) -> DomainParticipant {
        self.context.domain_participant()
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

    /// Lets other agents know this one. It must be the first to be advertised, since they hear of topics in order.
    pub fn announce(&mut self) -> Result<Publisher<u8>, Ros2Error> {
        self.advertise(AGENTS, ("std_msgs", "Empty"), &RELIABLE)
    }

    /// Whether a writer belongs to an agent.
    pub fn is_of_an_agent(&self, writer: GUID) -> bool {
        self.context.domain_participant().discovered_writers().iter().any(|other| {
            other.writer_proxy.remote_writer_guid.prefix == writer.prefix
                && other.publication_topic_data.topic_name.strip_prefix("rt") == Some(AGENTS)
        })
    }

    fn topic(
        &self,
        name: &str,
        (package, message): (&str, &str),
        qos: &QosProfile,
    ) -> Result<Topic, Ros2Error> {
        let name = self.resolve(name);
        Name::parse(&name)
            .map_err(|cause| Ros2Error::Setting(format!("{name} is no ROS topic name: {cause}")))?;
        // Without a limit, a writer that has no reader keeps all that it has written, whatever its depth.
        let most = if let History::KeepLast { depth } = qos.history { depth as i32 + 1 } else { 100 };
        let limits = ResourceLimits { max_samples: most, max_instances: 1, max_samples_per_instance: most };
        let qos = QosPolicies::from(qos).modify_by(&QosPolicyBuilder::new().resource_limits(limits).build());
        let type_name = format!("{package}::msg::dds_::{message}_");
        self.context
            .domain_participant()
            .create_topic(format!("rt{name}"), type_name, &qos, TopicKind::NoKey)
            .map_err(fault)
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
        use RepresentationIdentifier as Id;
        &[Id::CDR_LE, Id::CDR_BE, Id::XCDR2_LE, Id::XCDR2_BE]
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
