//! Past a limit comes a refusal, and no allocation.

use std::io::Write;

use fleetmap::internal::submap::{RunId, SubmapId};
use fleetmap::internal::wire::pb::agent_message::Message as Up;
use fleetmap::internal::wire::pb::maps_client::MapsClient;
use fleetmap::internal::wire::{limits, pb};
use prost::Message;
use tonic::{Code, Status};

use crate::support::*;

const ID: SubmapId = SubmapId { run: RunId(9), sequence: 0 };

fn assert_refused<T>(result: Result<T, Status>, code: Code, cause: &str) {
    let status = result.map(drop).unwrap_err();
    assert!(status.code() == code && status.message().contains(cause), "{status}");
}

/// `head`, then `mebibytes` of zeros, as zstd.
fn bomb(head: &[u8], mebibytes: usize) -> Vec<u8> {
    let (mut encoder, zeros) = (zstd::Encoder::new(Vec::new(), 1).unwrap(), vec![0; 1 << 20]);
    encoder.write_all(head).unwrap();
    (0..mebibytes).for_each(|_| encoder.write_all(&zeros).unwrap());
    encoder.finish().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn oversized_input_is_refused_under_a_memory_cap() {
    let folder = tempfile::tempdir().unwrap();
    let settings = [
        "--set=coordinator.max_robots=2",
        "--set=coordinator.max_streams=3",
        "--set=coordinator.max_query_tiles=2",
    ];
    let command = [
        &["coordinator", "--listen", "127.0.0.1:0", "--data", folder.path().to_str().unwrap()],
        &settings[..],
    ]
    .concat();
    let (_coordinator, url) = Process::start_limited("--data=600000000", &command).serving().await;
    RawAgent::deliver(&url, &SUBMAPS[0][..1]).await;
    let connect = async || RawAgent::connect(&url, "big", ID.run.0).await.unwrap();

    let origin = Some(pb::Pose { qw: 1.0, ..Default::default() });
    let empty =
        pb::Submap { id: Some(ID.into()), dimension: 2, local_from_submap: origin, ..Default::default() };
    let with_packed = |packed| pb::Submap { packed, ..empty.clone() }.encode_to_vec();
    let with_grid = |side, packed| {
        let encoding = Some(pb::finished_grid::Encoding::PackedCells(packed));
        let grid = pb::FinishedGrid {
            submap_from_grid: origin,
            resolution: 0.05,
            width: side,
            height: side,
            encoding,
        };
        pb::Submap { grid: Some(grid), ..empty.clone() }.encode_to_vec()
    };
    let gigabyte = bomb(&[], 64).repeat(16);
    for (bytes, cause) in [
        (with_packed(gigabyte.clone()), "unpacks to more than"),
        (with_grid(100, gigabyte.clone()), "unpacks to more than"),
        (with_grid(1 << 20, gigabyte), "the grid has more than"),
        // One keyframe that claims 2^34 points.
        (with_packed(bomb(&[1, 1, 1, 1, 0x80, 0x80, 0x80, 0x80, 0x80, 1], 1)), "more than 8000000 points"),
        // Eight million empty keyframes.
        ([0x2a, 0].repeat(8 << 20), "more than 10000 keyframes"),
    ] {
        assert_refused(connect().await.upload(ID, &bytes).await, Code::InvalidArgument, cause);
    }
    for (size, length, code, cause) in [
        (u32::MAX, 10, Code::InvalidArgument, "more than the limit"),
        (8 << 20, 2 * limits::MESSAGE_BYTES, Code::OutOfRange, "too large"),
    ] {
        let mut agent = connect().await;
        agent.send(Up::Chunk(pb::SubmapChunk {
            submap: Some(ID.into()),
            size,
            offset: 0,
            tag: 0,
            data: vec![0; length],
        }));
        assert_refused(Err::<(), _>(agent.refusal().await), code, cause);
    }
    let _second = connect().await;
    assert_refused(RawAgent::connect(&url, "third", 3).await, Code::OutOfRange, "coordinator.max_robots");

    status_at(&url, true).await;
    let mut maps = MapsClient::new(remote(&url).connect().await.unwrap());
    let points = vec![0.0; 3 * (limits::QUERY_POINTS + 1)];
    assert_refused(
        maps.get_values(pb::GetValuesRequest { points, ..Default::default() }).await,
        Code::InvalidArgument,
        "at most",
    );
    let mut tiles =
        maps.get_tiles(pb::TilesRequest { product: 1, ..Default::default() }).await.unwrap().into_inner();
    assert_refused(tiles.message().await, Code::OutOfRange, "coordinator.max_query_tiles");

    // Clients that never read fill the streams, and hold up neither ingest nor status.
    let mut unread = Vec::new();
    eventually("three streams were open", async || {
        unread.extend(maps.watch_frames(pb::WatchFramesRequest {}).await);
        unread.len() == 3
    })
    .await;
    assert_refused(maps.watch_frames(pb::WatchFramesRequest {}).await, Code::ResourceExhausted, "3 streams");
    RawAgent::deliver(&url, &SUBMAPS[0][1..2]).await;
    assert_eq!(status_at(&url, true).await.maps[0].runs[0].submaps, 2);
    drop(unread);
    eventually("a stream was free again", async || {
        maps.watch_frames(pb::WatchFramesRequest {}).await.is_ok()
    })
    .await;
}
