//! Disks that are full or damaged. A limit on file size stands in for a full disk.

use std::fs;

use tonic::Code;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_full_disk_gets_no_acknowledgement_and_recovers_when_there_is_room() {
    let folder = tempfile::tempdir().unwrap();
    let (mut coordinator, url) = Process::coordinator(folder.path(), &[]).await;
    RawAgent::deliver(&url, &SUBMAPS[0][..1]).await;
    status_at(&url, true).await;
    coordinator.set_limit("--fsize=1024:");
    let input = recording(folder.path(), "drive", &SCANS[1][..100]);
    let mut agent = Process::agent(folder.path(), "r1", &url, &[&input]);
    assert!(agent.says("nothing can be stored").await.contains("site.redb"));
    coordinator.says("nothing is acknowledged until this is fixed").await;
    let status = status_at(&url, false).await;
    assert!(
        status.notes[0].contains("site.redb: cannot write")
            && status.maps.len() == 1
            && status.robots[1].submaps == 0
    );
    assert!(files(&folder.path().join("r1-spool"), "sent").is_empty());

    coordinator.set_limit("--fsize=unlimited:");
    agent.succeeded().await;
    assert!(status_at(&url, true).await.notes.iter().all(|note| !note.contains("site.redb")));
    drop(coordinator);
    let (_coordinator, url) = Process::coordinator(folder.path(), &[]).await;
    let scans = scans_by_robot(&status_at(&url, true).await);
    assert_eq!((&scans["r0"], &scans["r1"]), (&vec![SUBMAPS[0][0].scans.len()], &vec![100]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_robots_full_disk_pauses_mapping_and_says_so_to_everyone() {
    let folder = tempfile::tempdir().unwrap();
    let station = Station::start(folder.path()).await;
    let flags = ["--listen", "127.0.0.1:0", "--set", "mapping.submap_keyframes=4"];
    let (mut agent, local) = Process::agent(folder.path(), "r0", &station.url, &flags).serving().await;
    agent.set_limit("--fsize=100:");
    let mut taken = 0;
    let refusal = loop {
        match push(&local, &SCANS[0][taken..=taken]).await {
            Ok(_) => taken += 1,
            Err(status) => break status,
        }
    };
    assert!(
        refusal.code() == Code::ResourceExhausted && refusal.message().contains("spool is full"),
        "{refusal}"
    );
    assert!(agent.says("mapping pauses").await.contains("r0-spool"));
    eventually("the coordinator knew", async || {
        station.site.robots().first().is_some_and(|robot| robot.spool_full)
    })
    .await;
    agent.set_limit("--fsize=unlimited:");
    agent.says("room again").await;
    agent.terminate();
    agent.succeeded().await;
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [taken]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_spool_keeps_to_its_limit_and_drops_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (station, relay) = (Station::start(folder.path()).await, Relay::to("").await);
    let (input, limit) =
        (recording(folder.path(), "drive", &SCANS[0]), 5 * packed(&SUBMAPS[0][0]).len() as u64 / 2);
    let setting = format!("agent.spool_megabytes={}", limit as f64 / 1e6);
    let mut agent = Process::agent(folder.path(), "r0", &relay.url, &[&input, "--set", &setting]);
    assert!(agent.says("mapping pauses").await.contains("agent.spool_megabytes"));
    let held = |kind| {
        files(&folder.path().join("r0-spool"), kind)
            .iter()
            .map(|path| path.metadata().unwrap().len())
            .sum::<u64>()
    };
    assert!((1..=limit).contains(&held("submap")));
    relay.radio().target = station.url.clone();
    agent.succeeded().await;
    assert!(held("sent") <= limit);
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [SCANS[0].len()]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_store_is_named_and_left_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (coordinator, url) = Process::coordinator(folder.path(), &[]).await;
    RawAgent::deliver(&url, &SUBMAPS[0][..3]).await;
    status_at(&url, true).await;
    drop(coordinator);
    let path = folder.path().join("site/site.redb");
    let killed = fs::read(&path).unwrap();
    Station::start(folder.path()).await.stop().await;
    for sound in [killed, fs::read(&path).unwrap()] {
        let (newest, mut flipped) = (packed(&SUBMAPS[0][2]), sound.clone());
        let copies = sound.windows(64).enumerate().filter(|(_, window)| *window == &newest[500..564]);
        copies.for_each(|(place, _)| flipped[place] ^= 1);
        for damaged in [flipped, sound[..sound.len() / 3].to_vec(), vec![0x55; 9000], Vec::new()] {
            fs::write(&path, &damaged).unwrap();
            let error = fails(&[
                "coordinator",
                "--listen",
                "127.0.0.1:0",
                "--data",
                &text(folder.path().join("site")),
            ])
            .await;
            assert!(error.contains(&format!("{} is damaged", path.display())), "{error}");
            assert!(fs::read(&path).unwrap() == damaged);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replay_makes_a_damaged_submap_anew_and_leaves_a_damaged_manifest_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (Station::start(&folder.path().join("old")).await, Station::start(folder.path()).await);
    let (input, spool) =
        (recording(folder.path(), "drive", &SCANS[0][..150]), folder.path().join("r0-spool"));
    Process::agent(folder.path(), "r0", &old.url, &[&input]).succeeded().await;
    let sent = files(&spool, "sent").remove(1);
    let (path, mut bytes) = (sent.with_extension("submap"), fs::read(&sent).unwrap());
    bytes[300] ^= 1;
    fs::remove_file(sent).and(fs::write(&path, &bytes)).unwrap();
    Process::agent(folder.path(), "r0", &new.url, &[&input]).succeeded().await;
    assert_eq!(new.stored(), old.stored());

    let manifest = spool.join("spool.json");
    for (content, cause) in
        [("{\"format\": 1, \"rob", "spool.json is damaged"), ("{\"format\": 2}", "upgrade fleetmap")]
    {
        fs::write(&manifest, content).unwrap();
        assert!(Process::agent(folder.path(), "r0", &new.url, &[&input]).failed().await.contains(cause));
        assert_eq!(fs::read_to_string(&manifest).unwrap(), content);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_agent_that_boots_on_a_full_disk_still_sends_its_backlog() {
    let folder = tempfile::tempdir().unwrap();
    let (station, nobody) = (Station::start(folder.path()).await, Relay::to("").await);
    let flags = ["--listen", "127.0.0.1:0", "--set", "agent.drain_seconds=0"];
    let (agent, local) = Process::agent(folder.path(), "r0", &nobody.url, &flags).serving().await;
    push(&local, &SCANS[0][..10]).await.unwrap();
    agent.terminate();
    agent.succeeded().await;

    let spool = text(folder.path().join("r0-spool"));
    let command = [
        "agent",
        "--name",
        "r0",
        "--spool",
        &spool,
        "--coordinator",
        &station.url,
        "--listen",
        "127.0.0.1:0",
    ];
    let (agent, local) = Process::start_limited("--fsize=10:", &command).serving().await;
    eventually("the backlog arrived", async || station.stored() == 1).await;
    agent.set_limit("--fsize=unlimited:");
    push(&local, &SCANS[0][..20]).await.unwrap();
    agent.terminate();
    agent.succeeded().await;
    assert_eq!(scans_by_robot(&status_at(&station.url, true).await)["r0"], [10, 20]);
    Process::start(&command).serving().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_restored_store_ignores_a_later_checkpoint_and_is_filled_up_by_the_agents() {
    let folder = tempfile::tempdir().unwrap();
    let (store, backup) = (folder.path().join("site/site.redb"), folder.path().join("backup"));
    for (robot, restore) in [(0, false), (1, false), (1, true)] {
        if restore {
            fs::copy(&backup, &store).unwrap();
        }
        let (station, name) = (Station::start(folder.path()).await, format!("r{robot}"));
        assert_eq!(station.settled().await.maps.iter().map(|map| map.runs.len()).sum::<usize>(), robot);
        finished(replay(&name, &folder.path().join(&name), &station.url, SCANS[robot].clone(), &settings()))
            .await;
        let snapshot = station.settled().await;
        station.stop().await;
        match robot {
            0 => drop(fs::copy(&store, &backup).unwrap()),
            _ => assert!(error_of(&snapshot) < 0.05),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_coordinator_that_cannot_log_still_serves_and_stops() {
    let folder = tempfile::tempdir().unwrap();
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let (data, url) = (text(folder.path().join("site")), format!("http://{address}"));
    let flags = ["coordinator", "--data", &data, "--listen", &address, "--http", "127.0.0.1:0"];
    let coordinator = Process::start_with_full_log(&flags);
    eventually("it listens", async || std::net::TcpStream::connect(&address).is_ok()).await;
    RawAgent::deliver(&url, &SUBMAPS[0][..1]).await;
    assert_eq!(status_at(&url, true).await.maps.len(), 1);
    coordinator.terminate();
    coordinator.succeeded().await;
}
