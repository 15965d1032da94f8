//! The loop, and how other threads reach it.

use std::io;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use nix::sys::signalfd::SignalFd;
use xamp_directory::net::{Driver, Waker};
use xamp_directory::{Server, ServerConfig, ServerStatus};

use crate::daemon::resources::start_thread;
use crate::exit::Stop;

const MAX_ORDERS: usize = 16;

pub(super) enum Order {
    Stop,
    Reconfigure(ServerConfig),
    Report(SyncSender<ServerStatus>),
}

pub(super) fn run(
    mut driver: Driver,
    config: ServerConfig,
    orders: &Receiver<Order>,
) -> io::Result<()> {
    let mut server = Server::new(driver.now(), config);
    loop {
        driver.turn(&mut server)?;
        for order in orders.try_iter().take(MAX_ORDERS) {
            match order {
                Order::Stop => return Ok(()),
                Order::Reconfigure(config) => {
                    server.reconfigure(driver.now(), &config);
                    driver.step(&mut server);
                    let (parents, peers) = (listed(&config.parents), listed(&config.peers));
                    let count = config.permanent.len();
                    tracing::info!(
                        "reloaded; parents: {parents}; peers: {peers}; permanent groups: {count}"
                    );
                }
                Order::Report(answer) => {
                    let mut status = server.status();
                    status.counters.extend(driver.counters());
                    _ = answer.try_send(status);
                }
            }
        }
        while let Some(notice) = server.next_notice() {
            match notice.is_warning() {
                true => tracing::warn!("{notice}"),
                false => tracing::info!("{notice}"),
            }
        }
        // The log limits each place's warnings apart, so strangers cannot crowd out those above.
        while let Some(refusal) = driver.next_notice() {
            tracing::warn!("{refusal}");
        }
    }
}

fn listed(addresses: &[String]) -> String {
    if addresses.is_empty() { "none".to_owned() } else { addresses.join(", ") }
}

#[derive(Clone)]
pub(super) struct Remote {
    orders: SyncSender<Order>,
    waker: Waker,
}

impl Remote {
    pub(super) fn new(waker: Waker) -> (Self, Receiver<Order>) {
        let (orders, receiver) = sync_channel(MAX_ORDERS);
        (Self { orders, waker }, receiver)
    }

    pub(super) fn stop_on(self, signals: SignalFd) -> Result<(), Stop> {
        start_thread("xamp-signals", move || {
            _ = signals.read_signal();
            self.give(Order::Stop);
        })
    }

    pub(super) fn reconfigure(&self, config: ServerConfig) {
        self.give(Order::Reconfigure(config));
    }

    /// With the driver's counters.
    pub(super) fn status(&self, limit: Duration) -> Option<ServerStatus> {
        let (answer, status) = sync_channel(1);
        self.orders.try_send(Order::Report(answer)).ok()?;
        self.waker.wake();
        status.recv_timeout(limit).ok()
    }

    /// Returns false once the loop has ended.
    pub(super) fn await_turn(&self) -> bool {
        let (answer, status) = sync_channel(1);
        self.give(Order::Report(answer));
        status.recv().is_ok()
    }

    fn give(&self, order: Order) {
        _ = self.orders.send(order);
        self.waker.wake();
    }
}
