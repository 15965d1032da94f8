//! The Unix socket of an xAMp station: a [`Server`] that offers a [`Station`](xamp::Station) to
//! the programs of its host, and a [`Client`] for them.
//!
//! The protocol is text with counted payloads; `docs/socket.md` describes it. The module
//! [`directory`] finds the members of groups at other sites.
//!
//! ```
//! use xamp::{Qos, Station};
//! use xamp_dialog::{Client, Incoming, Server};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("xamp.sock");
//! let server = Server::builder(&path).bind()?;
//! let (stopper, station) = (server.stopper(), Station::builder().open()?);
//! let serving = std::thread::spawn(move || server.run(station));
//!
//! let mut client = Client::connect(&path)?;
//! client.join("orders")?;
//! client.send("orders", Qos::Atomic, b"hello")?;
//! while let Some(incoming) = client.receive()? {
//!     if let Incoming::Message(message) = incoming {
//!         assert_eq!(message.payload, b"hello");
//!         break;
//!     }
//! }
//!
//! stopper.stop();
//! serving.join().unwrap()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod client;
#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod inbox;
mod length;
mod refusal;
mod request;
mod server;
mod time_text;

pub use client::directory;
pub use client::{
    Appointment, Client, ClientError, Confirm, ConnectError, GlobalTime, Incoming, Join, Message,
    Names, Reader, ReplyTo, Settings, State, Stations, View, Writer,
};
#[cfg(feature = "tokio")]
pub use client::{AsyncClient, Received};
pub use refusal::{ErrorCode, Refusal};
pub use server::{BindError, DirectoryLink, Server, ServerBuilder, Stopper};
#[doc(hidden)]
pub use server::{Probe, status_to_json};
#[doc(hidden)]
pub use time_text::parse_time;

/// Where a station's socket is, unless it was told otherwise.
pub const DEFAULT_PATH: &str = "/run/xamp.sock";
