//! The HTTP server, with the same TLS, tokens and roles as gRPC.

use std::io;

use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Router, middleware};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

use crate::coordinator::{Site, page, scrape};
use crate::wire::access::{Action, Denied};
use crate::wire::connections::{self, ConnectionId};
use crate::wire::listen::{HANDSHAKE, ListenError, Listener, until_drained};
use crate::wire::token::Token;

fn router(site: &Site) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .with_state(site.clone())
        .merge(page::router(site.clone()))
        .layer(middleware::from_fn(connections::keep_during_call))
}

pub async fn serve(site: &Site, Listener { socket, protection, .. }: Listener) -> Result<(), ListenError> {
    let (service, stop) = (router(site).into_make_service_with_connect_info::<ConnectionId>(), site.stop());
    // axum tells requests the address of any listener that is tapped.
    let listener = Incoming { socket, tls: protection.acceptor(), handshakes: JoinSet::new() }.tap_io(|_| ());
    let serving = axum::serve(listener, service).with_graceful_shutdown(stop.stopped()).into_future();
    until_drained(serving, stop).await.map_err(|error| ListenError::Serve(error.to_string()))
}

async fn metrics(State(site): State<Site>, request: Request) -> Result<Response, Denied> {
    if let Some(refusal) = page::refuse_public_host(site.gate(), &request) {
        return Ok(refusal);
    }
    site.gate().admit(Token::of_headers(request.headers()).as_ref(), Action::Read)?;
    let kind = [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")];
    Ok((kind, scrape(&site)).into_response())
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

/// A connection with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

struct Incoming {
    socket: TcpListener,
    tls: Option<TlsAcceptor>,
    /// They run side by side, so that a slow client holds up no other.
    handshakes: JoinSet<Option<(Box<dyn Stream>, ConnectionId)>>,
}

impl axum::serve::Listener for Incoming {
    type Io = Box<dyn Stream>;
    type Addr = ConnectionId;

    async fn accept(&mut self) -> (Self::Io, Self::Addr) {
        loop {
            tokio::select! {
                stream = connections::accept(&self.socket) => {
                    let id = stream.id;
                    let Some(tls) = &self.tls else { return (Box::new(stream), id) };
                    let handshake = tokio::time::timeout(HANDSHAKE, tls.accept(stream));
                    self.handshakes.spawn(async move { Some((Box::new(handshake.await.ok()?.ok()?) as _, id)) });
                }
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = ended {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<Self::Addr> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
