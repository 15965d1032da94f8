//! Opens a station on every host of a lab.
//!
//! A lab's hosts share one hardware clock, so each station gets an offset and a drift injected.

use std::time::Duration;

use anyhow::Result;
use xamp::{Builder, Faults, Keyring, LinkChoice, Station, Wait};
use xamp_lab::{Cable, Lab};

const DRIFTS_PPM: [f64; 5] = [100.0, -100.0, 0.0, 50.0, -50.0];
const HOUR: Duration = Duration::from_secs(3600);
/// Spinning threads that share a core must not look dead to each other.
pub(crate) const SUSPECT_AFTER: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Args)]
pub(crate) struct Stage {
    /// The link: auto, xdp, packet or udp
    #[arg(long, value_name = "L", default_value_t = LinkChoice::Auto)]
    pub(crate) link: LinkChoice,

    /// How to wait for frames: auto, sleep or spin
    #[arg(long, value_name = "W", default_value_t = Wait::Auto)]
    pub(crate) wait: Wait,
}

impl Stage {
    pub(crate) fn open(&self, lab: &Lab) -> Result<Vec<Station>> {
        self.open_with(lab, None, |builder| builder)
    }

    /// Each station has a link on every cable of its host.
    pub(crate) fn open_with(
        &self,
        lab: &Lab,
        keyring: Option<&Keyring>,
        adjust: impl Fn(Builder) -> Builder,
    ) -> Result<Vec<Station>> {
        let open = |(index, host): (usize, &xamp_lab::Host)| {
            let faults = (Faults::default().clock_ahead(HOUR * index as u32))
                .clock_drift_ppm(DRIFTS_PPM[index % DRIFTS_PPM.len()]);
            let builder = (Station::builder().name(format!("s{index}")).expect(lab.hosts().len()))
                .link(self.link)
                .wait(self.wait)
                .suspect_after(SUSPECT_AFTER)
                .faults(faults);
            let builder = host.cables().map(Cable::interface).fold(builder, Builder::interface);
            let builder = adjust(keyring.cloned().into_iter().fold(builder, Builder::keys));
            Ok(host.run(|| builder.open())??)
        };
        lab.hosts().iter().enumerate().map(open).collect()
    }
}
