//! Three stations with a replica each, on a LAN in memory that loses frames.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use xamp::{Faults, JoinOptions, MemoryLan, Replica, Station};
use xamp_abstract_net::{FaultControl, FaultyLink};

use crate::LIMIT;
use crate::store::Store;

pub(super) const HOSTS: usize = 3;
pub(super) const SUSPECT_AFTER: Duration = Duration::from_millis(100);

struct Host {
    replica: Arc<Replica<Store>>,
    link: FaultControl,
}

pub(super) struct Hosts {
    lan: MemoryLan,
    hosts: Mutex<Vec<Host>>,
}

fn faults(is_cut_off: bool) -> Faults {
    Faults::default().loss(0.01).deaf(is_cut_off).dumb(is_cut_off)
}

fn boot(lan: &MemoryLan, index: usize) -> Host {
    let faulty = FaultyLink::new(Box::new(lan.plug()), faults(false));
    let link = faulty.control();
    let station = Station::builder().name(format!("s{index}")).expect(HOSTS);
    let station = station.suspect_after(SUSPECT_AFTER).with_link(Box::new(faulty)).spawn().unwrap();
    let replica = Replica::join(&station, "store", JoinOptions::new(), Store::default()).unwrap();
    Host { replica: Arc::new(replica), link }
}

impl Hosts {
    pub(super) fn start() -> Self {
        let lan = MemoryLan::new(1500);
        let hosts = Self { hosts: Mutex::new((0..HOSTS).map(|it| boot(&lan, it)).collect()), lan };
        assert!(hosts.all_answer());
        hosts
    }

    pub(super) fn replica(&self, host: usize) -> Arc<Replica<Store>> {
        Arc::clone(&self.hosts.lock().unwrap()[host].replica)
    }

    pub(super) fn cut_off(&self, host: usize, is_cut_off: bool) {
        self.hosts.lock().unwrap()[host].link.set(faults(is_cut_off));
    }

    /// Starts afresh in the place of a host that is cut off, which to the others is a crash.
    pub(super) fn replace(&self, host: usize) {
        let new = boot(&self.lan, host);
        let old = std::mem::replace(&mut self.hosts.lock().unwrap()[host], new);
        thread::spawn(|| drop(old));
    }

    pub(super) fn all_answer(&self) -> bool {
        let give_up = Instant::now() + LIMIT;
        (0..HOSTS).all(|host| {
            let mut tries = std::iter::repeat_with(|| self.replica(host).execute(b"", LIMIT));
            tries.find(|it| it.is_ok() || Instant::now() > give_up).is_some_and(|it| it.is_ok())
        })
    }
}
