//! The async client, on a runtime with one thread.

use std::future::poll_fn;
use std::io::Write;
use std::os::unix::net::UnixListener;
use std::pin::{Pin, pin};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

use futures_core::Stream;
use tokio::time::timeout;
use xamp::{Collect, Qos};
use xamp_dialog::{AsyncClient, ClientError, ConnectError, Incoming};

use crate::binding::place;
use crate::calls::start_echo;
use crate::harness::{Node, PATIENCE};

/// The story is a task, so its futures must be `Send`. A lost wake-up shows as its time.
fn run(story: impl Future<Output = ()> + Send + 'static) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (start, task) = (Instant::now(), runtime.spawn(story));
    runtime.block_on(async { timeout(PATIENCE, task).await }).unwrap().unwrap();
    assert!(start.elapsed() < PATIENCE);
}

async fn member(path: std::path::PathBuf) -> AsyncClient {
    let mut client = AsyncClient::connect(path).await.unwrap();
    let join = client.join("g").await.unwrap();
    client.wait(join).await.unwrap();
    client
}

#[test]
fn cancelled_sends_and_receives_neither_lose_nor_repeat_anything() {
    let node = Node::alone();
    let path = node.path.clone();
    run(async move {
        let (mut client, mut numbers, mut cancelled) = (member(path).await, Vec::new(), 0);
        let mut keep = |received: xamp_dialog::Received| {
            if let Incoming::Message(message) = received.incoming() {
                numbers.push(message.payload[0]);
            }
        };
        // Together they are more than the station keeps for a client that does not read.
        for number in 0..20 {
            let payload = vec![number; 1 << 20];
            let context = || Context::from_waker(Waker::noop());
            if pin!(client.send("g", Qos::Atomic, &payload)).poll(&mut context()).is_pending() {
                cancelled += 1;
                client.send("g", Qos::Atomic, &payload).await.unwrap();
            }
        }
        client.writer().await.unwrap().finish().unwrap();
        loop {
            let next = poll_fn(|context| Pin::new(&mut client).poll_next(context));
            match timeout(Duration::ZERO, next).await {
                Ok(Some(received)) => keep(received.unwrap()),
                Ok(None) => break,
                Err(_) => {}
            }
        }
        assert!(cancelled > 0 && numbers.into_iter().eq(0..20));
    });
}

#[test]
fn a_call_is_answered_and_a_cancelled_one_leaves_no_trace() {
    let node = Node::alone();
    start_echo(&node, "a");
    let (path, others) = (node.path.clone(), Collect::all(PATIENCE).without_caller());
    run(async move {
        let missing = AsyncClient::connect(path.with_extension("none")).await;
        assert!(matches!(missing, Err(ConnectError::NoSocket(_))));
        let mut server = member(path.clone()).await;
        let mut client = member(path).await;
        let brief = Duration::from_millis(50);
        assert!(timeout(brief, client.call("g", Qos::Atomic, b"1", others)).await.is_err());
        let outcome = client.call("g", Qos::Atomic, b"2", Collect::all(brief).without_caller());
        assert!(outcome.await.unwrap().timed_out);
        tokio::spawn(async move {
            while let Ok(Some(received)) = server.receive().await {
                if let Incoming::Message(message) = received.incoming() {
                    server.reply(&message.reply_to().unwrap(), message.payload).await.unwrap();
                }
            }
        });
        let replies = client.call("g", Qos::Atomic, b"3", others).await.unwrap().replies;
        assert_eq!(Vec::from_iter(replies.iter().map(|it| &it.payload)), [b"3", b"3"]);
        client.writer().await.unwrap().finish().unwrap();
        while let Some(received) = client.receive().await.unwrap() {
            assert!(matches!(received.incoming(), Incoming::View(_)), "{received:?}");
        }
    });
}

#[test]
fn the_stream_ends_after_a_station_has_died_in_mid_message() {
    let (_folder, path) = place();
    let listener = UnixListener::bind(&path).unwrap();
    run(async move {
        let mut client = AsyncClient::connect(path).await.unwrap();
        listener.accept().unwrap().0.write_all(b"MSG g a@b atomic 5\nhel").unwrap();
        let mut next = async || poll_fn(|context| Pin::new(&mut client).poll_next(context)).await;
        assert!(matches!(next().await, Some(Err(ClientError::Closed))));
        assert!(next().await.is_none());
    });
}
