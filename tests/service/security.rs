//! TLS, tokens and roles.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use fleetmap::internal::wire::client::Remote;
use fleetmap::internal::wire::listen::Protection;
use fleetmap::internal::wire::pb;
use fleetmap::internal::wire::pb::admin_client::AdminClient;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::pb::robot_client::RobotClient;
use fleetmap::internal::wire::secrets::Credentials;
use fleetmap::internal::wire::token::Token;
use tokio_rustls::rustls::pki_types::{CertificateDer, pem::PemObject};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use tonic::Code;

use crate::support::*;

/// Returns the folder of secrets.
async fn issue(folder: &Path) -> String {
    let secrets = text(folder.join("secrets"));
    succeeds(&[
        "secrets",
        "issue",
        &secrets,
        "--robot",
        "r0",
        "--robot",
        "r1",
        "--reader",
        "viewer",
        "--operator",
        "ops",
    ])
    .await;
    secrets
}

fn file(secrets: &str, name: &str) -> String {
    format!("{secrets}/credentials/{name}.json")
}

fn credentials(secrets: &str, name: &str) -> Credentials {
    Credentials::read(file(secrets, name).as_ref()).unwrap()
}

fn hello(robot: &str) -> pb::Hello {
    pb::Hello { robot: robot.to_owned(), agent: 1, runs: vec![1], ..Default::default() }
}

fn code<T>(result: Result<T, tonic::Status>) -> Code {
    result.map_or_else(|status| status.code(), |_| Code::Ok)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_role_may_do_its_own_work_and_no_more() {
    use Code::{Ok, PermissionDenied as Denied, Unauthenticated as Unknown};
    let folder = tempfile::tempdir().unwrap();
    let secrets = issue(folder.path()).await;
    let station = Station::start_with(
        folder.path(),
        &settings(),
        Protection::of_folder(secrets.as_ref()).unwrap(),
        |_| (),
    )
    .await;
    let forged = Credentials { token: Token::new("0".repeat(64)), ..credentials(&secrets, "ops") };
    for (holder, [read, write, operate]) in [
        (credentials(&secrets, "r0"), [Ok, Ok, Denied]),
        (credentials(&secrets, "r1"), [Ok, Denied, Denied]),
        (credentials(&secrets, "viewer"), [Ok, Denied, Denied]),
        (credentials(&secrets, "ops"), [Ok, Denied, Ok]),
        (forged, [Unknown; 3]),
    ] {
        let remote = Remote::new(&station.url, Some(&holder)).unwrap();
        let connection = remote.connect().await.unwrap();
        let (mut maps, mut admin) = (MapsClient::new(connection.clone()), AdminClient::new(connection));
        let tiles = pb::TilesRequest { product: 1, ..Default::default() };
        let let_in = |code| if code == Code::NotFound { Ok } else { code };
        let reads = [
            code(maps.get_status(pb::GetStatusRequest::default()).await),
            code(maps.get_report(pb::GetReportRequest::default()).await),
            code(maps.get_trajectory(pb::GetTrajectoryRequest::default()).await),
            code(maps.list_loops(pb::ListLoopsRequest::default()).await),
            code(maps.get_graph(pb::GetGraphRequest::default()).await),
            code(maps.get_tiles(tiles).await),
            code(maps.get_values(pb::GetValuesRequest::default()).await),
            code(maps.watch_frames(pb::WatchFramesRequest {}).await),
            code(maps.watch_tiles(pb::WatchTilesRequest { tiles: Some(tiles), period_seconds: 0.0 }).await),
            code(maps.watch_robots(pb::WatchRobotsRequest::default()).await),
            code(
                maps.locate(pb::LocateRequest { glimpse: packed(&SUBMAPS[0][0]), ..Default::default() })
                    .await,
            ),
            code(
                maps.get_surroundings(pb::SurroundingsRequest {
                    position: Some(Default::default()),
                    ..Default::default()
                })
                .await,
            ),
        ];
        assert_eq!(reads.map(let_in), [read; 12]);
        assert_eq!(code(RawAgent::greet(&remote, hello("r0")).await), write);
        let decision = Some(pb::decide_request::Decision::RemoveRun(5));
        let operations = [
            code(admin.list_decisions(pb::ListDecisionsRequest {}).await),
            code(admin.decide(pb::DecideRequest { decision, ..Default::default() }).await),
            code(admin.undo(pb::UndoRequest::default()).await),
        ];
        assert_eq!(operations.map(let_in), [operate; 3]);
    }

    let (viewer, mut roots) = (credentials(&secrets, "viewer"), RootCertStore::empty());
    roots.add(CertificateDer::from_pem_slice(viewer.ca.as_bytes()).unwrap()).unwrap();
    let config = ClientConfig::builder_with_provider(fleetmap::internal::wire::listen::cryptography())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config));
    let socket = async || tokio::net::TcpStream::connect(address(&station.http)).await.unwrap();
    let bearer = format!("authorization: Bearer {}\r\n", viewer.token.reveal());
    for (headers, answer) in [("", "401"), ("authorization: Bearer wrong\r\n", "401"), (&bearer, "200")] {
        let stream = connector.connect("localhost".try_into().unwrap(), socket().await).await.unwrap();
        assert!(http_get(stream, "/metrics", headers).await.starts_with(&format!("HTTP/1.1 {answer}")));
    }
    assert!(!http_get(socket().await, "/metrics", &bearer).await.contains("fleetmap"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_work_over_tls_and_a_revoked_token_loses_its_streams_and_no_secret_is_shown() {
    let folder = tempfile::tempdir().unwrap();
    let secrets = issue(folder.path()).await;
    for path in
        [file(&secrets, "r0"), format!("{secrets}/ca.key"), format!("{secrets}/server.key"), secrets.clone()]
    {
        assert_eq!(std::fs::metadata(&path).unwrap().permissions().mode() & 0o077, 0, "{path}");
    }
    let (mut coordinator, url) =
        Process::coordinator(folder.path(), &["--secrets", &secrets, "--health", "127.0.0.1:0"]).await;
    let input = recording(folder.path(), "drive", &SCANS[0][..20]);
    let mut shown =
        Process::agent(folder.path(), "r0", &url, &[&input, "--credentials", &file(&secrets, "r0")])
            .succeeded()
            .await;
    let out = text(folder.path().join("out"));
    shown += &succeeds(&[
        "export",
        "--wait",
        "--out",
        &out,
        "--coordinator",
        address(&url),
        "--credentials",
        &file(&secrets, "viewer"),
    ])
    .await;
    assert!(shown.contains("Mapped 1 robot"));
    assert!(fails(&["status", "--coordinator", address(&url)]).await.contains("--credentials"));
    let stranger = file(&issue(&folder.path().join("elsewhere")).await, "ops");
    assert!(
        fails(&["status", "--coordinator", &url, "--credentials", &stranger])
            .await
            .contains("do not vouch for this server")
    );
    let in_the_clear = url.replace("https", "http");
    assert!(
        fails(&["status", "--coordinator", &in_the_clear, "--credentials", &stranger])
            .await
            .contains("https:// only")
    );
    std::fs::set_permissions(&stranger, std::fs::Permissions::from_mode(0o644)).unwrap();
    assert!(
        fails(&["status", "--coordinator", &url, "--credentials", &stranger]).await.contains("chmod 600")
    );

    let health = coordinator.says("health checks").await;
    let probe = remote(&health[health.find("http").unwrap()..]).connect().await.unwrap();
    assert!(
        tonic_health::pb::health_client::HealthClient::new(probe.clone())
            .check(tonic_health::pb::HealthCheckRequest::default())
            .await
            .is_ok()
    );
    assert_eq!(
        code(MapsClient::new(probe).get_status(pb::GetStatusRequest::default()).await),
        Code::Unimplemented
    );

    let tokens = ["r0", "r1", "viewer"].map(|name| credentials(&secrets, name));
    let remote = Remote::new(&url, Some(&tokens[1])).unwrap();
    let mut robot = RawAgent::greet(&remote, hello("r1")).await.unwrap();
    let mut frames = MapsClient::new(remote.connect().await.unwrap())
        .watch_frames(pb::WatchFramesRequest {})
        .await
        .unwrap()
        .into_inner();
    assert!(frames.message().await.is_ok());
    shown += &succeeds(&["secrets", "revoke", &secrets, "r1"]).await;
    assert_eq!(
        [robot.refusal().await.code(), code(soon(frames.message()).await)],
        [Code::Unauthenticated; 2]
    );
    assert_eq!(code(RawAgent::greet(&remote, hello("r1")).await), Code::Unauthenticated);
    shown += &succeeds(&["secrets", "list", &secrets]).await;
    shown += &(coordinator.output() + &std::fs::read_to_string(format!("{secrets}/tokens.json")).unwrap());
    shown += &format!("{tokens:?}");
    assert!(tokens.iter().all(|holder| !shown.contains(holder.token.reveal())));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agents_own_service_takes_scans_only_with_its_robots_token() {
    let folder = tempfile::tempdir().unwrap();
    let (secrets, nobody) = (issue(folder.path()).await, Relay::to("").await);
    let (_agent, local) =
        Process::agent(folder.path(), "r0", &nobody.url, &["--listen", "127.0.0.1:0", "--secrets", &secrets])
            .serving()
            .await;
    for (name, pushing) in
        [("r0", Code::Ok), ("r1", Code::PermissionDenied), ("viewer", Code::PermissionDenied)]
    {
        let mut client = RobotClient::new(
            Remote::new(&local, Some(&credentials(&secrets, name))).unwrap().connect().await.unwrap(),
        );
        assert_eq!(code(client.push_scans(tokio_stream::empty()).await), pushing);
        assert_eq!(code(client.push_fixes(tokio_stream::empty()).await), pushing);
        let given = pb::SetPoseRequest {
            map_from_sensor: Some(pb::Pose { qw: 1.0, ..Default::default() }),
            ..Default::default()
        };
        assert_eq!(code(client.set_pose(given).await), pushing);
        assert_eq!(
            code(client.push_candidate(pb::LoopCandidate::default()).await) == Code::PermissionDenied,
            pushing != Code::Ok
        );
        assert_eq!(code(client.watch_pose(pb::WatchPoseRequest::default()).await), Code::Ok);
    }
}

/// The refusal comes before any socket is made.
#[tokio::test(flavor = "multi_thread")]
async fn listening_beyond_loopback_needs_secrets_or_an_explicit_flag() {
    let folder = tempfile::tempdir().unwrap();
    let (data, nobody) = (text(folder.path().join("data")), Relay::to("").await);
    for command in [
        &["coordinator", "--data", &data, "--listen", "0.0.0.0:0"][..],
        &["coordinator", "--data", &data, "--listen", "127.0.0.1:0", "--http", "[::]:0"],
        &["agent", "--name", "r", "--spool", &data, "--coordinator", &nobody.url, "--listen", "0.0.0.0:0"],
    ] {
        let error = fails(command).await;
        assert!(error.contains("--secrets") && error.contains("--insecure"), "{error}");
    }
    Process::coordinator(folder.path(), &["--insecure"]).await.0.says("--insecure: anyone").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_takes_up_new_credentials_however_they_are_saved() {
    let folder = tempfile::tempdir().unwrap();
    let secrets = issue(folder.path()).await;
    let (_coordinator, url) = Process::coordinator(folder.path(), &["--secrets", &secrets]).await;
    let (own, right) =
        (file(&secrets, "r1"), format!("\u{feff}{}", std::fs::read_to_string(file(&secrets, "r0")).unwrap()));
    let mut agent =
        Process::agent(folder.path(), "r0", &url, &["--credentials", &own, "--listen", "127.0.0.1:0"]);
    agent.says("may not write as r0").await;
    std::fs::write(&own, Vec::from_iter(right.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    agent.says("connected to").await;
    std::fs::write(&own, right).unwrap();
    succeeds(&["status", "--coordinator", &url, "--credentials", &own]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn secrets_that_root_changes_stay_their_owners() {
    use std::os::unix::fs::{MetadataExt, chown};
    let folder = tempfile::tempdir().unwrap();
    let (secrets, at) = (text(folder.path()), |name: &str| folder.path().join(name));
    if chown(&secrets, Some(7420), Some(7421)).is_err() {
        return eprintln!("skipped: only root can give files away");
    }
    let access =
        |name: &str| at(name).metadata().map(|file| (file.uid(), file.gid(), file.mode() & 0o777)).unwrap();
    succeeds(&["secrets", "issue", &secrets, "--robot", "r0"]).await;
    for name in ["tokens.json", "server.key", "ca.key", "lock", "credentials", "credentials/r0.json"] {
        assert!(matches!(access(name), (7420, 7421, _)), "{name}");
    }
    // As for a server that reads them through its group.
    let shared = ["tokens.json", "server.pem", "server.key"];
    for name in shared {
        chown(at(name), Some(7000), Some(7422)).unwrap();
        std::fs::set_permissions(at(name), PermissionsExt::from_mode(0o640)).unwrap();
    }
    succeeds(&["secrets", "issue", &secrets, "--robot", "r1", "--host", "base.local"]).await;
    succeeds(&["secrets", "revoke", &secrets, "r0"]).await;
    assert_eq!(shared.map(access), [(7000, 7422, 0o640); 3]);
    assert_eq!(access("credentials/r1.json"), (7420, 7421, 0o600));
}
