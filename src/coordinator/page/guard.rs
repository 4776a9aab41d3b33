//! Who may call, and what the page may do in a browser.
//!
//! The token travels in a header and never in a cookie, so no browser adds it to another site's request.
//! Where no token is asked for, the checks of origin and host are all that keeps other sites out.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Shared;
use super::answer::Fault;
use crate::wire::access::{Action, Denied, Gate};
use crate::wire::token::Token;

/// Nothing from outside, no frames around the page, and no way to turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";

/// Reading takes any token, and all else an operator's. Handlers find the `Caller` in the request.
pub async fn admit(State(page): Shared, mut request: Request, next: Next) -> Result<Response, Denied> {
    let (gate, headers) = (page.site.gate(), request.headers());
    if is_foreign(headers, host(&request)) {
        return Ok(refuse("only the coordinator's own page may call this"));
    }
    if let Some(refusal) = refuse_public_host(gate, &request) {
        return Ok(refusal);
    }
    let token = Token::of_headers(headers);
    let action = if request.method().is_safe() { Action::Read } else { Action::Operate };
    request.extensions_mut().insert(gate.admit(token.as_ref(), action)?);
    Ok(next.run(request).await)
}

/// With no tokens, nothing of the site is served under a name that a stranger could own.
pub fn refuse_public_host(gate: &Gate, request: &Request) -> Option<Response> {
    (gate.is_open() && !is_local(host(request)))
        .then(|| refuse("without --secrets, use an IP address or a local name such as base.local"))
}

fn refuse(why: &str) -> Response {
    Fault(StatusCode::FORBIDDEN, why.to_owned()).into_response()
}

fn host(request: &Request) -> &str {
    request.uri().authority().map(Authority::as_str).or(text(request.headers(), "host")).unwrap_or_default()
}

pub async fn confine(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY.as_str(), POLICY),
        ("cache-control", "no-store"),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "same-origin"),
        ("x-content-type-options", "nosniff"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// A header that is not text counts as there and empty.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Whether a browser says that another origin's page made the request. Over plain HTTP beyond loopback it
/// sends only `origin`.
fn is_foreign(headers: &HeaderMap, host: &str) -> bool {
    match (text(headers, "sec-fetch-site"), text(headers, "origin")) {
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, from)| !from.eq_ignore_ascii_case(host))
        }
        (None, None) => false,
    }
}

/// Whether public DNS cannot serve this host. The owner of any other name could point it at this machine,
/// and the browser would take their page for ours (DNS rebinding).
fn is_local(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
    name.parse::<IpAddr>().is_ok()
        || !name.contains('.')
        || [".localhost", ".local", ".internal", ".home.arpa"].iter().any(|end| name.ends_with(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_and_names_outside_public_dns_are_local() {
        for host in ["127.0.0.1:7421", "[::1]:7421", "192.0.2.7", "localhost:1", "base", "Base.LOCAL:80"] {
            assert!(is_local(host), "{host}");
        }
        for host in ["", "example.com", "localhost.example.com:7421", "127.0.0.1.example", "a b", "com."] {
            assert!(!is_local(host), "{host}");
        }
    }

    #[test]
    fn another_origin_is_told_by_either_header() {
        let foreign = |name: &'static str, value: &'static str| {
            let mut headers = HeaderMap::new();
            headers.insert(name, HeaderValue::from_static(value));
            is_foreign(&headers, "base:7421")
        };
        assert!(!foreign("sec-fetch-site", "same-origin") && !foreign("origin", "http://base:7421"));
        assert!(!foreign("accept", "*/*"));
        assert!(foreign("sec-fetch-site", "same-site") && foreign("sec-fetch-site", "cross-site"));
        assert!(foreign("origin", "http://base:7422") && foreign("origin", "null"));
    }
}
