//! Connections to a coordinator or an agent.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Uri};
use tonic::{Code, Request, Status};

use super::Invalid;
use super::secrets::Credentials;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// What the generated clients are made from.
pub type Connection = InterceptedService<Channel, Bearer>;

/// Adds the token to each call.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// A server, and how to be let in.
#[derive(Clone)]
pub struct Remote {
    url: String,
    endpoint: Endpoint,
    bearer: Bearer,
    /// Where the credentials are read anew for each connection.
    file: Option<PathBuf>,
}

impl Remote {
    /// Follows changes of the file that the credentials came from. While it cannot be read, those hold.
    pub fn following(self, file: Option<PathBuf>) -> Self {
        Self { file, ..self }
    }

    /// A bare `host:port` means https with credentials and http without. A token never travels in the clear.
    pub fn new(url: &str, credentials: Option<&Credentials>) -> Result<Self, Invalid> {
        let scheme = if credentials.is_some() { "https" } else { "http" };
        let url = if url.contains("://") { url.to_owned() } else { format!("{scheme}://{url}") };
        let fault = |cause: &str| Invalid(format!("{url}: {cause}"));
        let uri: Uri = url.parse().map_err(|_| fault("not a URL such as http://127.0.0.1:7420"))?;
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let host = uri.host().filter(|host| !host.is_empty()).ok_or_else(|| fault("the host is missing"))?;
        if uri.port_u16().is_none() && authority != host {
            return Err(fault("the port is not a number up to 65535"));
        }
        let mut endpoint = Endpoint::from(uri.clone())
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(Duration::from_secs(30))
            .keep_alive_timeout(Duration::from_secs(60))
            .keep_alive_while_idle(true);
        let bearer = match (uri.scheme_str(), credentials) {
            (Some("http"), None) => None,
            (Some("https"), Some(credentials)) => {
                let tls = ClientTlsConfig::new()
                    .ca_certificate(Certificate::from_pem(&credentials.ca))
                    .domain_name(host.trim_matches(['[', ']']))
                    .timeout(CONNECT_TIMEOUT);
                endpoint = endpoint.tls_config(tls).map_err(|error| fault(&causes(&error)))?;
                let mut value =
                    AsciiMetadataValue::try_from(format!("Bearer {}", credentials.token.reveal()))
                        .map_err(|_| fault("the token is not plain text"))?;
                value.set_sensitive(true);
                Some(value)
            }
            (Some("http"), Some(_)) => return Err(fault("credentials are sent over https:// only")),
            (Some("https"), None) => return Err(fault("https needs --credentials FILE")),
            _ => return Err(fault("the URL must start with http:// or https://")),
        };
        Ok(Self { url, endpoint, bearer: Bearer(bearer), file: None })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Fails with `UNAVAILABLE` if the server is away, and `UNAUTHENTICATED` if it is not the one expected.
    pub async fn connect(&self) -> Result<Connection, Status> {
        let credentials = self.file.as_deref().and_then(|file| Credentials::read(file).ok());
        let renewed = credentials.and_then(|credentials| Self::new(&self.url, Some(&credentials)).ok());
        let Self { endpoint, bearer, .. } = renewed.as_ref().unwrap_or(self);
        let channel = endpoint.connect().await.map_err(|error| {
            let cause = causes(&error);
            match cause.contains("certificate") {
                true => {
                    Status::unauthenticated(format!("the credentials do not vouch for this server: {cause}"))
                }
                false => Status::unavailable(format!("cannot connect: {cause}")),
            }
        })?;
        Ok(InterceptedService::new(channel, bearer.clone()))
    }

    /// One sentence on a failed call, with the server's address.
    pub fn explain(&self, status: &Status) -> String {
        if status.code() == Code::Unimplemented {
            return format!(
                "{}: this port does not serve that call; is it the one given as --listen?",
                self.url
            );
        }
        let Some(source) = status.source() else { return format!("{}: {}", self.url, status.message()) };
        let hint =
            if self.bearer.0.is_none() { " (if it uses TLS, give https:// and --credentials)" } else { "" };
        format!("{}: the connection broke: {}{hint}", self.url, causes(source))
    }
}

/// Whether the server turned the call down for a reason that waiting will not fix.
pub fn is_refusal(status: &Status) -> bool {
    use Code::*;
    let is_denied = matches!(status.code(), PermissionDenied | Unauthenticated | Unimplemented);
    let codes = [InvalidArgument, FailedPrecondition, AlreadyExists, Aborted, OutOfRange, NotFound];
    (is_denied || codes.contains(&status.code())) && status.source().is_none()
}

/// The innermost cause, since the layers above it say only "transport error".
pub(super) fn causes(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), causes)
}
