//! The HTTP server, with the same TLS, tokens and roles as gRPC.

use std::net::SocketAddr;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::Site;
use super::scrape::scrape;
use crate::wire::access::{Action, Denied};
use crate::wire::listen::{HANDSHAKE, ListenError, Listener, until_drained};
use crate::wire::token::Token;

fn router(site: &Site) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .with_state(site.clone())
        .merge(super::page::router(site.clone()))
}

pub async fn serve(site: &Site, Listener { socket, protection, .. }: Listener) -> Result<(), ListenError> {
    let (router, stop) = (router(site), site.stop());
    let serving = async {
        match protection.acceptor() {
            None => axum::serve(socket, router).with_graceful_shutdown(stop.stopped()).await,
            Some(acceptor) => {
                let listener = TlsListener { socket, acceptor, handshakes: JoinSet::new() };
                axum::serve(listener, router).with_graceful_shutdown(stop.stopped()).await
            }
        }
    };
    until_drained(serving, stop).await.map_err(|error| ListenError::Serve(error.to_string()))
}

async fn metrics(State(site): State<Site>, headers: HeaderMap) -> Result<impl IntoResponse, Denied> {
    let token = headers.get(header::AUTHORIZATION).and_then(|value| Token::of_header(value.to_str().ok()?));
    site.gate().admit(token.as_ref(), Action::Read)?;
    Ok((
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        scrape(&site),
    ))
}

impl IntoResponse for Denied {
    fn into_response(self) -> Response {
        let code = match self {
            Self::NoToken | Self::UnknownToken => StatusCode::UNAUTHORIZED,
            Self::NotAllowed { .. } => StatusCode::FORBIDDEN,
            Self::NoList => StatusCode::SERVICE_UNAVAILABLE,
        };
        (code, [(header::WWW_AUTHENTICATE, "Bearer")], self.to_string()).into_response()
    }
}

/// Handshakes run side by side, so that a slow client holds up no other.
struct TlsListener {
    socket: TcpListener,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<Option<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl axum::serve::Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, Self::Addr) {
        loop {
            tokio::select! {
                (stream, peer) = axum::serve::Listener::accept(&mut self.socket) => {
                    let handshake = tokio::time::timeout(HANDSHAKE, self.acceptor.accept(stream));
                    self.handshakes.spawn(async move { Some((handshake.await.ok()?.ok()?, peer)) });
                }
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = ended {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}
