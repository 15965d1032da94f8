//! Whether a `--suspect-after` holds under load, and what it then buys.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::audience::Audience;
use super::by_age;
use super::report::Hold;
use crate::cluster::Cluster;

const COUNTERS: [&str; 2] = ["station_suspicions", "station_checks"];

pub(super) fn run(mut cluster: Cluster<'_>, length: Duration, rate: usize) -> Result<Hold> {
    let stations = by_age(&mut cluster, 0)?;
    let mut audience = Audience::gather(&mut cluster, &stations)?;
    let before = counters(&mut cluster)?;
    audience.set_load(Some(rate));
    audience.listen_for(length, &mut cluster)?;
    let messages = audience.listeners.iter().map(|it| it.delivered).min().unwrap_or_default();
    let after = counters(&mut cluster)?;

    audience.await_view(&stations, &mut cluster)?;
    let false_views = audience.views.len();
    // Asking for the counters held up the load, which should be flowing again at the kill.
    audience.listen_for(Duration::from_millis(100), &mut cluster)?;
    let start = Instant::now();
    cluster.stations[stations[0]].kill()?;
    let kill = audience.await_view(&stations[1..], &mut cluster)?.duration_since(start);

    audience.set_load(None);
    // After any view but the kill's, some may rightly have missed messages.
    let order_checked = audience.until("equal number of deliveries", &mut cluster, |audience| {
        let Audience { listeners, views, .. } = audience;
        let rests =
            listeners.iter().all(|it| it.open == 0 && it.delivered == listeners[0].delivered);
        if views.len() > 1 { Some(false) } else { rests.then_some(true) }
    })?;
    let agree = audience.listeners.windows(2).all(|pair| pair[0].order() == pair[1].order());
    ensure!(agree || !order_checked, "the survivors delivered in different orders");
    Ok(Hold {
        hold_ns: length.as_nanos() as u64,
        messages,
        messages_per_s: messages as f64 / length.as_secs_f64(),
        suspicions: after[0] - before[0],
        checks: after[1] - before[1],
        false_views,
        kill_ns: kill.as_nanos() as u64,
        order_checked,
    })
}

/// Summed over the stations.
fn counters(cluster: &mut Cluster<'_>) -> Result<[u64; 2]> {
    let statuses = cluster.statuses()?;
    let sum = |name| statuses.iter().filter_map(|status| status["counters"][name].as_u64()).sum();
    Ok(COUNTERS.map(sum))
}
