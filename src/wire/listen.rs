//! Listening sockets, and the rule that only loopback goes without TLS and tokens.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use axum::middleware;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::{ServerConfig, crypto};
use tokio_stream::StreamExt;
use tonic::service::Routes;
use tonic::transport::{Identity, Server, ServerTlsConfig};

use super::access::Gate;
use super::{connections, limits, pb, secrets};
use crate::files::FileError;

/// How long a client may take over the TLS handshake.
pub const HANDSHAKE: Duration = Duration::from_secs(20);

/// Why a server cannot start.
#[derive(Debug, thiserror::Error)]
pub enum ListenError {
    #[error(
        "{0} can be reached from other machines: give --secrets DIR (made by `fleetmap secrets issue`), \
         or --insecure to let anyone in"
    )]
    Exposed(SocketAddr),
    #[error("cannot listen on {address}: {cause}")]
    Bind { address: String, cause: io::Error },
    #[error("cannot serve: {0}")]
    Serve(String),
}

/// Tells servers and their streams to end.
#[derive(Clone, Default)]
pub struct Stop(watch::Sender<bool>);

impl Stop {
    pub fn stop(&self) {
        self.0.send_replace(true);
    }

    pub fn is_stopped(&self) -> bool {
        *self.0.borrow()
    }

    pub fn stopped(&self) -> impl Future<Output = ()> + Send + use<> {
        let sender = self.0.clone();
        async move { drop(sender.subscribe().wait_for(|stopped| *stopped).await) }
    }
}

/// How a server is protected. By default it is not, and listens only on loopback.
#[derive(Clone, Default)]
pub struct Protection {
    pub gate: Gate,
    tls: Option<(Identity, TlsAcceptor)>,
    insecure: bool,
}

impl Protection {
    /// No TLS and no tokens, on any address.
    pub fn insecure() -> Self {
        Self { insecure: true, ..Self::default() }
    }

    /// TLS and tokens from a folder of secrets.
    pub fn of_folder(folder: &Path) -> Result<Self, FileError> {
        let (certificate_path, key_path) =
            (folder.join(secrets::SERVER_CERTIFICATE), folder.join(secrets::SERVER_KEY));
        let certificate = secrets::read_text(&certificate_path)?.into_bytes();
        let key = secrets::read_secret(&key_path)?;
        let chain: Result<_, _> = CertificateDer::pem_slice_iter(&certificate).collect();
        let chain = chain.map_err(|error| FileError::unusable(&certificate_path, error))?;
        let private = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| FileError::unusable(&key_path, "not a private key in PEM"))?;
        let mut config = ServerConfig::builder_with_provider(cryptography())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private))
            .map_err(|error| FileError::unusable(&certificate_path, error))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self {
            gate: Gate::of_folder(folder.to_owned(), secrets::grants(folder)?),
            tls: Some((Identity::from_pem(certificate, key), Arc::new(config).into())),
            insecure: false,
        })
    }

    /// For servers other than gRPC.
    pub fn acceptor(&self) -> Option<TlsAcceptor> {
        self.tls.as_ref().map(|tls| tls.1.clone())
    }

    /// Binds `address`, unless that would let strangers in unasked.
    pub async fn bind(&self, address: &str) -> Result<Listener, ListenError> {
        let failed = |cause| ListenError::Bind { address: address.to_owned(), cause };
        let candidates: Vec<_> = tokio::net::lookup_host(address).await.map_err(failed)?.collect();
        if let Some(&exposed) = candidates.iter().find(|address| !address.ip().to_canonical().is_loopback())
            && self.tls.is_none()
            && !self.insecure
        {
            return Err(ListenError::Exposed(exposed));
        }
        let socket = TcpListener::bind(&candidates[..]).await.map_err(failed)?;
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", socket.local_addr().map_err(failed)?);
        Ok(Listener { socket, url, protection: self.clone() })
    }
}

/// The provider that gRPC uses too.
#[allow(deprecated, reason = "ring lacks post-quantum key exchange, which docs/security.md says")]
pub fn cryptography() -> Arc<crypto::CryptoProvider> {
    crypto::ring::default_provider().into()
}

/// A bound socket.
pub struct Listener {
    pub socket: TcpListener,
    /// With the port that the system picked, if 0 was asked for.
    pub url: String,
    pub protection: Protection,
}

impl Listener {
    /// Serves `routes` with health and reflection until `stop`. `services` are the routes' full names.
    pub async fn serve_grpc(self, routes: Routes, services: &[&str], stop: Stop) -> Result<(), ListenError> {
        let failed = |error: &dyn std::error::Error| ListenError::Serve(super::client::causes(error));
        let (reporter, health) = tonic_health::server::health_reporter();
        for service in services {
            reporter.set_service_status(service, tonic_health::ServingStatus::Serving).await;
        }
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(pb::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            let listed = services.iter().chain(&["grpc.health.v1.Health"]);
            listed.fold(builder, |builder, service| builder.with_service_name(*service))
        };
        let routes = routes
            .add_service(health)
            .add_service(reflection().build_v1().map_err(|error| failed(&error))?)
            .add_service(reflection().build_v1alpha().map_err(|error| failed(&error))?);
        let mut server = Server::builder()
            .max_concurrent_streams(limits::STREAMS_PER_CONNECTION)
            .http2_keepalive_interval(Some(Duration::from_secs(30)))
            .http2_keepalive_timeout(Some(Duration::from_secs(120)));
        if let Some((identity, _)) = self.protection.tls {
            let tls = ServerTlsConfig::new().identity(identity).timeout(HANDSHAKE);
            server = server.tls_config(tls).map_err(|error| failed(&error))?;
        }
        let router = routes.into_axum_router().layer(middleware::from_fn(connections::keep_during_call));
        // The stream owns the socket, so the port closes as soon as the server stops accepting.
        let incoming = tokio_stream::iter(std::iter::repeat(Arc::new(self.socket)))
            .then(|socket| async move { io::Result::Ok(connections::accept(&socket).await) });
        let serving = server.add_routes(router.into()).serve_with_incoming_shutdown(incoming, stop.stopped());
        until_drained(serving, &stop).await.map_err(|error| failed(&error))
    }
}

/// Waits for a server to end, but only briefly for clients that stay on after `stop`.
pub async fn until_drained<E>(serving: impl Future<Output = Result<(), E>>, stop: &Stop) -> Result<(), E> {
    let deadline = async {
        stop.stopped().await;
        tokio::time::sleep(Duration::from_secs(2)).await;
    };
    tokio::select! {
        result = serving => result,
        () = deadline => Ok(()),
    }
}
