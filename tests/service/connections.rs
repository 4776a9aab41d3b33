//! Clients that leak connections, use a public name, or meet an older coordinator.

use fleetmap::internal::wire::listen::{Protection, Stop};
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// The limit on open files, and more connections than that.
const FILES: &str = "--nofile=96:96";
const LEAKED: usize = 110;

/// Each says `greeting`, and then nothing.
async fn leak(url: &str, greeting: &str) -> Vec<TcpStream> {
    let mut leaked = Vec::new();
    for _ in 0..LEAKED {
        let mut stream = soon(TcpStream::connect(address(url))).await.unwrap();
        stream.write_all(greeting.as_bytes()).await.unwrap();
        leaked.push(stream);
    }
    leaked
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_shut_nobody_out_and_cut_no_stream() {
    let folder = tempfile::tempdir().unwrap();
    let (mut coordinator, url) = Process::coordinator(folder.path(), &["--http", "127.0.0.1:0"]).await;
    let line = coordinator.says("/metrics at").await;
    let http = &line[line.find("http").unwrap()..];
    let mut maps = MapsClient::new(remote(&url).connect().await.unwrap());
    let mut quiet = maps.watch_frames(pb::WatchFramesRequest {}).await.unwrap().into_inner();
    coordinator.set_limit(FILES);

    let _silent = leak(&url, "").await;
    let _kept_alive = leak(http, "GET /metrics HTTP/1.1\r\nhost: localhost\r\n\r\n").await;
    let mut used_once = Vec::new();
    for _ in 0..LEAKED {
        let mut client = MapsClient::new(remote(&url).connect().await.unwrap());
        soon(client.get_status(pb::GetStatusRequest::default())).await.unwrap();
        used_once.push(client);
    }
    let answer = http_get(TcpStream::connect(address(http)).await.unwrap(), "/metrics", "").await;
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
    RawAgent::deliver(&url, &SUBMAPS[0][..1]).await;
    while soon(quiet.message()).await.unwrap().unwrap().changed.is_empty() {}
    coordinator.says("closing an idle one from 127.0.0.1").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn idle_connections_do_not_shut_a_robot_out_of_its_agent() {
    let (folder, nobody) = (tempfile::tempdir().unwrap(), Relay::to("").await);
    let (agent, url) =
        Process::agent(folder.path(), "r0", &nobody.url, &["--listen", "127.0.0.1:0"]).serving().await;
    agent.set_limit(FILES);
    let _silent = leak(&url, "").await;
    assert_eq!(push(&url, &SCANS[0][..2]).await.unwrap(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn without_tokens_the_metrics_are_served_under_local_names_only() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    for (host, code) in [
        ("127.0.0.1:7421", 200),
        ("coordinator:7421", 200),
        ("fleetmap.site.svc.cluster.local", 200),
        ("site.example", 403),
    ] {
        let mut stream = TcpStream::connect(address(&station.http)).await.unwrap();
        let request = format!("GET /metrics HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut answer = String::new();
        soon(stream.read_to_string(&mut answer)).await.unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {code}")), "{host}: {answer}");
    }
}

/// `GetStatus` from before there was a protocol number.
struct OldStatus;

impl tonic::server::UnaryService<pb::GetStatusRequest> for OldStatus {
    type Response = pb::SiteStatus;
    type Future = std::future::Ready<Result<tonic::Response<pb::SiteStatus>, tonic::Status>>;

    fn call(&mut self, _: tonic::Request<pb::GetStatusRequest>) -> Self::Future {
        std::future::ready(Ok(pb::SiteStatus::default().into()))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_command_says_that_a_coordinator_is_too_old() {
    let answer = async |request: axum::extract::Request| {
        tonic::server::Grpc::new(tonic_prost::ProstCodec::default()).unary(OldStatus, request).await
    };
    let router = axum::Router::new().route("/fleetmap.v1.Maps/GetStatus", axum::routing::post(answer));
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), Protection::default().bind("127.0.0.1:0").await.unwrap());
    let (url, out) = (listener.url.clone(), text(folder.path()));
    tokio::spawn(listener.serve_grpc(router.into(), &[], Stop::default()));
    for command in [&["status"][..], &["watch"], &["admin", "undo"], &["export", "--wait", "--out", &out]] {
        let error = fails(&[command, &["--coordinator", &url]].concat()).await;
        assert!(error.contains(&url) && error.contains("the coordinator is older"), "{error}");
    }
}
