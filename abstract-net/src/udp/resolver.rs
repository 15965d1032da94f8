//! Turns the peers' names into addresses. Each name has a thread, since a lookup may block for
//! many seconds. It sleeps until it is asked again, and ends when it next wakes after the link has.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;
use std::{io, thread};

use super::Peer;
use crate::MAX_STATIONS;
use crate::background::{self, Mailbox};

/// The least time between two lookups of a name.
const LOOKUP_GAP: Duration = Duration::from_secs(1);

/// By the index of the peer: its places, or why it has none.
pub(super) type Answers = BTreeMap<usize, Result<Vec<SocketAddr>, String>>;

pub(super) struct Resolver {
    answers: Arc<Mailbox<Answers>>,
    /// For each peer, unless it is an address already.
    requests: Vec<Option<SyncSender<()>>>,
}

impl Resolver {
    pub(super) fn start(peers: &[Peer]) -> io::Result<Self> {
        let (answers, mut requests) = (Arc::new(Mailbox::<Answers>::new()?), Vec::new());
        for (index, peer) in peers.iter().cloned().enumerate() {
            if let Ok(ip) = peer.host.parse::<IpAddr>() {
                let place = SocketAddr::new(ip.to_canonical(), peer.port);
                answers.post(|answers| _ = answers.insert(index, Ok(vec![place])));
                requests.push(None);
                continue;
            }
            // With no room in it, a request is taken only while the thread waits for one.
            let (answers, (request, requested)) = (Arc::clone(&answers), mpsc::sync_channel(0));
            background::spawn("xamp-resolver", move || {
                loop {
                    let found = look_up(&peer);
                    answers.post(|answers| _ = answers.insert(index, found));
                    thread::sleep(LOOKUP_GAP);
                    let Ok(()) = requested.recv() else { return };
                }
            })?;
            requests.push(Some(request));
        }
        Ok(Self { answers, requests })
    }

    /// Readable while there are answers.
    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.answers.as_fd()
    }

    pub(super) fn take_answers(&self) -> Option<Answers> {
        self.answers.take()
    }

    /// It does nothing if the name has only just been looked up.
    pub(super) fn ask_again(&self, index: usize) {
        self.requests[index].iter().for_each(|request| _ = request.try_send(()));
    }
}

fn look_up(peer: &Peer) -> Result<Vec<SocketAddr>, String> {
    let found = (peer.host.as_str(), peer.port).to_socket_addrs().map_err(|it| it.to_string())?;
    let canonical = |place: SocketAddr| match place.ip().to_canonical() {
        ip @ IpAddr::V4(_) => SocketAddr::new(ip, place.port()),
        IpAddr::V6(_) => place,
    };
    let is_one_host = |it: &SocketAddr| !it.ip().is_multicast() && !it.ip().is_unspecified();
    Ok(found.map(canonical).filter(is_one_host).take(MAX_STATIONS).collect())
}
